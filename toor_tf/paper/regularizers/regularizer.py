"""The base class of the regularisers, and the losses that they share."""

import dataclasses
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import keras
import tensorflow as tf

from toor_tf.networks.classifier import Classifier, Outputs
from toor_tf.paper.optimization.loss_terms import Term, Terms
from toor_tf.paper.optimization.replicas import global_mean
from toor_tf.paper.regularizers.soft_labels import SoftLabels
from toor_tf.paper.streams.batches import Batch, Views, with_labeled


@dataclasses.dataclass(frozen=True)
class RegularizerOptions:
    regularizer_weight: float
    augmentation: str
    confidence_threshold: float
    teacher: str
    soft_label_weight: float
    distillation_weight: float
    vat_norm: float


class FirstPass(NamedTuple):
    """The one pass of a step that moves batch-norm's averages, and what further passes need."""

    batch: Batch
    logits: tf.Tensor  # Of the first views.
    image_index: tf.Tensor  # Each row's number among all training images.
    classifier: Classifier
    averaged_weights: Sequence[keras.Variable]  # The moving average of its trainable weights.
    seed: tf.Tensor


class Selection(NamedTuple):
    """For each pool image of the batch: whether it is ID (1.0 or 0.0), and its transferability w."""

    in_distribution: tf.Tensor
    transferability: tf.Tensor | float = 0.0
    trusts_split: tf.Tensor | float = 1.0  # 0.0 while the detector has fallen back to the softmax score.


class Penalty(NamedTuple):
    losses: tf.Tensor  # One per image: the labeled ones, then the pool's.
    # The teacher's outputs for the pool's images. Less noisy than the first pass's, they fill the bank.
    teacher_outputs: Outputs | None = None
    soft: SoftLabels | None = None


class Regularizer(keras.layers.Layer):
    """An unsupervised loss per image. The method decides which images count."""

    covers_labeled: ClassVar[bool] = True  # Whether the loss applies to labeled images too.
    view_count: ClassVar[int] = 1  # Augmented views of each image.

    def __init__(self, options: RegularizerOptions, classifier: Classifier) -> None:
        super().__init__(dtype="float32")
        self.options = options
        self.add_state(classifier)
        self.built = True

    def add_state(self, classifier: Classifier) -> None:
        """Creates the weights that hold its state from step to step."""

    def expect_images(self, count: int) -> None:
        """Sizes the state that it keeps for each training image, labeled or in the pool."""

    def views(self) -> Views:
        kinds = (self.options.augmentation,) * self.view_count
        return Views(kinds, kinds)

    def penalty(self, first: FirstPass) -> Penalty:
        raise NotImplementedError

    def terms(self, penalty: Penalty, batch: Batch, selection: Selection, ramp: tf.Tensor) -> Terms:
        """Eq. 1's second term: lambda times the mean over the ID images, and the labeled ones if covered."""
        mask = with_labeled(selection.in_distribution, batch, float(self.covers_labeled))
        return {
            "regularizer": Term(global_mean(penalty.losses, mask), self.options.regularizer_weight * ramp)
        }

    def after_update(self, classifier: Classifier, step: keras.Variable) -> None:
        """Runs in each step, once the weights have moved."""


def squared_error(logits: tf.Tensor, target: tf.Tensor) -> tf.Tensor:
    """Between the prediction and a constant target distribution; a mean over the classes."""
    return tf.reduce_mean(tf.square(tf.nn.softmax(logits) - tf.stop_gradient(target)), 1)


def confident_cross_entropy(logits: tf.Tensor, target: tf.Tensor, confident: tf.Tensor) -> tf.Tensor:
    """Against the target's most likely class, and 0 where `confident` is false."""
    losses = tf.nn.sparse_softmax_cross_entropy_with_logits(tf.argmax(target, 1), logits)
    return losses * tf.cast(confident, tf.float32)
