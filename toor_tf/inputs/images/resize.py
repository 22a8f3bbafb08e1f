"""The one resize that training, prediction and the SavedModel share: for tensors, and for arrays."""

import functools
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

if TYPE_CHECKING:
    import tensorflow as tf

_STRIP = 2**15  # Old pixels, which stay in the core's cache through both axes.
_FEWEST_ROWS = 8  # New ones in a strip.


def resize(images: "tf.Tensor", size: int) -> "tf.Tensor":
    """Stretches uint8 [N, H, W, 3] to [N, size, size, 3]: bilinear, antialiased, rounded."""
    import tensorflow as tf

    resized = tf.image.resize(images, [size, size], antialias=True)
    return tf.saturate_cast(tf.round(resized), tf.uint8)


@functools.lru_cache(64)
def _averages(length: int, size: int, count: int) -> list[tuple[slice, sparse.csr_array]]:
    """For each strip of `count` new pixels along one axis: the old ones that it covers, and their weights."""
    step = np.float32(1 / np.float64(np.float32(size) / np.float32(length)))
    reach = max(step, np.float32(1))
    centres = (np.arange(size, dtype=np.float32) + np.float32(0.5)) * step
    first = np.ceil(centres - reach - np.float32(0.5)).clip(0, length - 1).astype(int)
    last = np.floor(centres + reach - np.float32(0.5)).clip(0, length - 1).astype(int)
    sources = first + np.arange((last - first).max() + 1)[:, None]
    distances = np.abs((sources.astype(np.float32) + np.float32(0.5) - centres) * (1 / reach))
    weights = np.where(sources <= last, np.maximum(1 - distances, 0), np.float32(0))
    weights *= 1 / functools.reduce(np.add, weights)
    parts = [slice(start, start + count) for start in range(0, size, count)]
    return [_strip(sources[:, part].T, weights[:, part].T) for part in parts]


def _strip(sources: np.ndarray, weights: np.ndarray) -> tuple[slice, sparse.csr_array]:
    used = weights > 0
    rows, old = used.nonzero()[0], sources[used]
    return slice(old.min(), old.max() + 1), sparse.csr_array((weights[used], (rows, old - old.min())))


def resize_array(image: np.ndarray, size: int) -> np.ndarray:
    """`resize` for one uint8 [H, W, 3] array, without TensorFlow. Safe to call from several threads.

    It takes the same float32 steps in the same order, so the pixels are the very same.
    """
    height, width, _ = image.shape
    if (height, width) == (size, size):
        return image
    ((used, across),), strips = _averages(width, size, size), []
    for old, down in _averages(height, size, max(_FEWEST_ROWS, size * _STRIP // (height * width))):
        rows = down @ np.ascontiguousarray(image[old, used], np.float32).reshape(down.shape[1], -1)
        columns = across @ np.ascontiguousarray(rows.T).reshape(across.shape[1], -1)
        strips.append(np.rint(columns, out=columns).astype(np.uint8).reshape(3 * size, -1).T)
    return np.ascontiguousarray(np.concatenate(strips)).reshape(size, size, 3)
