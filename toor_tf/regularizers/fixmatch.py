"""FixMatch (Sohn et al., 2020): a confident weak view labels the strong view."""

import tensorflow as tf

from toor_tf.data.streams import Batch, Views
from toor_tf.methods.trainer import Trainer, labeled_and_pool, with_labeled
from toor_tf.networks.classifier import Outputs
from toor_tf.regularizers.regularizer import Penalty, Regularizer, confident_cross_entropy
from toor_tf.regularizers.soft_labels import SoftLabels, divergence


class FixMatch(Regularizer):
    """The first pass takes both streams under one augmentation, or D could tell them apart by it.

    So it holds the pool's weak view if the labeled images are weakly augmented, and its strong view
    if they are strongly augmented. The second pass holds the other.
    """

    covers_labeled = False

    def views(self) -> Views:
        first = self.settings.augmentation
        return Views((first,), (first, "strong" if first == "weak" else "weak"))

    def penalty(self, trainer: Trainer, batch: Batch, logits: tf.Tensor) -> Penalty:
        _, first = labeled_and_pool(logits, batch)
        teacher = trainer.averaged_trainable_weights() if self.settings.teacher == "average" else None
        steadier: Outputs | None
        if self.settings.augmentation == "strong":
            steadier = trainer.classifier.frozen(batch["pool_again"], teacher)
            weak, strong = steadier.logits, first
        else:
            steadier = trainer.classifier.frozen(batch["pool"], teacher) if teacher else None
            weak = steadier.logits if steadier else first
            strong = trainer.classifier.frozen(batch["pool_again"]).logits
        target = tf.nn.softmax(weak)
        confident = tf.reduce_max(target, 1) >= self.settings.confidence_threshold
        losses = with_labeled(confident_cross_entropy(strong, target, confident), batch, 0.0)
        if not (self.settings.soft_label_weight or self.settings.distillation_weight):
            return Penalty(losses, steadier)
        return Penalty(losses, steadier, SoftLabels(divergence(strong, weak), tf.cast(confident, tf.float32)))
