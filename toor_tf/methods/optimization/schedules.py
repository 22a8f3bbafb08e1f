"""Everything that changes with the step, as functions of the share of the run that is done."""

import math
from typing import Any

import keras
import tensorflow as tf

_DECAY_AT = 0.8  # Share of the run at which the `step` schedule drops: the paper's step 400,000 of 500,000.


def ramp(done: tf.Tensor, length: float) -> tf.Tensor:
    """exp(-5 (1 - x)^2), reaching 1 when `done` reaches `length`."""
    if not length:
        return tf.ones_like(done)
    return tf.exp(-5 * tf.square(1 - tf.minimum(done / length, 1)))


def reversal_coefficient(done: tf.Tensor, pretraining: float, length: float) -> tf.Tensor:
    """2 / (1 + exp(-10 x)) - 1, with x going from 0 to 1 over `length` once pre-training has ended."""
    if not length:
        return tf.ones_like(done)
    return 2 * tf.sigmoid(10 * tf.maximum(done - pretraining, 0) / length) - 1


@keras.saving.register_keras_serializable("toor_tf")
class LearningRate(keras.optimizers.schedules.LearningRateSchedule):
    """`step` is the paper's, `cosine` FixMatch's; `trapezoid` warms up, and falls over the last 70%."""

    def __init__(self, top: float, shape: str, steps: int) -> None:
        self._top, self._shape, self._steps = top, shape, steps

    def get_config(self) -> dict[str, Any]:
        return {"top": self._top, "shape": self._shape, "steps": self._steps}

    def __call__(self, step: tf.Tensor) -> tf.Tensor:
        step = tf.cast(step, tf.float32)
        done = tf.minimum(step / self._steps, 1)
        if self._shape == "step":
            return self._top * tf.where(step < round(_DECAY_AT * self._steps), 1.0, 0.2)
        if self._shape == "cosine":
            return self._top * tf.cos(7 * math.pi / 16 * done)
        warm_up = (step + 1) / min(100, self._steps / 10)
        return self._top * tf.minimum(tf.minimum(warm_up, 1), (1 - done) / 0.7 + 0.01)
