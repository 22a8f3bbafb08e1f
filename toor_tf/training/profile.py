"""Captures a TensorBoard profile of a run's first ordinary steps."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import tensorflow as tf


class Profile:
    def __init__(self, folder: Path | None, steps: int) -> None:
        self._folder, self._steps_left, self._running = folder, steps, False

    @property
    def wanted(self) -> bool:
        return self._folder is not None and self._steps_left > 0

    @contextlib.contextmanager
    def capturing(self, step: int, count: int) -> Iterator[None]:
        if not self._running:
            tf.profiler.experimental.start(str(self._folder))
            self._running = True
        with tf.profiler.experimental.Trace("train", step_num=step, _r=1):
            yield
        self._steps_left -= count
        if not self.wanted:
            self.close()

    def close(self) -> None:
        if self._running:
            self._running = False
            tf.profiler.experimental.stop()
