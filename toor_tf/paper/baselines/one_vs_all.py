"""The one-vs-all classifiers that OpenMatch and IOMatch detect outliers with.

The papers give each class a softmax over two outputs. Here it has one logit, their difference.
"""

import tensorflow as tf

from toor_tf.paper.optimization.replicas import global_mean


def hard_negative_loss(logits: tf.Tensor, labels: tf.Tensor) -> tf.Tensor:
    """Binary cross-entropy of the true class as positive, and the highest other class as negative."""
    own = tf.one_hot(labels, logits.shape[1])
    hardest_negative = tf.reduce_max((1 - own) * tf.nn.softplus(logits), 1)
    return global_mean(tf.reduce_sum(own * tf.nn.softplus(-logits), 1) + hardest_negative)
