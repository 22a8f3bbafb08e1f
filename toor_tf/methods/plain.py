"""Ordinary semi-supervised learning: the regulariser on the whole pool, whatever it holds."""

import tensorflow as tf

from toor_tf.data.streams import Batch
from toor_tf.methods.regularized import RegularizedTrainer
from toor_tf.methods.trainer import Logs, first_views


class Plain(RegularizedTrainer):
    def objective(self, batch: Batch) -> Logs:
        logits = self.classifier(first_views(batch), training=True).logits
        supervised = self.supervised_loss(logits, batch)
        penalty = self.regularizer.penalty(self, batch, logits)
        regularizer = self.regularizer_loss(penalty, tf.ones(batch["pool_index"].shape), batch)
        weight = self.regularizer_weight()
        logs = {
            "losses/total": supervised + weight * regularizer,
            "losses/supervised": supervised,
            "losses/regularizer": regularizer,
            "schedules/lambda": weight,
        }
        if soft := penalty.soft:
            return self.with_soft_labels(logs, soft.losses, self.settings.soft_label_weight * (1 - soft.hard))
        return logs
