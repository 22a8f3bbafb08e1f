"""What changes over a run: ramps, learning rates, and what is done once an epoch."""

import math
from collections.abc import Callable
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


class EveryEpoch(keras.callbacks.Callback):
    """Calls `action` when the step passes a multiple of `length`, and ends the model's warm-up."""

    def __init__(self, length: int, action: Callable[[], None]) -> None:
        super().__init__()
        self._length, self._action = length, action

    def on_train_begin(self, logs: Any = None) -> None:
        self.on_epoch_begin(0)

    def on_epoch_begin(self, epoch: int, logs: Any = None) -> None:
        # Another callback, such as BackupAndRestore, may have replaced the weights since training began.
        self._seen = self.model.steps_done()
        self.on_train_batch_end(0)

    def on_train_batch_end(self, batch: int, logs: Any = None) -> None:
        step = self.model.steps_done()
        if step // self._length > self._seen // self._length:
            self._action()
        self._seen = step
        self.model.set_warming_up(step < self.model.warm_up_steps)
