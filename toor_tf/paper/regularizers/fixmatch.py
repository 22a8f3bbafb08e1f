"""FixMatch (Sohn et al., 2020): a confident weak view labels the strong view."""

import tensorflow as tf

from toor_tf.networks.classifier import Outputs
from toor_tf.paper.optimization.loss_terms import Term, Terms
from toor_tf.paper.optimization.replicas import global_mean
from toor_tf.paper.regularizers.regularizer import (
    FirstPass,
    Penalty,
    Regularizer,
    Selection,
    confident_cross_entropy,
)
from toor_tf.paper.regularizers.soft_labels import SoftLabels, divergence
from toor_tf.paper.streams.batches import Batch, Views, labeled_and_pool, with_labeled


class FixMatch(Regularizer):
    """The first pass holds the pool's view, weak or strong, that is augmented as the labeled images are.

    Otherwise TOOR's discriminator could tell the two apart by their augmentation. The second pass
    holds the other view.
    """

    covers_labeled = False

    def views(self) -> Views:
        first = self.options.augmentation
        return Views((first,), (first, "strong" if first == "weak" else "weak"))

    def penalty(self, first: FirstPass) -> Penalty:
        _, pool_logits = labeled_and_pool(first.logits, first.batch)
        teacher = first.averaged_weights if self.options.teacher == "average" else None
        teacher_outputs: Outputs | None
        if self.options.augmentation == "strong":
            teacher_outputs = first.classifier.frozen(first.batch["pool_again"], teacher)
            weak, strong = teacher_outputs.logits, pool_logits
        else:
            teacher_outputs = first.classifier.frozen(first.batch["pool"], teacher) if teacher else None
            weak = teacher_outputs.logits if teacher_outputs else pool_logits
            strong = first.classifier.frozen(first.batch["pool_again"]).logits
        target = tf.nn.softmax(weak)
        confident = tf.reduce_max(target, 1) >= self.options.confidence_threshold
        losses = with_labeled(confident_cross_entropy(strong, target, confident), first.batch, 0.0)
        if not (self.options.soft_label_weight or self.options.distillation_weight):
            return Penalty(losses, teacher_outputs)
        return Penalty(
            losses, teacher_outputs, SoftLabels(divergence(strong, weak), tf.cast(confident, tf.float32))
        )

    def terms(self, penalty: Penalty, batch: Batch, selection: Selection, ramp: tf.Tensor) -> Terms:
        """With soft labels, each pool image that gets no hard label follows the teacher instead."""
        inside, transferability, trusts_split = selection
        # A wrong hard label reinforces itself, so soft labels take over while the detector has fallen back.
        allow_hard = trusts_split if self.options.soft_label_weight else 1.0
        terms = super().terms(penalty, batch, Selection(allow_hard * inside), ramp)
        if soft := penalty.soft:
            explored = self.options.soft_label_weight * inside * (1 - allow_hard * soft.hard)
            recycled = self.options.distillation_weight * (1 - inside) * transferability
            terms["soft_labels"] = Term(global_mean((explored + recycled) * soft.losses), ramp)
        return terms
