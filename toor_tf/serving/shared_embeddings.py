"""Goes once training/transfer_run.py uses scoring.ExportEmbeddings."""

from toor_tf.embedding.cache import cache_key
from toor_tf.networks.pretrained.spec import EncoderSpec
from toor_tf.serving.scoring import ExportEmbeddings


def encoder_facts(spec: EncoderSpec, _: str | None) -> str:
    return cache_key(spec)


SharedEmbeddings = ExportEmbeddings
