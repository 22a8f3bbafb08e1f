"""OpenMatch (Saito et al., 2021): one-vs-all classifiers pick the inliers, and FixMatch learns from them."""

from typing import cast

import keras
import numpy as np
import tensorflow as tf

from toor_tf.networks.classifier import HeadMaker
from toor_tf.paper.baselines.one_vs_all import hard_negative_loss
from toor_tf.paper.optimization.loss_terms import Logs, Term, total
from toor_tf.paper.optimization.replicas import global_mean
from toor_tf.paper.optimization.schedules import EveryEpoch, ramp
from toor_tf.paper.regularizers.regularizer import confident_cross_entropy
from toor_tf.paper.regularizers.soft_labels import divergence
from toor_tf.paper.streams.batches import Batch, Views, first_views, labeled_and_pool
from toor_tf.paper.streams.draws import UnevenDraws
from toor_tf.paper.toor.draw_plan import DrawOptions, DrawPlan
from toor_tf.paper.trainer import Trainer

ENTROPY_WEIGHT, CONSISTENCY_WEIGHT = 0.1, 0.5  # The authors' loss weights for CIFAR-10.
EPOCH_STEPS, FEWEST_EPOCHS = 1024, 10  # The authors' epoch, shortened so that a short run has ten.
FIXMATCH_START = 10 / 512  # Share of the run: the authors' epoch 10 of 512.


def entropy(logits: tf.Tensor) -> tf.Tensor:
    """The entropy of each image's one-vs-all probabilities, as a mean over the classes."""
    return tf.reduce_mean(tf.nn.softplus(logits) - tf.sigmoid(logits) * logits, 1)


def inconsistency(one: tf.Tensor, other: tf.Tensor) -> tf.Tensor:
    """Soft open-set consistency: the squared distance of two views' inlier and outlier probabilities."""
    return 2 * tf.reduce_sum(tf.square(tf.sigmoid(one) - tf.sigmoid(other)), 1)


class OutlierDetector(keras.layers.Layer):
    def __init__(self, feature_count: int, num_classes: int) -> None:
        super().__init__()
        self.one_vs_all = keras.layers.Dense(num_classes, use_bias=False)
        self.one_vs_all.build((None, feature_count))
        self.built = True

    def call(self, features: tf.Tensor, logits: tf.Tensor) -> tf.Tensor:
        """The inlier logit of each image's predicted class."""
        predicted = tf.one_hot(tf.argmax(logits, 1), logits.shape[1])
        return tf.reduce_sum(predicted * self.one_vs_all(features), 1)


@keras.saving.register_keras_serializable("toor_tf")
class OpenMatch(Trainer):
    def add_state(self) -> None:
        self.inliers = self.add_weight((len(self.sets.pool),), "zeros", trainable=False, name="inliers")
        self.draw_plan = DrawPlan(self.options.pick(DrawOptions), len(self.sets.pool))
        self.classifier.head_is_trusted.assign(1)
        self.epoch_steps = self.in_whole_refreshes(min(EPOCH_STEPS, self.options.steps / FEWEST_EPOCHS))
        self.warm_up_steps = self.epoch_steps * max(
            round(FIXMATCH_START * self.options.steps / self.epoch_steps), 1
        )

    @classmethod
    def known_head(cls, detector: str) -> HeadMaker | None:
        return OutlierDetector

    def views(self) -> Views:
        return Views((self.options.augmentation,), ("strong", "weak", "weak"))

    def objective(self, batch: Batch) -> Logs:
        first = batch["labeled"] if self.warming_up else first_views(batch)
        images = tf.concat([first, batch["pool_again"], batch["pool_again_again"]], 0)
        outputs, count = self.classifier(images, training=True), batch["pool_index"].shape[0]
        one_vs_all = cast(OutlierDetector, self.classifier.known_head).one_vs_all(outputs.features)
        one, other = tf.split(one_vs_all[-2 * count :], 2)
        whole_pool = batch.get("pool_weight")  # Which undoes uneven draws.
        terms = {
            "supervised": Term(self.supervised_loss(outputs.logits, batch)),
            "one_vs_all": Term(hard_negative_loss(labeled_and_pool(one_vs_all, batch)[0], batch["labels"])),
            "entropy": Term(global_mean((entropy(one) + entropy(other)) / 2, whole_pool), ENTROPY_WEIGHT),
            "consistency": Term(global_mean(inconsistency(one, other), whole_pool), CONSISTENCY_WEIGHT),
        }
        if self.warming_up:
            return total(terms)

        strong, weak, _ = tf.split(labeled_and_pool(outputs.logits, batch)[1], 3)
        if self.options.teacher == "average":
            weak = self.classifier.frozen(batch["pool_again"], self.averaged_trainable_weights()).logits
        target, inliers = tf.nn.softmax(weak), tf.gather(self.inliers.value, batch["pool_index"])
        confident = tf.reduce_max(target, 1) >= self.options.confidence_threshold
        rise = ramp(self.done(), self.options.regularizer_ramp)
        weight = self.options.regularizer_weight * rise
        hard = confident_cross_entropy(strong, target, confident)
        terms["regularizer"] = Term(global_mean(hard, inliers), weight)
        if self.options.soft_label_weight:
            soft = inliers * tf.cast(~confident, tf.float32) * divergence(strong, weak)
            terms["soft_labels"] = Term(self.options.soft_label_weight * global_mean(soft), rise)
        return total(terms, {"lambda": weight})

    def select_inliers(self) -> None:
        if self.steps_done() >= self.warm_up_steps:
            outputs = self.scored_inspector.outputs(self.sets.pool)
            self.inliers.assign((outputs.known_logit > 0).astype(np.float32))

    def plan_draws(self) -> None:
        self.draw_plan.set_next_period(self.steps_done(), self.inliers.numpy() == 0)

    def own_callbacks(self) -> list[keras.callbacks.Callback]:
        return [
            EveryEpoch(self.epoch_steps, self.select_inliers),
            EveryEpoch(self.draw_plan.period, self.plan_draws),
        ]

    def uneven_draws(self) -> UnevenDraws | None:
        return self.draw_plan.draws()

    def uses(self) -> np.ndarray | None:
        return self.inliers.numpy() > 0
