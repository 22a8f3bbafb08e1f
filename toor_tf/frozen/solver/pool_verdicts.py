"""Puts the decision function together, and applies it to the pool."""

import dataclasses
from typing import Protocol

import numpy as np

from toor_tf.frozen.solver.decision import ClassCuts, Decision, LinearHead, SoftmaxScore, Verdicts
from toor_tf.frozen.solver.extent import GuardedPool
from toor_tf.frozen.solver.index import PoolIndex
from toor_tf.frozen.solver.pooling import Pooling
from toor_tf.frozen.solver.vectors import map_rows

_CLEAR_MARGIN = (
    0.1  # By which the images of a clean pool pass their cuts, so that rounding can't reject them.
)


class DetectorOptions(Protocol):
    """The part of the solver's options that says where known_score comes from."""

    @property
    def detector(self) -> str: ...

    @property
    def temperature(self) -> float: ...

    @property
    def threshold(self) -> float | None: ...


def decide_pool(
    index: PoolIndex,
    head: LinearHead,
    detector: ClassCuts,
    guarded: GuardedPool,
    pooling: Pooling,
    options: DetectorOptions,
    *,
    is_clean: bool,
) -> tuple[Decision, Verdicts, np.ndarray]:
    """The decision function, its verdicts on the pool, and the pool's score for each class.

    For a pool that `is_clean`, all cuts are lowered until every image passes but the odd ones.
    """
    both = map_rows(lambda rows: np.hstack([detector.scores(rows), head.logits(rows)]), index.features)
    scores, logits = np.hsplit(both, 2)
    guard, distance = guarded
    decision, threshold = Decision(index.projection, head, detector, guard=guard), options.threshold
    if is_clean:
        is_usual = guard.strangeness(distance, decision.of_scores(scores, logits)) <= 1
        lowest = _lowest_but_odd(detector.margin(scores, logits)[is_usual])
        shortfall = np.float32(min(lowest - _CLEAR_MARGIN, 0))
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
    own = guard.applied(distance, decision.of_scores(scores, logits))
    return decision, *pooling.applied(decision, own, scores, logits)


def _lowest_but_odd(margins: np.ndarray) -> float:
    """The lowest margin that continues the tail of the others.

    The tail may reach as far below its first percentile as that lies below its tenth.
    """
    first, tenth = np.quantile(margins, [0.01, 0.1], method="higher")
    return float(margins[margins >= first - (tenth - first)].min())
