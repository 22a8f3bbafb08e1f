"""DINOv2, rewritten so that it loses less when its products are rounded to 8 bits.

A row of activations, or of a kernel, is rounded on one scale, which a few very large channels set for all
the others. So each 16 channels are first mixed by an orthogonal matrix, in the activations and in the kernel
alike. That spreads the large values and leaves the product as it was, as in QuaRot (Ashkboos et al., 2024).
"""

import functools
from typing import Any

import numpy as np
import tensorflow as tf
from scipy.linalg import hadamard

from toor_tf.networks.pretrained.dinov2 import Network, apply_block

MIXED_LAYERS = ("qkv", "expand", "project")  # The attention's output has no such channels.
# LiteRT leaves a matrix this small in float32. Without the signs, the mean of a GELU's outputs would
# gather in one channel.
_GROUP = 16
_SIGNS = np.outer([1, 1, 1, -1], [1, 1, 1, -1]).reshape(_GROUP, 1)
_MIXING = (_SIGNS * hadamard(_GROUP) / np.sqrt(_GROUP)).astype(np.float32)


def _mixed(rows: Any) -> Any:
    """Takes a tensor or an array. Rows that do not divide into groups stay as they are."""
    if rows.shape[1] % _GROUP:
        return rows
    reshape = np.reshape if isinstance(rows, np.ndarray) else tf.reshape
    return reshape(reshape(rows, [-1, _GROUP]) @ _MIXING, [-1, rows.shape[1]])


class MixedNetwork(Network):
    """In float32 it gives the features of `Network`."""

    def _patch_product(self, patches: tf.Tensor, kernel: Any) -> tf.Tensor:
        """As two products: with the rounded kernel, and with what the rounding lost.

        The patches of an area of one colour are alike, so their errors would add up in every summary.
        """
        step = np.abs(kernel).max(1, keepdims=True) / 127 + np.finfo(np.float32).tiny
        rounded = np.round(kernel / step) * step
        return super()._patch_product(patches, rounded) + super()._patch_product(patches, kernel - rounded)

    def __call__(self, images: tf.Tensor) -> tf.Tensor:
        weights = {
            name: (_mixed(kernel) if name.startswith(MIXED_LAYERS) else kernel, bias)
            for name, (kernel, bias) in self.arrays().items()
        }
        return self.features(images, weights, functools.partial(apply_block, mixed=_mixed))
