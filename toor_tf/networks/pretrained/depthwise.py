"""A depthwise convolution with its bias and ReLU6."""

from collections.abc import Callable

import tensorflow as tf


def plain_depthwise(maps: tf.Tensor, kernel: tf.Tensor, bias: tf.Tensor, strides: list[int]) -> tf.Tensor:
    return tf.nn.relu6(tf.nn.bias_add(tf.nn.depthwise_conv2d(maps, kernel, strides, "SAME"), bias))


def frozen_depthwise(maps: tf.Tensor, kernel: tf.Tensor, bias: tf.Tensor, strides: list[int]) -> tf.Tensor:
    """With a gradient for `maps` alone, in float32. In bfloat16 it would be half of a step on a CPU."""

    @tf.custom_gradient
    def convolve(inputs: tf.Tensor) -> tuple[tf.Tensor, Callable[[tf.Tensor], tf.Tensor]]:
        outputs = plain_depthwise(inputs, kernel, bias, strides)

        def backward(gradient: tf.Tensor) -> tf.Tensor:
            gradient = tf.cast(tf.raw_ops.Relu6Grad(gradients=gradient, features=outputs), tf.float32)
            gradient = tf.nn.depthwise_conv2d_backprop_input(
                tf.shape(inputs), tf.cast(kernel, tf.float32), gradient, strides, "SAME"
            )
            return tf.cast(gradient, inputs.dtype)

        return outputs, backward

    return convolve(maps)
