"""The base class of the detectors, which split the pool into ID and OOD images."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import keras
import numpy as np
import tensorflow as tf

from toor_tf.networks.classifier import HeadMaker, Outputs
from toor_tf.paper.optimization.loss_terms import Terms
from toor_tf.paper.options import Sets
from toor_tf.paper.streams.batches import Batch
from toor_tf.paper.streams.examples import Inputs
from toor_tf.storage.diagnosis import Diagnosis

_BINS = 256  # Of the scores' histogram.
Inspect = Callable[[Inputs], Outputs]  # The network in inference mode.


def otsu_threshold(scores: np.ndarray) -> float:
    """The cut with the most variance between its two sides. Equal scores all lie above it."""
    low, high = float(scores.min()), float(scores.max())
    if high - low < 1e-6:
        return low - 1e-6
    counts, edges = np.histogram(scores.astype(np.float64), _BINS, (low, high))
    below = np.cumsum(counts)[:-1] / len(scores)
    moments = np.cumsum(counts * (edges[:-1] + edges[1:]) / 2) / len(scores)
    between = (moments[-1] * below - moments[:-1]) ** 2 / (below * (1 - below))
    best = np.flatnonzero(between >= between.max() * (1 - 1e-9))  # A run of empty bins ties.
    return float(edges[1:][best].mean())


@dataclasses.dataclass(frozen=True)
class DetectorOptions:
    threshold_mode: str
    threshold: float
    rejected_share: float = 1.0


class PoolScores(NamedTuple):
    """A detector's present score for each pool image, and its threshold."""

    known_score: np.ndarray  # 0 to 1.
    threshold: float  # An image above it is in distribution.
    ranked_by: str = "softmax"  # The scores' source. With a detector's name, the export uses its head.
    diagnosis: Diagnosis | None = None  # None for a detector that is not calibrated.
    fallback: str = ""  # For the user: what is done while the diagnosis is unreliable.


class Detector(keras.layers.Layer):
    """Scores each pool image as known, and sets the threshold. Only `read` must be defined."""

    def __init__(self, options: DetectorOptions, sets: Sets) -> None:
        super().__init__(name="detector", dtype="float32")
        self.options, self.sets = options, sets
        self.add_state()
        self.built = True

    @staticmethod
    def head() -> HeadMaker | None:
        """The head that it adds to the classifier."""
        return None

    def add_state(self) -> None:
        """Creates the weights that hold its state."""

    def terms(
        self, known_logit: tf.Tensor, batch: Batch, in_distribution: tf.Tensor, done: tf.Tensor
    ) -> Terms:
        """The losses that train its head, given the batch's ID mask and the share of the run done."""
        return {}

    def trusts_split(self) -> tf.Tensor | float:
        """0.0 while it has fallen back to the softmax score, else 1.0. Runs inside the step."""
        return 1.0

    def observe(self, indices: np.ndarray, head_score: tf.Tensor, momentum: float) -> None:
        """Takes its head's scores from one visit each to distinct images."""

    def calibrate(self, inspect: Inspect) -> None:
        """Checks its scores on held-out images. This is called twenty times in a run."""

    def read(self, confidence: np.ndarray) -> PoolScores:
        """Scores the pool. `confidence` is the bank's smoothed softmax score."""
        raise NotImplementedError

    def uncalibrated_cut(self, scores: np.ndarray) -> float:
        return self.options.threshold if self.options.threshold_mode == "fixed" else otsu_threshold(scores)
