"""Soft labels: a pool image follows the teacher's softened prediction, which commits it to no class."""

from typing import NamedTuple

import tensorflow as tf

TEMPERATURE = 2.0  # Divides the logits of teacher and student.


class SoftLabels(NamedTuple):
    """A row per pool image."""

    losses: tf.Tensor
    hard: tf.Tensor  # 1.0 where the regulariser has a hard label to offer instead.


def divergence(logits: tf.Tensor, teacher_logits: tf.Tensor) -> tf.Tensor:
    """The KL divergence at `TEMPERATURE`, scaled so that its gradient is the gap in probability."""
    target = tf.nn.log_softmax(tf.stop_gradient(teacher_logits) / TEMPERATURE)
    return TEMPERATURE * tf.reduce_sum(tf.exp(target) * (target - tf.nn.log_softmax(logits / TEMPERATURE)), 1)
