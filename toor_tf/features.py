"""Embeds images into the cache ahead of train, label or predict, so that several machines can share the work.

  python -m toor_tf.features --images=pool --cache_dir=/shared/cache --shard=3/16     (one job of an array)
  python -m toor_tf.features --images=pool --cache_dir=/shared/cache --beam_shards=64 --beam_option=...

It ends by printing the flags with which train and label find these features.
"""

import dataclasses
import logging

from absl import flags

from toor_tf.cli import command
from toor_tf.cli.tensorflow_startup import load_tensorflow
from toor_tf.config.settings import Settings
from toor_tf.config.shard import Shard
from toor_tf.errors import ToorError
from toor_tf.frozen.beam_pipeline import embed_on_beam
from toor_tf.frozen.given_images import FURTHER_SETTINGS, embed_given, list_given
from toor_tf.inputs.files.cache import cache_root
from toor_tf.shell import quoted
from toor_tf.storage.locating import typed_path

_LOG = logging.getLogger("toor_tf.features")  # As a command, this module's name is __main__.
_IMAGES = flags.DEFINE_string("images", None, "A folder, an archive or a manifest.", required=True)
_SHARD = flags.DEFINE_string("shard", None, "Embed only this part of --images: 0/16 is the first of 16.")
_BEAM_SHARDS = flags.DEFINE_integer(
    "beam_shards", None, "Embed all of --images on Apache Beam, in this many shards.", lower_bound=1
)
_BEAM_OPTIONS = flags.DEFINE_multi_string("beam_option", [], "A flag for Beam, as in runner=FlinkRunner.")
_SETTINGS = {
    field.name: flags.DEFINE_string(field.name, None, field.metadata["help"])
    for field in dataclasses.fields(Settings)
    if field.name in ("backbone", "image_size", "cache_dir", *FURTHER_SETTINGS)
}


def _flags_for_training(settings: Settings) -> str:
    """Left to itself, train would judge the size by the labeled images, and the precision by its machine."""
    values = {name: getattr(settings, name) for name in _SETTINGS if name not in ("threads", "encoding")}
    values |= {"columns": None, "bands": ",".join(settings.bands or ())}
    if settings.zoom == 1:  # The sizes say as much.
        del values["zoom"]
    if settings.background == "white":
        del values["background"]
    return " ".join(f"--{name}={quoted(str(value))}" for name, value in values.items() if value)


def main(_: list[str]) -> None:
    shard = None if _SHARD.value is None else Shard.parse(_SHARD.value)
    if shard and _BEAM_SHARDS.value:
        raise ToorError("--beam_shards embeds every shard, and --shard only one. Give one of them.")
    if _BEAM_OPTIONS.value and not _BEAM_SHARDS.value:
        raise ToorError("--beam_option is for a pipeline on Beam. Give --beam_shards too.")
    typed = Settings.from_mapping({name: flag.value for name, flag in _SETTINGS.items()})
    load_tensorflow()
    command.stop_on_termination()
    source, settings = list_given(_IMAGES.value, typed)
    if _BEAM_SHARDS.value:
        shared = dataclasses.replace(settings, cache_dir=str(cache_root(settings.cache_dir).absolute()))
        options = [f"--{option.removeprefix('--')}" for option in _BEAM_OPTIONS.value]
        embed_on_beam(str(typed_path(_IMAGES.value).absolute()), shared, _BEAM_SHARDS.value, options)
    else:
        embed_given(source, settings, shard)
    _LOG.info("The features are in the cache. Give train or label: %s", _flags_for_training(settings))


if __name__ == "__main__":
    command.run(main)
