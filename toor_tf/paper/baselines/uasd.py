"""UASD (Chen et al., 2020): distil the averaged past predictions of the images that are confident."""

import keras
import numpy as np
import tensorflow as tf

from toor_tf.paper.optimization.image_memory import RecentMean, global_visits
from toor_tf.paper.optimization.loss_terms import Logs, Term, total
from toor_tf.paper.optimization.replicas import global_mean
from toor_tf.paper.optimization.schedules import EveryEpoch, ramp
from toor_tf.paper.streams.batches import Batch, Views, first_views
from toor_tf.paper.trainer import Trainer

START, RAMP = 0.2, 0.4  # Shares of the run: where distillation starts, and where its weight reaches 1.


def distillation_loss(logits: tf.Tensor, ensemble: tf.Tensor, threshold: tf.Tensor) -> tf.Tensor:
    confidence = tf.reduce_max(ensemble, 1)  # 0 for an image not yet seen.
    chosen = tf.cast((confidence >= threshold) & (confidence > 0), tf.float32)
    return global_mean(-tf.reduce_sum(ensemble * tf.nn.log_softmax(logits), 1), chosen)


@keras.saving.register_keras_serializable("toor_tf")
class Uasd(Trainer):
    def add_state(self) -> None:
        num_classes = self.classifier.num_classes
        self.ensemble = RecentMean(len(self.sets.pool), num_classes)
        self.validation_ensemble = RecentMean(len(self.sets.validation), num_classes)
        self.threshold = self.add_weight((), "ones", trainable=False, name="threshold")

    def expect_stream(self, num_labeled: int, unlabeled_batch: int) -> None:
        super().expect_stream(num_labeled, unlabeled_batch)
        count = num_labeled + len(self.sets.pool)
        self.ensemble.resize((count, *self.ensemble.rows.shape[1:]), (count,))

    def views(self) -> Views:
        return Views((self.options.augmentation,), (self.options.augmentation,))

    def objective(self, batch: Batch) -> Logs:
        logits = self.classifier(first_views(batch), training=True).logits
        index = self.image_index(batch)
        supervised = self.supervised_loss(logits, batch)
        distillation = distillation_loss(logits, self.ensemble.mean(index), self.threshold.value)
        weight = tf.where(self.done() >= START, ramp(self.done(), RAMP), 0.0)
        self.ensemble.record(*global_visits(index, tf.nn.softmax(logits)))
        return total(
            {"supervised": Term(supervised), "regularizer": Term(distillation, weight)}, {"lambda": weight}
        )

    def update_threshold(self) -> None:
        """The mean confidence of the validation images' own ensembles."""
        everyone = tf.constant(np.arange(len(self.sets.validation)))
        logits = self.inspector.outputs(self.sets.validation).logits
        self.validation_ensemble.record(everyone, tf.nn.softmax(logits))
        self.threshold.assign(tf.reduce_mean(tf.reduce_max(self.validation_ensemble.mean(everyone), 1)))

    def own_callbacks(self) -> list[keras.callbacks.Callback]:
        return [EveryEpoch(self.epoch_length(fewest_epochs=10), self.update_threshold)]

    def uses(self) -> np.ndarray | None:
        pool = tf.range(self.ensemble.counts.shape[0])[
            -len(self.sets.pool) :
        ]  # They follow the labeled ones.
        return self.ensemble.mean(pool).numpy().max(1) >= self.threshold.numpy()
