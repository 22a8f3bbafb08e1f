"""The one resize that training, prediction and the SavedModel share.

TensorFlow is imported on first use, so that images which are already cached can be listed without it.
"""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import tensorflow as tf


def resize(images: "tf.Tensor", size: int) -> "tf.Tensor":
    """Stretches uint8 [N, H, W, 3] to [N, size, size, 3]: bilinear, antialiased, rounded."""
    import tensorflow as tf

    resized = tf.image.resize(images, [size, size], antialias=True)
    return tf.saturate_cast(tf.round(resized), tf.uint8)


@functools.cache
def _resize_graph(size: int) -> Callable[["tf.Tensor"], "tf.Tensor"]:
    import tensorflow as tf

    graph = tf.function(lambda image: resize(image[None], size)[0], autograph=False)
    return graph.get_concrete_function(tf.TensorSpec([None, None, 3], tf.uint8))


def resize_array(image: np.ndarray, size: int) -> np.ndarray:
    """`resize` for one uint8 [H, W, 3] array. Safe to call from several threads."""
    if image.shape[:2] == (size, size):
        return image
    import tensorflow as tf

    return _resize_graph(size)(tf.constant(image)).numpy()


@functools.lru_cache(64)
def _taps(length: int, size: int) -> tuple[np.ndarray, np.ndarray]:
    """For each of `size` new pixels, the old ones that it averages and their weights, as [taps, size]."""
    step = np.float32(1 / np.float64(np.float32(size) / np.float32(length)))
    reach = max(step, np.float32(1))
    centres = (np.arange(size, dtype=np.float32) + np.float32(0.5)) * step
    first = np.ceil(centres - reach - np.float32(0.5)).clip(0, length - 1).astype(int)
    last = np.floor(centres + reach - np.float32(0.5)).clip(0, length - 1).astype(int)
    sources = first + np.arange((last - first).max() + 1)[:, None]
    distances = np.abs((sources.astype(np.float32) + np.float32(0.5) - centres) * (1 / reach))
    weights = np.where(sources <= last, np.maximum(1 - distances, 0), np.float32(0))
    return sources.clip(max=length - 1), weights * (1 / functools.reduce(np.add, weights))


def resize_in_numpy(image: np.ndarray, size: int) -> np.ndarray:
    """`resize_array` without TensorFlow, and slower.

    It takes the same float32 steps in the same order, so that the pixels have the digest under which their
    features were cached.
    """
    if image.shape[:2] == (size, size):
        return image
    for _ in range(2):  # First the rows, and then the columns.
        terms = (
            image[sources] * weights[:, None, None]
            for sources, weights in zip(*_taps(len(image), size), strict=True)
        )
        image = functools.reduce(np.add, terms).swapaxes(0, 1)
    return np.ascontiguousarray(np.round(image).clip(0, 255), np.uint8)
