"""Grouped convolutions from ordinary operations.

Keras hands its own to XLA, which TensorFlow Serving has off and converters can't read.
"""

import functools
from collections.abc import Iterable

import keras
import tensorflow as tf


def _convolve(layer: keras.layers.Conv2D, maps: tf.Tensor, kernel: tf.Tensor) -> tf.Tensor:
    kernel = keras.ops.convert_to_tensor(kernel)
    options = {"strides": layer.strides, "padding": layer.padding, "dilation_rate": layer.dilation_rate}
    if kernel.shape[2] == 1 and len(set(layer.strides)) == 1:
        return keras.ops.depthwise_conv(
            maps, tf.reshape(kernel, [*kernel.shape[:2], layer.groups, -1]), **options
        )
    groups = zip(tf.split(maps, layer.groups, 3), tf.split(kernel, layer.groups, 3), strict=True)
    return tf.concat([keras.ops.conv(part, weights, **options) for part, weights in groups], 3)


def avoid_xla(layers: Iterable[keras.layers.Layer]) -> None:
    """Changes how the grouped convolutions among `layers` compute. Their weights and results stay."""
    for layer in layers:
        if type(layer) is keras.layers.Conv2D and layer.groups > 1 and layer.data_format == "channels_last":
            layer.convolution_op = functools.partial(_convolve, layer)
