"""The network that is trained and shipped: F, C and, for some methods, a head that scores 'known'."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import keras
import tensorflow as tf

from toor_tf.networks.precision import dtype_policy

# From the numbers of features and classes to a built layer, which maps features and class logits
# to the logit of 'known'.
HeadMaker = Callable[[int, int], keras.layers.Layer]


class MlpHead(keras.layers.Layer):
    def __init__(self, hidden_widths: tuple[int, ...], feature_count: int, num_classes: int) -> None:
        super().__init__()
        hidden = [keras.layers.Dense(width, "relu") for width in hidden_widths]
        self.network = keras.Sequential([keras.Input((feature_count,)), *hidden, keras.layers.Dense(1)])
        self.built = True

    def call(self, features: tf.Tensor, logits: tf.Tensor) -> tf.Tensor:
        return self.network(features)[:, 0]


def mlp_head(*hidden_widths: int) -> HeadMaker:
    return functools.partial(MlpHead, hidden_widths)


class Outputs(NamedTuple):
    """All float32. `known_logit` is zero where there is no such head."""

    logits: tf.Tensor
    features: tf.Tensor
    known_logit: tf.Tensor
    aligned: tf.Tensor  # What the discriminator judges: `features`, or those of an earlier layer.


class Classifier(keras.layers.Layer):
    """The backbone's first output is the features, and its last one is what the discriminator judges.

    `widths` are those of its outputs, which a functional model need not be told.
    """

    def __init__(
        self,
        backbone: keras.layers.Layer,
        num_classes: int,
        known_head: HeadMaker | None = None,
        widths: Sequence[int] | None = None,
    ) -> None:
        super().__init__(name="classifier", dtype="float32")
        self.backbone, self.num_classes = backbone, num_classes
        widths = widths or [output.shape[-1] for output in backbone.outputs]
        self.feature_count, self.aligned_count = widths[0], widths[-1]
        self.class_head = keras.layers.Dense(num_classes, dtype="float32")
        self.class_head.build((None, self.feature_count))
        with dtype_policy("float32"):
            self.known_head = known_head(self.feature_count, num_classes) if known_head else None
        # 1 while the head is what known_score should come from; otherwise the softmax score serves.
        self.head_is_trusted = self.add_weight((), "zeros", trainable=False, name="head_is_trusted")
        self.built = True

    def call(self, inputs: Any, training: bool = False) -> Outputs:
        rows = [tf.cast(row, tf.float32) for row in tf.nest.flatten(self.backbone(inputs, training=training))]
        features = rows[0]
        logits = self.class_head(features)
        known = tf.zeros_like(logits[:, 0]) if self.known_head is None else self.known_head(features, logits)
        return Outputs(logits, features, known, aligned=rows[-1])

    def unchanging(self, weights: Sequence[tf.Tensor] | None = None) -> keras.StatelessScope:
        """Passes in this scope leave the moving averages alone. `weights` replace the trainable ones."""
        return keras.StatelessScope(weights and list(zip(self.trainable_weights, weights, strict=True)))

    def frozen(self, inputs: Any, weights: Sequence[tf.Tensor] | None = None) -> Outputs:
        """A pass on the batch's own statistics, in the `unchanging` scope."""
        with self.unchanging(weights):
            return self(inputs, training=True)
