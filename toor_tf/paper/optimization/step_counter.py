"""Lets `fit` run ahead of an accelerator, for which every read of a tensor would make it wait."""

from typing import Any

import keras

from toor_tf.paper.optimization.loss_terms import Logs


def _on_host(logs: Logs) -> dict[str, Any]:
    return {name: value.numpy() if value.shape.rank else float(value) for name, value in logs.items()}


class StepCounter(keras.callbacks.Callback):
    """Within an epoch, it counts the steps on the host, and reads the device only at each refresh.

    Keras reads all logs after each step. On an accelerator it is therefore given those that were last read.
    """

    def __init__(self, step: keras.Variable, refresh_every: int, on_gpu: bool) -> None:
        super().__init__()
        self._step, self._refresh_every, self._on_gpu = step, refresh_every, on_gpu
        self.stop()

    def stop(self) -> None:
        self._in_epoch = False
        self._counted: int | None = None
        self._latest: Logs = {}

    def steps_done(self) -> int:
        return int(self._step.numpy()) if self._counted is None else self._counted

    def on_epoch_begin(self, epoch: int, logs: Any = None) -> None:
        # A call of several steps may take fewer, where a stream ends.
        self._in_epoch = self.model.steps_per_execution == 1

    def count(self, logs: Logs) -> dict[str, Any]:
        """Takes the logs of a step, and returns those for the callbacks."""
        if not self._in_epoch:
            return logs
        self._latest = logs
        if self._counted is not None and (self._counted + 1) % self._refresh_every:
            self._counted += 1
        else:
            self._counted, self._read = int(self._step.numpy()), _on_host(logs)
        return self._read if self._on_gpu else logs

    def on_epoch_end(self, epoch: int, logs: Any = None) -> None:
        logs.update(_on_host(self._latest))
        self.stop()
