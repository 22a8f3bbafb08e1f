"""The network that is fine-tuned: a pretrained encoder, followed by the solver's projection."""

from typing import Any

import keras
import tensorflow as tf

from toor_tf.frozen.solver.decision import LinearHead, Projection
from toor_tf.networks.classifier import Classifier
from toor_tf.networks.pretrained.encoder import Encoder

# The solver's unit vectors are stretched by this, so that their entries have the size that optimisers expect.
FEATURE_NORM = 16.0
_PULL = 0.025  # The ridge penalty on leaving the solved class head, against the summed loss of all labels.


class _Projected(keras.layers.Layer):
    def __init__(self, projection: Projection) -> None:
        super().__init__(dtype="float32")
        self._projection, self.built = projection, True

    def call(self, embeddings: tf.Tensor) -> tf.Tensor:
        return FEATURE_NORM * self._projection.apply(embeddings, keras.ops)

    def compute_output_shape(self, shape: Any) -> tuple[int | None, int]:
        return shape[0], sum(self._projection.widths)


def projected_backbone(encoder: Encoder, projection: Projection) -> keras.Model:
    """From normalised images to features. The projection is a constant."""
    images = keras.Input(encoder.model.inputs[0].shape[1:], dtype="float32")
    return keras.Model(images, _Projected(projection)(encoder.model(images)), dtype="float32")


def as_dense_weights(head: LinearHead) -> list[Any]:
    """The weights with which a classifier on that backbone gives the head's logits."""
    return [head.kernel / FEATURE_NORM, head.bias]


def as_linear_head(kernel: Any, bias: Any) -> LinearHead:
    """The inverse of `as_dense_weights`."""
    return LinearHead(FEATURE_NORM * kernel, bias)


def pull_towards(head: LinearHead, classifier: Classifier, num_labeled: int) -> tf.Tensor:
    """The penalty that keeps a few labels from undoing what the solver learnt from the pool."""
    distance = tf.reduce_sum(tf.square(FEATURE_NORM * classifier.class_head.kernel - head.kernel))
    return _PULL / num_labeled * distance
