"""The head that scores an image as known. It ships with the classifier."""

import functools
from collections.abc import Callable

import keras
import tensorflow as tf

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
