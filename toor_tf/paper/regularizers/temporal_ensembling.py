"""Temporal Ensembling (Laine and Aila, 2017): agree with the image's own past predictions."""

import tensorflow as tf

from toor_tf.networks.classifier import Classifier
from toor_tf.paper.optimization.image_memory import Resizable, global_visits
from toor_tf.paper.regularizers.regularizer import FirstPass, Penalty, Regularizer, squared_error

ENSEMBLE_MOMENTUM = 0.6  # Per visit to an image, as in the TOOR paper.


class TemporalEnsembling(Regularizer, Resizable):
    def add_state(self, classifier: Classifier) -> None:
        self.ensemble = self.add_weight(
            (1, classifier.num_classes), "zeros", trainable=False, name="ensemble"
        )

    def expect_images(self, count: int) -> None:
        self.resize((count, self.ensemble.shape[1]))

    def penalty(self, first: FirstPass) -> Penalty:
        index = first.image_index
        past = tf.gather(self.ensemble.value, index)
        mass = tf.reduce_sum(past, 1)  # Dividing by it undoes the start at zero.
        losses = squared_error(first.logits, tf.math.divide_no_nan(past, mass[:, None])) * tf.sign(mass)

        index, current = global_visits(index, tf.nn.softmax(first.logits))
        updated = (
            ENSEMBLE_MOMENTUM * tf.gather(self.ensemble.value, index) + (1 - ENSEMBLE_MOMENTUM) * current
        )
        self.ensemble.value.scatter_update(tf.IndexedSlices(updated, index))
        return Penalty(losses)
