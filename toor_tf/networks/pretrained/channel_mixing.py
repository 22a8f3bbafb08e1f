"""Mixes DINOv2's channels, so that it loses less when its products are rounded to 8 bits.

A row of activations, or of a kernel, is rounded on one scale, which a few very large channels set for all
the others. So each 16 channels are first mixed by an orthogonal matrix, in the activations and in the kernel
alike. That spreads the large values and leaves the product as it was, as in QuaRot (Ashkboos et al., 2024).
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import hadamard

MIXED_LAYERS = ("qkv", "expand", "project")  # The attention's output has no such channels.
# LiteRT leaves a matrix this small in float32. Without the signs, the mean of a GELU's outputs would
# gather in one channel.
GROUP = 16
_SIGNS = np.outer([1, 1, 1, -1], [1, 1, 1, -1]).reshape(GROUP, 1)
MIXING = (_SIGNS * hadamard(GROUP) / np.sqrt(GROUP)).astype(np.float32)


def mixed(rows: Any, reshape: Callable = np.reshape) -> Any:
    """Takes an array, or a tensor and `tf.reshape`. Rows that do not divide into groups stay as they are."""
    if rows.shape[1] % GROUP:
        return rows
    return reshape(reshape(rows, [-1, GROUP]) @ MIXING, [-1, rows.shape[1]])
