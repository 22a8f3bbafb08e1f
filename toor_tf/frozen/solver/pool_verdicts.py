"""Puts the decision function together, and applies it to the pool."""

import dataclasses
from typing import Protocol

import numpy as np

from toor_tf.frozen.solver.decision import ClassCuts, Decision, LinearHead, SoftmaxScore, Verdicts
from toor_tf.frozen.solver.index import PoolIndex
from toor_tf.frozen.solver.vectors import map_rows

_CLEAR_MARGIN = 0.1  # By which every image of a clean pool passes its cut, so that rounding can't reject it.


class DetectorOptions(Protocol):
    """The part of the solver's options that says where known_score comes from."""

    @property
    def detector(self) -> str: ...

    @property
    def temperature(self) -> float: ...

    @property
    def threshold(self) -> float | None: ...


def decide_pool(
    index: PoolIndex, head: LinearHead, detector: ClassCuts, options: DetectorOptions, *, is_clean: bool
) -> tuple[Decision, Verdicts, np.ndarray]:
    """The decision function, its verdicts on the pool, and the pool's score for each class.

    For a pool that `is_clean`, all cuts are lowered until every image passes.
    """
    both = map_rows(lambda rows: np.hstack([detector.scores(rows), head.logits(rows)]), index.features)
    scores, logits = np.hsplit(both, 2)
    decision, threshold = Decision(index.projection, head, detector), options.threshold
    if is_clean:
        shortfall = np.float32(min(detector.margin(scores, logits).min() - _CLEAR_MARGIN, 0))
        lowered = dataclasses.replace(detector, cuts=detector.cuts + shortfall)
        decision = dataclasses.replace(decision, detector=lowered)
    if options.detector == "softmax":
        softmax = SoftmaxScore(options.temperature)
        if threshold is None and len(index):  # It keeps as many pool images as the classes' cuts would.
            rejected = 1 - decision.of_scores(scores, logits).kept.mean()
            threshold = float(np.quantile(softmax.known_score(scores, logits), rejected)) - 1e-6
        decision = dataclasses.replace(decision, detector=softmax)
    if threshold is not None:
        decision = dataclasses.replace(decision, threshold=threshold)
    return decision, decision.of_scores(scores, logits), scores
