"""What a regulariser is."""

from typing import ClassVar, NamedTuple

import keras
import tensorflow as tf

from toor_tf.data.streams import Batch, Views
from toor_tf.methods.trainer import Trainer
from toor_tf.networks.classifier import Outputs
from toor_tf.regularizers.soft_labels import SoftLabels


class Penalty(NamedTuple):
    losses: tf.Tensor  # One per image: the labeled ones, then the pool's.
    # Outputs for the pool's images that are steadier than the first pass's, and so better for the bank.
    steadier: Outputs | None = None
    soft: SoftLabels | None = None


class Regularizer(keras.layers.Layer):
    """An unsupervised loss per image. The method decides which images count, and how much."""

    covers_labeled: ClassVar[bool] = True
    view_count: ClassVar[int] = 1

    def __init__(self, trainer: Trainer) -> None:
        super().__init__(dtype="float32")
        self.settings = trainer.settings
        self.built = True

    def views(self) -> Views:
        kinds = (self.settings.augmentation,) * self.view_count
        return Views(kinds, kinds)

    def penalty(self, trainer: Trainer, batch: Batch, logits: tf.Tensor) -> Penalty:
        """`logits` are those of the first views, from the one pass that moves batch-norm's averages."""
        raise NotImplementedError

    def after_update(self, trainer: Trainer) -> None:
        """Runs in each step, once the weights have moved."""


def squared_error(logits: tf.Tensor, target: tf.Tensor) -> tf.Tensor:
    """Between the prediction and a constant target distribution; a mean over the classes."""
    return tf.reduce_mean(tf.square(tf.nn.softmax(logits) - tf.stop_gradient(target)), 1)


def confident_cross_entropy(logits: tf.Tensor, target: tf.Tensor, confident: tf.Tensor) -> tf.Tensor:
    """Against the target's most likely class, and 0 where `confident` is false."""
    losses = tf.nn.sparse_softmax_cross_entropy_with_logits(tf.argmax(target, 1), logits)
    return losses * tf.cast(confident, tf.float32)
