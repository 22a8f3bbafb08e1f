"""DINOv2 (Oquab et al., 2023; Meta, Apache 2.0): a vision transformer, on the weights of `dinov2_folding`."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from toor_tf.networks.pretrained import dinov2_weights, layouts, subject
from toor_tf.networks.pretrained.dinov2_folding import BLOCK_LAYERS, folded_weights
from toor_tf.networks.pretrained.dinov2_weights import Config
from toor_tf.networks.pretrained.lite0 import filled_with


def resized(images: tf.Tensor, size: int) -> tf.Tensor:
    return images if images.shape[1] == size else tf.image.resize(images, [size, size])


def _mean_patch(tokens: tf.Tensor) -> tf.Tensor:
    return tf.reduce_mean(tokens[:, 1:], 1)


def _patch_deviation(tokens: tf.Tensor) -> tf.Tensor:
    """How each channel varies over the image, which describes texture."""
    patches = tokens[:, 1:]
    return tf.sqrt(tf.reduce_mean(tf.square(patches - tf.reduce_mean(patches, 1, keepdims=True)), 1) + 1e-6)


def _central_patch(tokens: tf.Tensor) -> tf.Tensor:
    """The mean of the patches without the outer quarter on each side, which is mostly background."""
    grid = math.isqrt(tokens.shape[1] - 1)
    inner = slice(grid // 4, grid - grid // 4)
    return tf.reduce_mean(
        tf.reshape(tokens[:, 1:], [-1, grid, grid, tokens.shape[2]])[:, inner, inner], [1, 2]
    )


def _class_token(tokens: tf.Tensor) -> tf.Tensor:
    return tokens[:, 0]


_SUMMARIES = {each.__name__: each for each in (_mean_patch, _patch_deviation, _central_patch, _class_token)}


def _normalized(tokens: tf.Tensor, epsilon: float) -> tf.Tensor:
    """LayerNorm, of tokens whose mean is zero already."""
    return tokens * tf.math.rsqrt(tf.reduce_mean(tf.square(tokens), 1, keepdims=True) + epsilon)


def _gelu(rows: tf.Tensor) -> tf.Tensor:
    """Spelled as oneDNN's and LiteRT's patterns have it, so that each makes one operation of it."""
    return (rows * 0.5) * (tf.math.erf(rows * math.sqrt(0.5)) + 1.0)


def _as(dtype: str, weight: Any) -> tf.Tensor:
    """An array is converted now, and not at every call."""
    return tf.constant(weight, dtype) if isinstance(weight, np.ndarray) else tf.cast(weight, dtype)


def apply_block(
    tokens: tf.Tensor,
    normalized: tf.Tensor,
    layers: Sequence[Any],
    config: Config,
    length: int,
    mixed: Callable[[tf.Tensor], tf.Tensor] = lambda rows: rows,
) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
    """On a row for each token of each image. Products take the weights' type; sums and softmax float32.

    `mixed` is applied to the inputs of `channel_mixing.MIXED_LAYERS`.

    Returns:
        The tokens, the same normalised, and the class token's attention as [images, patches, heads].
    """
    qkv, attended, expand, project = layers

    def dense(rows: tf.Tensor, kernel: tf.Tensor, bias: tf.Tensor) -> tf.Tensor:
        return tf.nn.bias_add(tf.matmul(tf.cast(rows, kernel.dtype), kernel, transpose_b=True), bias)

    shape = [-1, length, 3 * config.heads, config.width // config.heads]
    heads = tf.reshape(dense(mixed(normalized), *qkv), shape)
    queries, keys, values = tf.split(tf.transpose(heads, [0, 2, 1, 3]), 3, axis=1)
    attention = tf.nn.softmax(tf.cast(tf.matmul(queries, keys, transpose_b=True), tf.float32))
    gathered = tf.transpose(tf.matmul(tf.cast(attention, values.dtype), values), [0, 2, 1, 3])
    tokens += tf.cast(dense(tf.reshape(gathered, [-1, config.width]), *attended), tf.float32)
    hidden = _gelu(dense(mixed(_normalized(tokens, config.epsilon)), *expand))
    tokens += tf.cast(dense(mixed(hidden), *project), tf.float32)
    return tokens, _normalized(tokens, config.epsilon), tf.transpose(attention[:, :, 0, 1:], [0, 2, 1])


# Traced once and called by every block, which makes a model quicker to trace, save and load.
_shared_block = tf.function(apply_block, autograph=False)


class Network:
    """The computation, on images between -1 and 1 with `side` pixels: the nearest whole number of patches.

    One that `is_look` gives what `subject` needs, in place of the usual features.
    """

    def __init__(self, name: str, size: int, dtype: str, *, is_look: bool = False) -> None:
        self._name, self._config, self._dtype = name, dinov2_weights.read_config(name), dtype
        self._grid, self._is_look = layouts.dinov2_grid(size, self._config.patch), is_look
        self.side, self.length = self._grid * self._config.patch, self._grid**2 + 1
        self.depth, self.parts = self._config.depth, layouts.dinov2_parts(name)

    def arrays(self) -> Mapping[str, tuple[Any, Any]]:
        return folded_weights(self._name, self._grid)

    def _patch_product(self, patches: tf.Tensor, kernel: Any) -> tf.Tensor:
        return tf.matmul(patches, kernel, transpose_b=True)

    def _embed(self, images: tf.Tensor, kernel: Any, biases: Any) -> tf.Tensor:
        grid, patch, width = self._grid, self._config.patch, self._config.width
        patches = tf.transpose(tf.reshape(images, [-1, patch, grid, 3 * patch]), [0, 2, 1, 3])
        rows = self._patch_product(tf.reshape(patches, [-1, 3 * patch**2]), kernel)
        tokens = tf.pad(tf.reshape(rows, [-1, grid**2, width]), [[0, 0], [1, 0], [0, 0]]) + biases
        return tf.reshape(tokens, [-1, width])

    def features(
        self,
        images: tf.Tensor,
        weights: Mapping[str, tuple[Any, Any]],
        block: Callable[..., Any] = apply_block,
    ) -> tf.Tensor:
        """`weights` may be arrays or tensors."""
        tokens = self._embed(images, *weights["embedding"])
        normalized, seen, attention = _normalized(tokens, self._config.epsilon), {}, {}
        for number in range(1, self.depth + 1):
            layers = [[_as(self._dtype, w) for w in weights[f"{role}_{number}"]] for role in BLOCK_LAYERS]
            tokens, normalized, attention[number] = block(
                tokens, normalized, layers, self._config, self.length
            )
            seen[number] = normalized
        gain, bias = weights["norm"]
        seen[self.depth] = normalized * gain + bias
        shape = [-1, self.length, self._config.width]
        if self._is_look:
            return self._look(tf.reshape(seen[self.depth], shape), attention)
        summaries = layouts.dinov2_summaries(self.depth)
        return tf.concat([_SUMMARIES[name](tf.reshape(seen[at], shape)) for at, name in summaries], 1)

    def _look(self, tokens: tf.Tensor, attention: Mapping[int, tf.Tensor]) -> tf.Tensor:
        heads = layouts.subject_heads(self.depth, self._config.heads)
        on_patches = tf.add_n([tf.reduce_sum(attention[block] * heads[block], 2) for block in heads])
        on_patches *= layouts.patch_weights(self._grid)
        weights = tf.square(on_patches / tf.reduce_max(on_patches, 1, keepdims=True))[:, :, None]
        attended = tf.reduce_sum(weights * tokens[:, 1:], 1) / tf.reduce_sum(weights, 1)
        return tf.concat([attended, _class_token(tokens), on_patches], 1)

    def __call__(self, images: tf.Tensor) -> tf.Tensor:
        """With the weights as constants."""
        return self.features(images, self.arrays())


class Dinov2(keras.layers.Layer):
    """One layer for the whole network, with its weights as variables."""

    def __init__(self, backbone: str, size: int, **kwargs: Any) -> None:
        super().__init__(autocast=False, **kwargs)
        self.network = Network(backbone, size, self.compute_dtype)
        arrays = self.network.arrays()
        self._names = list(arrays)
        for name, pair in arrays.items():
            for kind, array in zip(("kernel", "bias"), pair, strict=True):
                self.add_weight(array.shape, filled_with(array), name=f"{name}_{kind}", autocast=False)
        self.built = True

    def upper_weights(self) -> list[keras.Variable]:
        """Those of the upper third of the blocks."""
        first = self._names.index(f"{BLOCK_LAYERS[0]}_{2 * self.network.depth // 3 + 1}")
        return self.weights[2 * first : 2 * self._names.index("norm")]

    def _tensors(self) -> dict[str, tuple[tf.Tensor, tf.Tensor]]:
        values = [tf.convert_to_tensor(weight) for weight in self.weights]
        return dict(zip(self._names, zip(values[::2], values[1::2], strict=True), strict=True))

    def call(self, images: tf.Tensor) -> tf.Tensor:
        return self.network.features(images, self._tensors(), _shared_block)

    def compute_output_spec(self, images: keras.KerasTensor) -> keras.KerasTensor:
        return keras.KerasTensor((images.shape[0], sum(self.network.parts)), "float32")


class SubjectDinov2(Dinov2):
    """Takes `subject.two_looks` at images of `zoom` times `size` pixels, with one set of weights."""

    def __init__(self, backbone: str, size: int, zoom: int, **kwargs: Any) -> None:
        super().__init__(backbone, size, **kwargs)
        self._zoom, self._patch = zoom, dinov2_weights.read_config(backbone).patch
        self._looks = [
            Network(backbone, each, self.compute_dtype, is_look=True)
            for each in (size, layouts.second_look_size(size, self._patch))
        ]
        self._embedding = self._looks[1].arrays()["embedding"]  # Its positions are those of another grid.

    def call(self, images: tf.Tensor) -> tf.Tensor:
        first, second = self._looks
        weights = self._tensors()
        closer = weights | {"embedding": (weights["embedding"][0], self._embedding[1])}
        return subject.two_looks(
            tf.floor(images * 127.5 + 128),
            self._zoom,
            self._patch,
            lambda pixels: first.features(
                resized(pixels * (1 / 127.5) - 1, first.side), weights, _shared_block
            ),
            lambda pixels: second.features(pixels * (1 / 127.5) - 1, closer, _shared_block),
            keras.ops,
        )
