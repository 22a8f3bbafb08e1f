"""The paper's discriminator D."""

import keras
import tensorflow as tf

DROPOUT = 0.5  # The share of hidden units that are dropped.


class Discriminator(keras.layers.Layer):
    """Two ReLU layers with dropout, then the logit of 'labeled or in distribution'.

    With several `heads` it has a logit for each class, which aligns the features class by class.
    """

    def __init__(self, feature_count: int, width: int, dtype: str, heads: int = 1) -> None:
        super().__init__(name="discriminator", dtype=dtype)
        self.hidden = [keras.layers.Dense(width, "relu", dtype=dtype) for _ in range(2)]
        self.last = keras.layers.Dense(heads, dtype="float32")
        for layer, inputs in zip([*self.hidden, self.last], (feature_count, width, width), strict=True):
            layer.build((None, inputs))
        self.built = True

    def call(
        self, features: tf.Tensor, dropout_seed: tf.Tensor | None = None, classes: tf.Tensor | None = None
    ) -> tf.Tensor:
        """Dropout is on when it gets a seed, so a step's draws follow from the step's number.

        `classes`, a distribution per image, mixes the heads if there are several.
        """
        for number, layer in enumerate(self.hidden):
            features = layer(features)
            if dropout_seed is not None:
                kept = tf.random.stateless_uniform(tf.shape(features), dropout_seed + number) >= DROPOUT
                features *= tf.cast(kept, features.dtype) / (1 - DROPOUT)
        logits = self.last(features)
        if self.last.units == 1:
            return logits[:, 0]
        return tf.reduce_sum(logits * tf.stop_gradient(tf.cast(classes, logits.dtype)), 1)
