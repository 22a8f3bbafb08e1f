"""The parts of MixMatch (Berthelot et al., 2019), for a batch in which some images are masked out."""

import tensorflow as tf

from toor_tf.paper.optimization.replicas import global_mean
from toor_tf.paper.regularizers.regularizer import squared_error

SHARPENING_TEMPERATURE = 0.5  # Of the guessed labels, as in the MTCF code.
BETA = 0.75  # Both parameters of MixUp's Beta distribution, as there.


def guessed_labels(first_logits: tf.Tensor, second_logits: tf.Tensor) -> tf.Tensor:
    sharpened = (tf.nn.softmax(first_logits) + tf.nn.softmax(second_logits)) ** (1 / SHARPENING_TEMPERATURE)
    return tf.stop_gradient(sharpened / tf.reduce_sum(sharpened, 1, keepdims=True))


def partners(kept: tf.Tensor, seed: tf.Tensor) -> tf.Tensor:
    """A random permutation of the kept rows among themselves. Other rows get any kept row."""
    shuffled = tf.argsort(tf.random.stateless_uniform(kept.shape, seed) + 2 * (1 - kept))
    return tf.gather(shuffled, tf.maximum(tf.cast(tf.cumsum(kept), tf.int32) - 1, 0))


def mixing_share(seed: tf.Tensor) -> tf.Tensor:
    """max(b, 1 - b) for b ~ Beta(0.75, 0.75), by Johnk's rejection method, which XLA can compile."""
    draws = tf.random.stateless_uniform([32, 2], seed, 1e-12, 1) ** (1 / BETA)
    accepted = tf.gather(draws, tf.argmax(tf.cast(tf.reduce_sum(draws, 1) <= 1, tf.float32)))
    return tf.reduce_max(accepted) / tf.reduce_sum(accepted)


def mixed(rows: tf.Tensor, partner: tf.Tensor, share: tf.Tensor) -> tf.Tensor:
    return share * rows + (1 - share) * tf.gather(rows, partner)


def losses(
    logits: tf.Tensor, targets: tf.Tensor, kept: tf.Tensor, labeled: int
) -> tuple[tf.Tensor, tf.Tensor]:
    """Soft cross-entropy of the first `labeled` rows, and squared error of the other kept rows."""
    cross_entropy = -tf.reduce_sum(targets[:labeled] * tf.nn.log_softmax(logits[:labeled]), 1)
    error = squared_error(logits[labeled:], targets[labeled:])
    return global_mean(cross_entropy), global_mean(error, kept[labeled:])
