"""Pseudo-Label (Lee, 2013): a confident prediction is its own label."""

import tensorflow as tf

from toor_tf.paper.regularizers.regularizer import FirstPass, Penalty, Regularizer, confident_cross_entropy


class PseudoLabel(Regularizer):
    def penalty(self, first: FirstPass) -> Penalty:
        target = tf.nn.softmax(first.logits)
        confident = tf.reduce_max(target, 1) > self.options.confidence_threshold
        return Penalty(confident_cross_entropy(first.logits, target, confident))
