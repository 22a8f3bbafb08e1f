"""The one resize that training, prediction and the SavedModel share: for tensors, and for arrays."""

import functools
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

if TYPE_CHECKING:
    import tensorflow as tf

_STRIP = 256  # Old rows or columns.


def resize(images: "tf.Tensor", size: int) -> "tf.Tensor":
    """Stretches uint8 [N, H, W, 3] to [N, size, size, 3]: bilinear, antialiased, rounded."""
    import tensorflow as tf

    resized = tf.image.resize(images, [size, size], antialias=True)
    return tf.saturate_cast(tf.round(resized), tf.uint8)


@functools.lru_cache(64)
def _averages(length: int, size: int) -> list[tuple[slice, sparse.csr_array]]:
    """For each strip of new pixels along one axis: the old ones that it covers, and their weights."""
    step = np.float32(1 / np.float64(np.float32(size) / np.float32(length)))
    reach = max(step, np.float32(1))
    centres = (np.arange(size, dtype=np.float32) + np.float32(0.5)) * step
    first = np.ceil(centres - reach - np.float32(0.5)).clip(0, length - 1).astype(int)
    last = np.floor(centres + reach - np.float32(0.5)).clip(0, length - 1).astype(int)
    sources = first + np.arange((last - first).max() + 1)[:, None]
    distances = np.abs((sources.astype(np.float32) + np.float32(0.5) - centres) * (1 / reach))
    weights = np.where(sources <= last, np.maximum(1 - distances, 0), np.float32(0))
    weights *= 1 / functools.reduce(np.add, weights)
    count = max(1, size * _STRIP // length)
    parts = [slice(start, start + count) for start in range(0, size, count)]
    return [_strip(sources[:, part].T, weights[:, part].T) for part in parts]


def _strip(sources: np.ndarray, weights: np.ndarray) -> tuple[slice, sparse.csr_array]:
    used = weights > 0
    rows, old = used.nonzero()[0], sources[used]
    return slice(old.min(), old.max() + 1), sparse.csr_array((weights[used], (rows, old - old.min())))


def _with_rows(values: np.ndarray, size: int) -> np.ndarray:
    """Resizes the first axis. Only one strip is converted to float32 at a time."""
    strips = [
        weights @ np.ascontiguousarray(values[old], np.float32).reshape(weights.shape[1], -1)
        for old, weights in _averages(len(values), size)
    ]
    return np.concatenate(strips).reshape(size, *values.shape[1:])


def resize_array(image: np.ndarray, size: int) -> np.ndarray:
    """`resize` for one uint8 [H, W, 3] array, without TensorFlow. Safe to call from several threads.

    It takes the same float32 steps in the same order, so the pixels are the very same.
    """
    if image.shape[:2] == (size, size):
        return image
    columns = _with_rows(_with_rows(image, size).transpose(1, 2, 0), size)  # [columns, channels, rows].
    return np.ascontiguousarray(np.rint(columns, out=columns).astype(np.uint8).transpose(2, 0, 1))
