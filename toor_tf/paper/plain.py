"""Ordinary semi-supervised learning: a regulariser on the whole pool. TOOR builds on it."""

import keras
import tensorflow as tf

from toor_tf.networks.classifier import Outputs
from toor_tf.paper.optimization.loss_terms import Logs, Term, Terms, total
from toor_tf.paper.optimization.schedules import ramp
from toor_tf.paper.regularizers import regularizer_class
from toor_tf.paper.regularizers.regularizer import FirstPass, RegularizerOptions, Selection
from toor_tf.paper.streams.batches import Batch, Views, first_views
from toor_tf.paper.trainer import Trainer


class RegularizedTrainer(Trainer):
    def add_state(self) -> None:
        options = self.options.pick(RegularizerOptions)
        self.regularizer = regularizer_class(self.options.regularizer)(options, self.classifier)

    def expect_stream(self, num_labeled: int, unlabeled_batch: int) -> None:
        super().expect_stream(num_labeled, unlabeled_batch)
        self.regularizer.expect_images(num_labeled + len(self.sets.pool))

    def views(self) -> Views:
        return self.regularizer.views()

    def after_update(self) -> None:
        self.regularizer.after_update(self.classifier, self.step)

    def first_pass(self, batch: Batch, logits: tf.Tensor) -> FirstPass:
        averaged = self.averaged_trainable_weights()
        return FirstPass(batch, logits, self.image_index(batch), self.classifier, averaged, self.seed())

    def explore(self, batch: Batch, logits: tf.Tensor, selection: Selection) -> tuple[Terms, Outputs | None]:
        """The regulariser's terms, and its teacher's outputs for the pool's images if it has any."""
        penalty = self.regularizer.penalty(self.first_pass(batch, logits))
        rise = ramp(self.done(), self.options.regularizer_ramp)
        return self.regularizer.terms(penalty, batch, selection, rise), penalty.teacher_outputs


@keras.saving.register_keras_serializable("toor_tf")
class Plain(RegularizedTrainer):
    def objective(self, batch: Batch) -> Logs:
        logits = self.classifier(first_views(batch), training=True).logits
        supervised = Term(self.supervised_loss(logits, batch))
        exploration, _ = self.explore(batch, logits, Selection(tf.ones(batch["pool_index"].shape)))
        return total({"supervised": supervised, **exploration}, {"lambda": exploration["regularizer"].weight})
