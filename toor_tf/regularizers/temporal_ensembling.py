"""Temporal Ensembling (Laine and Aila, 2017): agree with the image's own past predictions."""

import tensorflow as tf

from toor_tf.data.streams import Batch
from toor_tf.methods.trainer import Trainer
from toor_tf.optimization.image_memory import global_visits
from toor_tf.regularizers.regularizer import Penalty, Regularizer, squared_error

ENSEMBLE_MOMENTUM = 0.6


class TemporalEnsembling(Regularizer):
    def __init__(self, trainer: Trainer) -> None:
        super().__init__(trainer)
        shape = (len(trainer.data.labeled) + len(trainer.data.pool), len(trainer.data.classes))
        self.ensemble = self.add_weight(shape, "zeros", trainable=False, name="ensemble")

    def penalty(self, trainer: Trainer, batch: Batch, logits: tf.Tensor) -> Penalty:
        index = trainer.image_index(batch)
        past = tf.gather(self.ensemble.value, index)
        mass = tf.reduce_sum(past, 1)  # Dividing by it undoes the start at zero.
        losses = squared_error(logits, tf.math.divide_no_nan(past, mass[:, None])) * tf.sign(mass)

        index, current = global_visits(index, tf.nn.softmax(logits))
        updated = (
            ENSEMBLE_MOMENTUM * tf.gather(self.ensemble.value, index) + (1 - ENSEMBLE_MOMENTUM) * current
        )
        self.ensemble.value.scatter_update(tf.IndexedSlices(updated, index))
        return Penalty(losses)
