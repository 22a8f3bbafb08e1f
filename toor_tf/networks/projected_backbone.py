"""The transfer recipe's F: a pretrained encoder, then the projection that was fitted to the task."""

import keras
import tensorflow as tf

from toor_tf.networks.pretrained.encoder import build_encoder
from toor_tf.networks.pretrained.spec import EncoderSpec

# Unit vectors are stretched by this, so that their entries are of the size that optimisers expect.
FEATURE_NORM = 16.0


class ProjectedBackbone(keras.layers.Layer):
    """Takes normalised images, or the unit rows of a `FeatureSet` in their place."""

    def __init__(self, spec: EncoderSpec, width: int) -> None:
        super().__init__(dtype="float32")
        encoder = build_encoder(spec)
        self.encoder, self.unfreeze_upper = encoder.model, encoder.unfreeze_upper
        self.mean = self.add_weight((sum(encoder.parts),), "zeros", trainable=False, name="mean")
        self.matrix = self.add_weight((sum(encoder.parts), width), "zeros", trainable=False, name="matrix")
        self.built = True

    @property
    def layers(self) -> list[keras.layers.Layer]:
        return [self.encoder]

    def call(self, inputs: tf.Tensor, training: bool = False) -> tf.Tensor:
        if inputs.shape.rank > 2:
            inputs = tf.math.l2_normalize((self.encoder(inputs) - self.mean) @ self.matrix, 1)
        return FEATURE_NORM * inputs
