"""DINOv2, rewritten so that it loses less when LiteRT rounds its products to 8 bits."""

import functools
from typing import Any

import numpy as np
import tensorflow as tf

from toor_tf.networks.pretrained.channel_mixing import MIXED_LAYERS, mixed
from toor_tf.networks.pretrained.dinov2 import Network, apply_block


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
            name: (mixed(kernel) if name.startswith(MIXED_LAYERS) else kernel, bias)
            for name, (kernel, bias) in self.arrays().items()
        }
        block = functools.partial(apply_block, mixed=functools.partial(mixed, reshape=tf.reshape))
        return self.features(images, weights, block)
