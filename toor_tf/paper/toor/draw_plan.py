"""Which pool images the stream counts as rejected (OOD), as weights so that a checkpoint holds it."""

import dataclasses
import math

import keras
import numpy as np

from toor_tf.paper.streams.draws import HELD_PERIODS, UnevenDraws
from toor_tf.paper.toor.visit_log import MOST_STEPS_PER_EXECUTION


@dataclasses.dataclass(frozen=True)
class DrawOptions:
    rejected_share: float
    unlabeled_batch: int
    refresh_every: int
    seed: int


class DrawPlan(keras.layers.Layer):
    def __init__(self, options: DrawOptions, size: int) -> None:
        super().__init__(name="draw_plan", dtype="float32")
        self.period = math.ceil(MOST_STEPS_PER_EXECUTION / options.refresh_every) * options.refresh_every
        self._draws = UnevenDraws(
            size, options.unlabeled_batch, options.rejected_share, self.period, options.seed
        )
        self.rejected = self.add_weight((HELD_PERIODS, size), "zeros", trainable=False, name="rejected")
        self.built = True

    def draws(self) -> UnevenDraws:
        """The sampler that all streams share, brought up to date with the weights."""
        self._draws.follow(self.rejected.numpy() > 0)
        return self._draws

    def set_next_period(self, step: int, rejected: np.ndarray) -> None:
        """Sets the rejected images of the period after this step's. Call it as a period begins."""
        verdicts = self.rejected.numpy()
        verdicts[(step // self.period + 1) % HELD_PERIODS] = rejected
        self.rejected.assign(verdicts)
        self.draws()
