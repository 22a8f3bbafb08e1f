"""Summaries of [N, H, W, C] maps over their positions, in float32."""

import numpy as np
import tensorflow as tf

_FLOOR = 1e-6  # Keeps the gradient of a root finite.
_ROOT_STEPS = 5


def mean(maps: tf.Tensor) -> tf.Tensor:
    return tf.reduce_mean(tf.cast(maps, tf.float32), [1, 2])


def root_of_mean(maps: tf.Tensor) -> tf.Tensor:
    return tf.sqrt(mean(maps) + _FLOOR)


def covariance_root(maps: tf.Tensor) -> tf.Tensor:
    """Describes texture: the upper triangle of the matrix square root of the channels' covariance.

    Newton-Schulz steps approach the root by products alone, which every converter takes.
    """
    positions, channels = maps.shape[1] * maps.shape[2], maps.shape[3]
    rows = tf.reshape(tf.cast(maps, tf.float32), [-1, positions, channels])
    rows -= tf.reduce_mean(rows, 1, keepdims=True)
    covariance = tf.matmul(rows, rows, transpose_a=True) / positions
    identity = np.eye(channels, dtype=np.float32)
    trace = tf.reduce_sum(covariance * identity, [1, 2], keepdims=True) + _FLOOR
    root, inverse = covariance / trace, None
    for _ in range(_ROOT_STEPS):
        step = 1.5 * identity - 0.5 * (root if inverse is None else inverse @ root)
        root, inverse = root @ step, step if inverse is None else step @ inverse
    upper = np.flatnonzero(np.triu(np.ones_like(identity))).astype(np.int32)
    return tf.gather(tf.reshape(root * tf.sqrt(trace), [-1, channels**2]), upper, axis=1)
