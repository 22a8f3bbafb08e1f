"""Pseudo-Label (Lee, 2013): a confident prediction is its own label."""

import tensorflow as tf

from toor_tf.data.streams import Batch
from toor_tf.methods.trainer import Trainer
from toor_tf.regularizers.regularizer import Penalty, Regularizer, confident_cross_entropy


class PseudoLabel(Regularizer):
    def penalty(self, trainer: Trainer, batch: Batch, logits: tf.Tensor) -> Penalty:
        target = tf.nn.softmax(logits)
        confident = tf.reduce_max(target, 1) > self.settings.confidence_threshold
        return Penalty(confident_cross_entropy(logits, target, confident))
