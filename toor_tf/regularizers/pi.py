"""The Pi-model (Laine and Aila, 2017): two views of an image should get the same prediction."""

import tensorflow as tf

from toor_tf.data.streams import Batch
from toor_tf.methods.trainer import Trainer, second_views
from toor_tf.regularizers.regularizer import Penalty, Regularizer, squared_error


class PiModel(Regularizer):
    view_count = 2

    def penalty(self, trainer: Trainer, batch: Batch, logits: tf.Tensor) -> Penalty:
        target = tf.nn.softmax(trainer.classifier.frozen(second_views(batch)).logits)
        return Penalty(squared_error(logits, target))
