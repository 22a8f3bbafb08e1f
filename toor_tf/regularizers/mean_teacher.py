"""Mean Teacher (Tarvainen and Valpola, 2017): agree with a moving average of the network."""

import tensorflow as tf

from toor_tf.data.streams import Batch
from toor_tf.methods.trainer import Trainer, second_views
from toor_tf.optimization.weight_average import WeightAverage
from toor_tf.regularizers.regularizer import Penalty, Regularizer, squared_error

TEACHER_DECAY = 0.95


class MeanTeacher(Regularizer):
    view_count = 2

    def __init__(self, trainer: Trainer) -> None:
        super().__init__(trainer)
        self.teacher = WeightAverage(trainer.classifier.trainable_weights, TEACHER_DECAY)

    def penalty(self, trainer: Trainer, batch: Batch, logits: tf.Tensor) -> Penalty:
        target = tf.nn.softmax(trainer.classifier.frozen(second_views(batch), self.teacher.weights).logits)
        return Penalty(squared_error(logits, target))

    def after_update(self, trainer: Trainer) -> None:
        self.teacher.update(trainer.classifier.trainable_weights, trainer.step)
