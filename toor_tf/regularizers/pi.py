"""The Pi-model (Laine and Aila, 2017): two views of an image should get the same prediction."""

import tensorflow as tf

from toor_tf.data.batches import second_views
from toor_tf.regularizers.regularizer import FirstPass, Penalty, Regularizer, squared_error


class PiModel(Regularizer):
    view_count = 2

    def penalty(self, first: FirstPass) -> Penalty:
        target = tf.nn.softmax(first.classifier.frozen(second_views(first.batch)).logits)
        return Penalty(squared_error(first.logits, target))
