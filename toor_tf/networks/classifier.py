"""The network that is trained and shipped: F, C and, for some methods, a head that scores 'known'."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import keras
import tensorflow as tf

from toor_tf.config.settings import Settings
from toor_tf.networks.backbones import build_backbone


class Outputs(NamedTuple):
    """All float32. `known_logit` is zero where there is no such head."""

    logits: tf.Tensor
    features: tf.Tensor
    known_logit: tf.Tensor
    aligned: tf.Tensor  # What the discriminator judges: `features`, or those of an earlier layer.


@contextlib.contextmanager
def _dtype_policy(name: str) -> Iterator[None]:
    before = keras.config.dtype_policy()
    keras.config.set_dtype_policy(name)
    try:
        yield
    finally:
        keras.config.set_dtype_policy(before)


class Classifier(keras.layers.Layer):
    """`known_head` lists the widths of that head's hidden layers; None leaves the head out."""

    def __init__(self, settings: Settings, num_classes: int, known_head: Sequence[int] | None) -> None:
        super().__init__(name="classifier", dtype="float32")
        self.num_classes = num_classes
        with _dtype_policy(settings.precision):
            self.backbone = build_backbone(settings)
        self.feature_count = self.backbone.outputs[0].shape[-1]
        self.aligned_count = self.backbone.outputs[-1].shape[-1]
        self.class_head = keras.layers.Dense(num_classes, dtype="float32")
        self.class_head.build((None, self.feature_count))
        self.known_head = None
        if known_head is not None:
            with _dtype_policy("float32"):
                hidden = [keras.layers.Dense(width, "relu") for width in known_head]
                layers = [keras.Input((self.feature_count,)), *hidden, keras.layers.Dense(1)]
                self.known_head = keras.Sequential(layers)
        # 1 while the head is what known_score should come from; otherwise the softmax score serves.
        self.head_is_trusted = self.add_weight((), "zeros", trainable=False, name="head_is_trusted")
        self.built = True

    def call(self, images: tf.Tensor, training: bool = False) -> Outputs:
        rows = [tf.cast(row, tf.float32) for row in tf.nest.flatten(self.backbone(images, training=training))]
        features = rows[0]
        logits = self.class_head(features)
        known = tf.zeros_like(logits) if self.known_head is None else self.known_head(features)
        return Outputs(logits, features, known[:, 0], aligned=rows[-1])

    def frozen(self, images: tf.Tensor, weights: Sequence[tf.Tensor] | None = None) -> Outputs:
        """A pass on the batch's own statistics that leaves the moving averages alone.

        `weights` stand in for the trainable weights.
        """
        mapping = None if weights is None else list(zip(self.trainable_weights, weights, strict=True))
        with keras.StatelessScope(mapping):
            return self(images, training=True)
