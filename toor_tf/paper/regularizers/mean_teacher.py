"""Mean Teacher (Tarvainen and Valpola, 2017): agree with a moving average of the network."""

import keras
import tensorflow as tf

from toor_tf.networks.classifier import Classifier
from toor_tf.paper.optimization.optimizers import WeightAverage
from toor_tf.paper.regularizers.regularizer import FirstPass, Penalty, Regularizer, squared_error
from toor_tf.paper.streams.batches import second_views

TEACHER_DECAY = 0.95  # Per step, as in the protocol of Oliver et al. (2018).


class MeanTeacher(Regularizer):
    view_count = 2

    def add_state(self, classifier: Classifier) -> None:
        self.teacher = WeightAverage(classifier.trainable_weights, TEACHER_DECAY)

    def penalty(self, first: FirstPass) -> Penalty:
        target = tf.nn.softmax(
            first.classifier.frozen(second_views(first.batch), self.teacher.weights).logits
        )
        return Penalty(squared_error(first.logits, target))

    def after_update(self, classifier: Classifier, step: keras.Variable) -> None:
        self.teacher.update(classifier.trainable_weights, step)
