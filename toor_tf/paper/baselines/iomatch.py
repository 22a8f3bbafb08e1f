"""IOMatch (Li et al., 2023): the whole pool trains a classifier that has one more class, for outliers."""

from typing import NamedTuple, cast

import keras
import tensorflow as tf

from toor_tf.networks.classifier import HeadMaker
from toor_tf.paper.baselines.one_vs_all import hard_negative_loss
from toor_tf.paper.optimization.loss_terms import Logs, Term, total
from toor_tf.paper.optimization.replicas import global_mean
from toor_tf.paper.optimization.schedules import ramp
from toor_tf.paper.regularizers.soft_labels import divergence
from toor_tf.paper.streams.batches import Batch, Views, first_views, labeled_and_pool
from toor_tf.paper.trainer import Trainer

PROJECTION_WIDTH = 128  # Units, as in the authors' code.
OPEN_SET_THRESHOLD = 0.5  # The least top probability of an open-set target that is used, as there.
OPEN_SET_START = 1 / 256  # Share of the run: the first of the authors' 256 epochs.


def open_set_targets(probabilities: tf.Tensor, one_vs_all: tf.Tensor) -> tf.Tensor:
    """Each class's probability times its inlier probability. The outliers' column takes the rest."""
    accepted = probabilities * tf.sigmoid(one_vs_all)
    return tf.concat([accepted, tf.reduce_sum(probabilities - accepted, 1, keepdims=True)], 1)


def cross_entropy(logits: tf.Tensor, target: tf.Tensor, chosen: tf.Tensor) -> tf.Tensor:
    """A mean over the whole batch, in which the images that are not `chosen` count as 0."""
    losses = -tf.reduce_sum(tf.stop_gradient(target) * tf.nn.log_softmax(logits), 1)
    return global_mean(tf.cast(chosen, tf.float32) * losses)


class HeadLogits(NamedTuple):
    one_vs_all: tf.Tensor
    open_set: tf.Tensor


class OpenSetHead(keras.layers.Layer):
    def __init__(self, feature_count: int, num_classes: int) -> None:
        super().__init__()
        layers = [keras.layers.Dense(PROJECTION_WIDTH, "relu"), keras.layers.Dense(PROJECTION_WIDTH)]
        self.projection = keras.Sequential([keras.Input((feature_count,)), *layers])
        self.one_vs_all = keras.layers.Dense(num_classes, use_bias=False)
        self.open_set = keras.layers.Dense(num_classes + 1)
        for layer in (self.one_vs_all, self.open_set):
            layer.build((None, PROJECTION_WIDTH))
        self.built = True

    def logits(self, features: tf.Tensor) -> HeadLogits:
        projected = self.projection(features)
        return HeadLogits(self.one_vs_all(projected), self.open_set(projected))

    def call(self, features: tf.Tensor, logits: tf.Tensor) -> tf.Tensor:
        """The log-odds of the known classes together against the outliers' class."""
        open_set = self.logits(features).open_set
        return tf.reduce_logsumexp(open_set[:, :-1], 1) - open_set[:, -1]


@keras.saving.register_keras_serializable("toor_tf")
class IoMatch(Trainer):
    def add_state(self) -> None:
        self.classifier.head_is_trusted.assign(1)

    @classmethod
    def known_head(cls, detector: str) -> HeadMaker | None:
        return OpenSetHead

    def views(self) -> Views:
        return Views((self.options.augmentation,), ("strong", "weak"))

    def objective(self, batch: Batch) -> Logs:
        head = cast(OpenSetHead, self.classifier.known_head)
        outputs = self.classifier(first_views(batch), training=True)
        heads = head.logits(outputs.features)
        strong, strong_open = (labeled_and_pool(rows, batch)[1] for rows in (outputs.logits, heads.open_set))

        teacher = self.averaged_trainable_weights() if self.options.teacher == "average" else None
        with self.classifier.unchanging(teacher):
            weak = self.classifier(batch["pool_again"], training=True)
            closed_targets = tf.nn.softmax(weak.logits)
            open_targets = open_set_targets(closed_targets, head.logits(weak.features).one_vs_all)
        inlier = open_targets[:, -1] < 0.5
        confident = tf.reduce_max(closed_targets, 1) >= self.options.confidence_threshold

        rise = ramp(self.done(), self.options.regularizer_ramp)
        weight = self.options.regularizer_weight * rise
        labeled = labeled_and_pool(heads.one_vs_all, batch)[0]
        terms = {
            "supervised": Term(self.supervised_loss(outputs.logits, batch)),
            "one_vs_all": Term(hard_negative_loss(labeled, batch["labels"])),
            "regularizer": Term(cross_entropy(strong, closed_targets, inlier & confident), weight),
            "open_set": Term(
                cross_entropy(
                    strong_open, open_targets, tf.reduce_max(open_targets, 1) >= OPEN_SET_THRESHOLD
                ),
                tf.where(self.done() >= OPEN_SET_START, rise, 0.0),
            ),
        }
        if self.options.soft_label_weight:
            soft = tf.cast(inlier & ~confident, tf.float32) * divergence(strong, weak.logits)
            terms["soft_labels"] = Term(self.options.soft_label_weight * global_mean(soft), rise)
        return total(terms, {"lambda": weight})
