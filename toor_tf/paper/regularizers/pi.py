"""The Pi-model (Laine and Aila, 2017): two views of an image should get the same prediction."""

import tensorflow as tf

from toor_tf.paper.regularizers.regularizer import FirstPass, Penalty, Regularizer, squared_error
from toor_tf.paper.streams.batches import second_views


class PiModel(Regularizer):
    view_count = 2

    def penalty(self, first: FirstPass) -> Penalty:
        target = tf.nn.softmax(first.classifier.frozen(second_views(first.batch)).logits)
        return Penalty(squared_error(first.logits, target))
