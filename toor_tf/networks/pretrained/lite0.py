"""EfficientNet-Lite0 (Google, Apache 2.0), with each batch-norm folded into its convolution."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import keras
import numpy as np
import tensorflow as tf

from toor_tf.networks.pretrained.layouts import LITE0_PARTS as PARTS
from toor_tf.networks.pretrained.lite0_weights import folded, read_tensors
from toor_tf.networks.pretrained.pooling import covariance_root, mean, root_of_mean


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


_STAGES = ((1, 1), (2, 2), (2, 2), (3, 2), (3, 1), (4, 2), (1, 1))  # Blocks, and the first one's stride.
_EARLY_BLOCKS = 3
_FIRST_TUNED_BLOCK = 8
# The embedding: whose maps, their summary, and its width. Early blocks tell textures, and late ones objects.
_SOURCES: tuple[int | str, ...] = (2, 4, 4, 10, 14, "head")
_SUMMARIES = (covariance_root, covariance_root, mean, mean, mean, root_of_mean)
_POOLED = tuple(zip(_SOURCES, _SUMMARIES, PARTS, strict=True))

Weights = Mapping[str, tuple[Any, Any]]  # Each convolution's kernel and bias.


class Block(NamedTuple):
    number: int
    stride: int
    residual: bool


def blocks() -> list[Block]:
    strides = [(stride if not place else 1, place > 0) for count, stride in _STAGES for place in range(count)]
    return [Block(number, *facts) for number, facts in enumerate(strides)]


def folded_weights() -> dict[str, tuple[np.ndarray, np.ndarray]]:
    tensors = read_tensors()
    weights = {"stem": folded(tensors, "_conv_stem", "_bn0")}
    for block in blocks():
        prefix = f"_blocks.{block.number}."
        for norm, role in enumerate(("expand", "depthwise", "project")):
            if block.number or role != "expand":
                kernel, bias = folded(tensors, f"{prefix}_{role}_conv", f"{prefix}_bn{norm}")
                kernel = kernel.swapaxes(2, 3) if role == "depthwise" else kernel
                weights[f"{role}_{block.number}"] = kernel, bias
    return weights | {"head": folded(tensors, "_conv_head", "_bn1")}


class Network:
    """The computation, in two halves. `weights` may be variables or arrays."""

    def __init__(
        self, weights: Weights, dtype: str, depthwise: Callable[..., tf.Tensor] = plain_depthwise
    ) -> None:
        self._weights, self._dtype, self._depthwise = weights, dtype, depthwise

    def _convolve(self, name: str, maps: tf.Tensor, stride: int = 1) -> tf.Tensor:
        kernel, bias = (tf.cast(weight, self._dtype) for weight in self._weights[name])
        if name.startswith("depthwise"):
            return self._depthwise(maps, kernel, bias, [1, stride, stride, 1])
        maps = tf.nn.bias_add(tf.nn.conv2d(maps, kernel, stride, "SAME"), bias)
        return maps if name.startswith("project") else tf.nn.relu6(maps)

    def _block(self, block: Block, maps: tf.Tensor) -> tf.Tensor:
        wide = self._convolve(f"expand_{block.number}", maps) if block.number else maps
        wide = self._convolve(f"depthwise_{block.number}", wide, block.stride)
        narrow = self._convolve(f"project_{block.number}", wide)
        return narrow + maps if block.residual else narrow

    def early(self, images: tf.Tensor) -> tf.Tensor:
        """From images between -1 and 1 through the blocks whose maps are large."""
        scaled = images * (127.5 / 128) + 0.5 / 128  # (pixel - 127) / 128
        maps = self._convolve("stem", tf.cast(scaled, self._dtype), 2)
        for block in blocks()[:_EARLY_BLOCKS]:
            maps = self._block(block, maps)
        return maps

    def late(self, maps: tf.Tensor) -> tf.Tensor:
        """From there to the embedding."""
        seen: dict[int | str, tf.Tensor] = {_EARLY_BLOCKS - 1: maps}
        for block in blocks()[_EARLY_BLOCKS:]:
            maps = seen[block.number] = self._block(block, maps)
        seen["head"] = self._convolve("head", maps)
        return tf.concat([summary(seen[source]) for source, summary, _ in _POOLED], 1)

    def __call__(self, images: tf.Tensor) -> tf.Tensor:
        return self.late(self.early(images))


class EfficientNetLite0(keras.layers.Layer):
    """One layer for the whole network: fifty would take longer to build, trace and export."""

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(autocast=False, **kwargs)
        self._names = []
        for name, arrays in folded_weights().items():
            self._names.append(name)
            for kind, array in zip(("kernel", "bias"), arrays, strict=True):
                self.add_weight(array.shape, filled_with(array), name=f"{name}_{kind}", autocast=False)
        self.built = True

    def _convolutions(self) -> dict[str, tuple[keras.Variable, keras.Variable]]:
        return dict(zip(self._names, zip(self.weights[::2], self.weights[1::2], strict=True), strict=True))

    def upper_weights(self) -> list[keras.Variable]:
        """Those worth fine-tuning. A depthwise kernel's gradient is slow on a CPU, so they are left out."""
        upper = self._names[self._names.index(f"expand_{_FIRST_TUNED_BLOCK}") :]
        convolutions = self._convolutions()
        return [weight for name in upper if "depthwise" not in name for weight in convolutions[name]]

    def call(self, images: tf.Tensor) -> tf.Tensor:
        tuned = [weight.name for weight in self.trainable_weights]
        quick = self.compute_dtype == "bfloat16" and tuned and not any("depthwise" in name for name in tuned)
        depthwise = frozen_depthwise if quick else plain_depthwise
        return Network(self._convolutions(), self.compute_dtype, depthwise)(images)

    def compute_output_spec(self, images: keras.KerasTensor) -> keras.KerasTensor:
        return keras.KerasTensor((images.shape[0], sum(PARTS)), "float32")


def filled_with(array: np.ndarray) -> Callable[..., tf.Tensor]:
    """An initializer."""
    return lambda shape, dtype: tf.constant(array, dtype)
