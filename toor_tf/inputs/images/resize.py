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
def _resize_graph() -> Callable[[np.ndarray, int], "tf.Tensor"]:
    import tensorflow as tf

    return tf.function(resize, autograph=False, reduce_retracing=True)


def resize_array(image: np.ndarray, size: int) -> np.ndarray:
    """`resize` for one uint8 [H, W, 3] array. Safe to call from several threads."""
    if image.shape[:2] == (size, size):
        return image
    return _resize_graph()(image[None], size).numpy()[0]
