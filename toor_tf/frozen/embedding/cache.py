"""Features on disk, found by the digests of their images."""

import numpy as np

from toor_tf.inputs.files.cache import cache_root
from toor_tf.networks.pretrained.spec import EncoderSpec, encoder_key
from toor_tf.storage.row_cache import RowCache

_INT8_VERSION = 2  # Raise this when the network is rounded in another way.


def cache_key(spec: EncoderSpec) -> str:
    """Names all that decides an image's features."""
    precision = f"v{_INT8_VERSION}-int8" if spec.precision == "int8" else spec.precision
    return f"{encoder_key(spec)}-{precision}" + ("-flips" if spec.flip_averaging else "")


def stored_type(spec: EncoderSpec) -> type[np.floating]:
    return np.float16 if spec.is_native else np.float32  # The features of our own networks are known to fit.


def feature_cache(
    cache_dir: str | None, key: str, dtype: type[np.floating], *, optional: bool = False
) -> RowCache:
    return RowCache(cache_root(cache_dir) / "embeddings", key, dtype, optional=optional)


def cache_of(spec: EncoderSpec, cache_dir: str | None) -> RowCache:
    return feature_cache(cache_dir, cache_key(spec), stored_type(spec))
