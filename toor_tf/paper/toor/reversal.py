"""The gradient reversal layer, through which F raises the loss that D lowers."""

from collections.abc import Callable
from typing import Any

import keras
import tensorflow as tf


@keras.saving.register_keras_serializable("toor_tf")
class GradientReversal(keras.layers.Layer):
    """Passes its input on unchanged, and multiplies the gradient by -`strength` on the way back.

    The layers after it learn to lower a loss, while the layers before it learn to raise that loss
    (Ganin and Lempitsky, 2015).

    Args:
        strength: The factor of the reversed gradient.
        **kwargs: The arguments of any Keras layer, such as `name`.

    Call arguments:
        inputs: A floating-point tensor of any shape.
        strength: A number, scalar tensor or variable that replaces the layer's own, for a schedule.

    Example:

    ```python
    domain = keras.layers.Dense(1)(toor_tf.GradientReversal(0.1)(features))
    ```
    """

    def __init__(self, strength: float = 1.0, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.strength, self.supports_masking, self.built = strength, True, True

    def __call__(self, inputs: tf.Tensor, strength: Any = None, **kwargs: Any) -> tf.Tensor:
        # Keras would refuse a plain number as a positional argument.
        return super().__call__(inputs, **kwargs, **({} if strength is None else {"strength": strength}))

    def call(self, inputs: tf.Tensor, strength: Any = None) -> tf.Tensor:
        factor = tf.cast(self.strength if strength is None else strength, inputs.dtype)

        @tf.custom_gradient
        def reverse(values: tf.Tensor) -> tuple[tf.Tensor, Callable[[tf.Tensor], tf.Tensor]]:
            return tf.identity(values), lambda gradient: -factor * gradient

        return reverse(inputs)

    def compute_output_shape(self, inputs_shape: tuple[int | None, ...]) -> tuple[int | None, ...]:
        return inputs_shape

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {"strength": self.strength}
