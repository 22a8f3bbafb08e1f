"""Decodes an image file inside the SavedModel."""

import tensorflow as tf

from toor_tf.images.decoding_rules import DecodingRules
from toor_tf.images.resize import resize


def _decode(encoded: tf.Tensor) -> tf.Tensor:
    """As the file reader does it: exact JPEG arithmetic, and transparency on white."""

    def png() -> tf.Tensor:
        pixels = tf.cast(tf.io.decode_png(encoded, channels=4), tf.float32)
        colour, alpha = pixels[..., :3], pixels[..., 3:]
        return tf.cast(tf.round((colour * alpha + 255 * (255 - alpha)) / 255), tf.uint8)

    return tf.cond(
        tf.io.is_jpeg(encoded), lambda: tf.io.decode_jpeg(encoded, 3, dct_method="INTEGER_ACCURATE"), png
    )


def decode_and_resize(encoded: tf.Tensor, size: int, rules: DecodingRules) -> tf.Tensor:
    """uint8 [size, size, 3]."""
    return resize(_decode(encoded)[None], size)[0]
