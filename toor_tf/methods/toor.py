"""TOOR: learn from the pool's ID images, and recycle its transferable OOD images adversarially."""

from collections.abc import Sequence

import keras
import tensorflow as tf

from toor_tf.config.settings import Settings
from toor_tf.data.streams import Batch
from toor_tf.data.task import TrainingData
from toor_tf.detectors import pool_head
from toor_tf.methods.regularized import RegularizedTrainer
from toor_tf.methods.trainer import Logs, Player, first_views, labeled_and_pool, with_labeled
from toor_tf.networks.classifier import Outputs
from toor_tf.networks.discriminator import Discriminator
from toor_tf.networks.layers import GradientReversal
from toor_tf.optimization import replicas
from toor_tf.optimization.optimizers import FusedAdam, with_loss_scale
from toor_tf.optimization.schedules import LearningRate, ramp, reversal_coefficient
from toor_tf.pool.bank import Bank
from toor_tf.pool.callback import PoolCallback
from toor_tf.pool.visit_log import VisitLog, Visits
from toor_tf.runs.pool_table import PoolTable
from toor_tf.scoring import formulas

DISCRIMINATOR_LEARNING_RATE = 1e-3


class Toor(RegularizedTrainer):
    def __init__(self, settings: Settings, data: TrainingData) -> None:
        super().__init__(settings, data)
        self.reversal = GradientReversal(dtype="float32")
        self.discriminator = Discriminator(
            self.classifier.aligned_count,
            settings.discriminator_width,
            settings.precision,
            len(data.classes) if settings.alignment == "per_class" else 1,
        )
        self.discriminator_optimizer = with_loss_scale(
            FusedAdam(LearningRate(DISCRIMINATOR_LEARNING_RATE, settings)), settings
        )
        self.bank = Bank(settings, len(data.pool), len(data.classes))
        self.visit_log = VisitLog(settings, len(data.classes))
        self.warm_up_steps, self.warming_up = settings.pretrain_steps, True

    def objective(self, batch: Batch) -> Logs:
        """Eq. 1, or its first term alone during pre-training."""
        if self.warming_up:
            loss = self.supervised_loss(self.classifier(batch["labeled"], training=True).logits, batch)
            return {"losses/total": loss, "losses/supervised": loss}

        outputs = self.classifier(first_views(batch), training=True)
        in_distribution, transferability = self.bank.lookup(batch["pool_index"])
        lambda_ = self.regularizer_weight()
        length = self.settings.adversarial_ramp
        gamma = self.settings.adversarial_weight * ramp(self.done(), length)
        reversal = reversal_coefficient(self.done(), self.warm_up_steps / self.settings.steps, length)

        # Supervised fidelity.
        supervised = self.supervised_loss(outputs.logits, batch)

        # ID data exploration.
        penalty = self.regularizer.penalty(self, batch, outputs.logits)
        # A hard label cements its class, so soft labels take over where the detector can't vouch for images.
        vouched = self.bank.can_tell() if self.settings.soft_label_weight else 1.0
        regularizer = self.regularizer_loss(penalty, vouched * in_distribution, batch)

        # OOD data recycling. Gamma rides on the reversal: F gets Eq. 1's gradient, and D, whose best
        # reply does not depend on gamma, learns even while gamma is 0.
        inside = with_labeled(in_distribution, batch)
        counts = replicas.summed(tf.stack([tf.reduce_sum(inside), tf.reduce_sum(1 - inside)]))
        aligned = self.reversal(outputs.aligned, gamma * reversal)
        judged = self.discriminator(aligned, self.seed(), self._classes(batch, outputs, penalty.steadier))
        adversarial = formulas.adversarial_loss(
            judged, inside, with_labeled(transferability, batch), counts[0], counts[1]
        )

        self._record_visits(batch, outputs, penalty.steadier)
        logs = {
            "losses/total": supervised + lambda_ * regularizer + adversarial,
            "losses/supervised": supervised,
            "losses/regularizer": regularizer,
            "losses/adversarial": adversarial,
            "schedules/lambda": lambda_,
            "schedules/gamma": gamma,
            "schedules/reversal": reversal,
        }
        if soft := penalty.soft:
            explored = self.settings.soft_label_weight * in_distribution * (1 - vouched * soft.hard)
            recycled = self.settings.distillation_weight * (1 - in_distribution) * transferability
            logs = self.with_soft_labels(logs, soft.losses, explored + recycled)
        if self.settings.detector == "pool_head":
            labeled, pool = labeled_and_pool(outputs.known_logit, batch)
            logs["losses/pool_head"] = pool_head.loss(labeled, pool, batch["pool_index"], len(self.data.pool))
            logs["losses/total"] += pool_head.LOSS_WEIGHT * logs["losses/pool_head"]
        return logs

    def _classes(self, batch: Batch, outputs: Outputs, steadier: Outputs | None) -> tf.Tensor:
        """Each row's class, as far as it is known: the label, or else the prediction."""
        pool = steadier.logits if steadier else labeled_and_pool(outputs.logits, batch)[1]
        return tf.concat([tf.one_hot(batch["labels"], self.classifier.num_classes), tf.nn.softmax(pool)], 0)

    def visits(self, outputs: Outputs) -> Visits:
        """What the bank takes from the network's outputs for some pool images."""
        judged = self.discriminator(outputs.aligned, classes=tf.nn.softmax(outputs.logits))
        return Visits(
            prediction=formulas.scaled_softmax(outputs.logits, self.settings.temperature),
            domain_similarity=formulas.domain_similarity(judged),
            head_score=tf.sigmoid(outputs.known_logit),
        )

    def _record_visits(self, batch: Batch, outputs: Outputs, steadier: Outputs | None) -> None:
        seen = Outputs(*(labeled_and_pool(rows, batch)[1] for rows in outputs))
        if steadier:
            seen = steadier._replace(aligned=seen.aligned)  # D knows only the first pass's features.
        self.visit_log.record(self.step, batch["pool_index"], self.visits(seen))

    @classmethod
    def known_head(cls, settings: Settings) -> Sequence[int] | None:
        return pool_head.HIDDEN_WIDTHS if settings.detector == "pool_head" else None

    def players(self) -> list[Player]:
        return [*super().players(), (self.discriminator_optimizer, self.discriminator.trainable_weights)]

    def own_callbacks(self) -> list[keras.callbacks.Callback]:
        return [PoolCallback()]

    def pool_table(self) -> PoolTable | None:
        return None if self.warming_up else self.bank.table()
