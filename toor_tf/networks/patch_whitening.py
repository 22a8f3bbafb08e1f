"""A fixed convolution that decorrelates the pixels of each patch, so that fine detail is learnt sooner."""

import keras
import numpy as np

# Of small photos scaled to [-1, 1], for brightness and two colour differences: the direction in RGB, its
# variance, and its correlation between neighbouring pixels.
_COLOURS = (((1, 1, 1), 0.8, 0.93), ((1, 0, -1), 0.09, 0.97), ((1, -2, 1), 0.02, 0.95))
_DISTANCE_POWER = 1.3
_FLOOR = 0.003  # Added to each variance, so that noise is not raised to full strength.


def patch_covariance(side: int) -> np.ndarray:
    """That of a typical photo's patches, flattened by row, column and channel."""
    places = np.indices((side, side)).reshape(2, -1).T
    distances = np.linalg.norm(places[:, None] - places, axis=2) ** _DISTANCE_POWER
    return np.sum(
        [
            np.kron(correlation**distances, variance * np.outer(colour, colour) / np.dot(colour, colour))
            for colour, variance, correlation in _COLOURS
        ],
        0,
    )


def patch_whitening(side: int, stride: int) -> keras.layers.Conv2D:
    variances, directions = np.linalg.eigh(patch_covariance(side))
    kernel = (directions / np.sqrt(variances + _FLOOR)).reshape(side, side, 3, -1)
    kernel = np.round(32 * kernel) / 32  # Such numbers lose next to nothing in bfloat16.
    return keras.layers.Conv2D(
        kernel.shape[-1],
        side,
        stride,
        "same",
        use_bias=False,
        kernel_initializer=keras.initializers.Constant(kernel),
        trainable=False,
    )
