"""The network in the transfer recipe's checkpoints, as earlier releases wrote them. It is only exported.

Those releases put a projection, a linear class head and a known head on the pretrained encoder, and stored
all weights in one list. The layers here are made in the order that gives that list.
"""

import dataclasses
from collections.abc import Sequence

import keras
import tensorflow as tf

from toor_tf.config.settings import Settings
from toor_tf.networks.classifier import Outputs, mlp_head
from toor_tf.networks.precision import dtype_policy
from toor_tf.networks.pretrained.encoder import build_encoder
from toor_tf.networks.pretrained.spec import EncoderSpec
from toor_tf.paper import method_class

_FEATURE_NORM = 16.0  # The length of each block of the projected features.
_GRAPH_HEAD_WIDTH = 256


class ProjectedEncoder(keras.layers.Layer):
    def __init__(self, spec: EncoderSpec, widths: Sequence[int]) -> None:
        super().__init__(dtype="float32")
        encoder, self._widths = build_encoder(spec), tuple(widths)
        self.encoder = encoder.model
        shape = sum(encoder.parts), sum(widths)
        self.mean = self.add_weight(shape[:1], "zeros", trainable=False)
        self.matrix = self.add_weight(shape, "zeros", trainable=False)
        self.offset = self.add_weight(shape[1:], "zeros", trainable=False) if widths[1:] else 0.0
        self.built = True

    @property
    def layers(self) -> list[keras.layers.Layer]:
        return [self.encoder]

    def call(self, images: tf.Tensor) -> tf.Tensor:
        blocks = tf.split((self.encoder(images) - self.mean) @ self.matrix + self.offset, self._widths, 1)
        return _FEATURE_NORM * tf.concat([tf.math.l2_normalize(block, 1) for block in blocks], 1)


class ProjectedClassifier(keras.layers.Layer):
    """Stands in for `Classifier` in inference. `widths` are those of the blocks of projected features."""

    def __init__(self, settings: Settings, num_classes: int, widths: Sequence[int]) -> None:
        super().__init__(dtype="float32")
        spec = dataclasses.replace(settings.pick(EncoderSpec), flip_averaging=False)  # It averaged later on.
        self.backbone = ProjectedEncoder(spec, widths)
        self.feature_count = sum(widths)
        self.class_head = keras.layers.Dense(num_classes, dtype="float32")
        self.class_head.build((None, self.feature_count))
        by_graph = (settings.method, settings.detector) == ("toor", "graph")
        head = (
            mlp_head(_GRAPH_HEAD_WIDTH)
            if by_graph
            else method_class(settings.method).known_head(settings.detector)
        )
        with dtype_policy("float32"):
            self.known_head = head(self.feature_count, num_classes) if head else None
        self.head_is_trusted = self.add_weight((), "zeros", trainable=False)
        self.built = True

    def call(self, images: tf.Tensor) -> Outputs:
        features = self.backbone(images)
        logits = self.class_head(features)
        known = tf.zeros_like(logits[:, 0]) if self.known_head is None else self.known_head(features, logits)
        return Outputs(logits, features, known, aligned=features)
