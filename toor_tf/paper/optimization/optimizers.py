"""The optimisers, and the moving average of the weights that they train."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import keras
import tensorflow as tf

from toor_tf.paper.optimization.schedules import LearningRate


@keras.saving.register_keras_serializable("toor_tf")
class FusedAdam(keras.optimizers.Optimizer):
    """Adam with decoupled decay of the kernels. Keras' own takes a dozen operations per weight."""

    def __init__(
        self, learning_rate: Any, decay: float = 0.0, beta_2: float = 0.999, epsilon: float = 1e-8
    ) -> None:
        super().__init__(learning_rate)
        self.decay, self.beta_1, self.beta_2, self.epsilon = decay, 0.9, beta_2, epsilon

    def get_config(self) -> dict[str, Any]:
        own = {"decay": self.decay, "beta_2": self.beta_2, "epsilon": self.epsilon}
        return {"learning_rate": super().get_config()["learning_rate"], **own}

    def build(self, variables: list[keras.Variable]) -> None:
        super().build(variables)
        self.momentums, self.velocities = self.add_optimizer_variables(variables, ["momentum", "velocity"])

    def update_step(self, gradient: tf.Tensor, variable: tf.Variable, learning_rate: tf.Tensor) -> None:
        index = self._get_variable_index(variable)  # Keras' documented hook for subclasses.
        if self.decay and variable.shape.rank > 1:
            self.assign(variable, variable * (1 - learning_rate * self.decay))
        count = tf.cast(self.iterations + 1, tf.float32)
        tf.raw_ops.ResourceApplyAdam(
            var=variable.handle,
            m=self.momentums[index].handle,
            v=self.velocities[index].handle,
            beta1_power=self.beta_1**count,
            beta2_power=self.beta_2**count,
            lr=learning_rate,
            beta1=self.beta_1,
            beta2=self.beta_2,
            epsilon=self.epsilon,
            grad=tf.convert_to_tensor(gradient),  # An embedding's gradient comes in slices.
        )


def orthogonalized(update: tf.Tensor, dtype: str) -> tf.Tensor:
    """Moves the singular values of a kernel-shaped update near 1, by Newton-Schulz iteration."""
    matrix = tf.reshape(update, [-1, update.shape[-1]])
    matrix = tf.cast(matrix / (tf.norm(matrix) + 1e-7), dtype)
    for _ in range(4):
        gram = tf.matmul(matrix, matrix, transpose_a=True)
        matrix = 3.4445 * matrix + matrix @ (2.0315 * gram @ gram - 4.775 * gram)
    return tf.reshape(tf.cast(matrix, tf.float32), update.shape)


class Muon(FusedAdam):
    """Orthogonalised Nesterov momentum (Jordan et al., 2024) for convolutions, Adam for the rest."""

    ADAM_RATE = 0.15  # Adam's learning rate, as a share of Muon's.

    def __init__(self, learning_rate: Any, decay: float, matrix_dtype: str) -> None:
        super().__init__(learning_rate, decay, beta_2=0.99)
        self.matrix_dtype = matrix_dtype

    def update_step(self, gradient: tf.Tensor, variable: tf.Variable, learning_rate: tf.Tensor) -> None:
        if variable.shape.rank != 4:
            super().update_step(gradient, variable, learning_rate * self.ADAM_RATE)
            return
        slot = self.momentums[self._get_variable_index(variable)]
        momentum = self.beta_1 * slot + gradient
        self.assign(slot, momentum)
        update = orthogonalized(gradient + self.beta_1 * momentum, self.matrix_dtype)
        self.assign(variable, variable * (1 - learning_rate * self.decay) - learning_rate * update)


class NesterovWithL2(keras.optimizers.SGD):
    def __init__(self, learning_rate: Any, decay: float) -> None:
        super().__init__(learning_rate, momentum=0.9, nesterov=True)
        self.decay = decay

    def update_step(self, gradient: tf.Tensor, variable: tf.Variable, learning_rate: tf.Tensor) -> None:
        if variable.shape.rank > 1:
            gradient += self.decay * variable
        super().update_step(gradient, variable, learning_rate)


@dataclasses.dataclass(frozen=True)
class OptimizerOptions:
    optimizer: str
    learning_rate: float
    schedule: str
    steps: int
    weight_decay: float
    precision: str


def network_optimizer(options: OptimizerOptions) -> keras.optimizers.Optimizer:
    rate = LearningRate(options.learning_rate, options.schedule, options.steps)
    if options.optimizer == "muon":
        return Muon(rate, options.weight_decay, "bfloat16" if "bfloat16" in options.precision else "float32")
    return {"adam": FusedAdam, "sgd": NesterovWithL2}[options.optimizer](rate, options.weight_decay)


def with_loss_scale(optimizer: keras.optimizers.Optimizer, precision: str) -> keras.optimizers.Optimizer:
    """Gives the optimiser a loss scale of its own under float16, whose gradients would underflow."""
    if precision != "mixed_float16" or isinstance(optimizer, keras.optimizers.LossScaleOptimizer):
        return optimizer
    return keras.optimizers.LossScaleOptimizer(optimizer)


class WeightAverage(keras.layers.Layer):
    """Its own weights are the averages, in the order of the originals."""

    def __init__(self, originals: Sequence[keras.Variable], decay: float) -> None:
        super().__init__(dtype="float32")
        self.decay = decay
        for original in originals:
            self.add_weight(original.shape, "zeros", original.dtype, trainable=False).assign(original)
        self.built = True

    def update(self, originals: Sequence[keras.Variable], step: keras.Variable) -> None:
        # Early on the decay is lower, or a short run would still hold its random start.
        count = tf.cast(step, tf.float32)
        decay = tf.minimum(self.decay, (1 + count) / (10 + count))
        for average, original in zip(self.weights, originals, strict=True):
            floating = keras.backend.is_float_dtype(original.dtype)
            average.assign(original + decay * (average - original) if floating else original)
