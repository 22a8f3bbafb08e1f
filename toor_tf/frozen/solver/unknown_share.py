"""Estimates zeta, the pool's unknown share, class by class.

Nothing here assumes that the pool's classes come in the labels' proportions, or that the labels are a fair
sample of them. The known share lies between the sum of the images' probabilities, which runs low for large
classes, and the share that passes the cuts, which runs high for small ones.
"""

from typing import NamedTuple

import numpy as np

from toor_tf.frozen.solver.nodes import FEWEST_RANKED, Nodes
from toor_tf.frozen.solver.precision import Calibration, PrecisionCurves
from toor_tf.frozen.solver.source import PoolSource
from toor_tf.inputs.task import UNKNOWN
from toor_tf.storage.diagnosis import Diagnosis

_QUANTILES = np.linspace(
    0.1, 0.35, 8
)  # Of the labeled images' scores, at which the pool is compared with them.
_FEWEST_LABELS, _FEWEST_A_CLASS = 8, 3  # Near copies count as one label.
_FEWEST_ANSWERS = 60  # That can stand in for those labels.
# By that comparison: the known share from which the pool may be clean, and from which it is taken to be.
_MAYBE_CLEAN, _CLEAN = 0.8, 0.97
# Some kinds of a class rank among other things, the more so under picked labels. So the known share's upper
# end is raised by a factor, which grows with the labels' stretch, and then by a part of the pool.
_UNSEEN, _UNSEEN_BY_STRETCH, _UNSEEN_PART = 1.1, 0.3, 0.1
_MARGIN = 0.02  # The part of the pool by which its lower end is lowered.
_WIDEST_RANGE = 0.8


class UnknownShare(NamedTuple):
    diagnosis: Diagnosis
    zeta_range: tuple[float, float] | None = None  # None, like zeta, where the labels can't support one.
    zeta: float | None = None

    def without(self, archived: np.ndarray, pool_size: int) -> "UnknownShare":
        """For the pool alone, where the `archived` answers were counted with it."""
        if not len(archived) or self.zeta is None or self.zeta_range is None:
            return self
        unknown = np.array([self.zeta, *self.zeta_range]) * (pool_size + len(archived)) - np.sum(
            archived == UNKNOWN
        )
        zeta, low, high = (unknown / max(pool_size, 1)).clip(0, 1).tolist()
        return self._replace(zeta=zeta, zeta_range=(low, high))


def class_size(held_out: np.ndarray, pool: np.ndarray, weights: np.ndarray, quantiles: np.ndarray) -> float:
    """The pool images above a cut that other things don't pass, over the share of the class that passes it.

    Best-bin estimation takes the lowest such ratio, which with ten held-out scores is mostly the luckiest.
    This pools several cuts.
    """
    cuts = np.quantile(held_out, quantiles, method="weibull")
    return float(weights @ (pool[:, None] >= cuts).mean(1) / (1 - quantiles).mean())


def _share_like_the_labels(
    nodes: Nodes, scores: np.ndarray, predicted: np.ndarray, expected: np.ndarray, counts: np.ndarray
) -> float:
    """The share of the pool that scores as held-out labels do. Other classes keep their expected size."""
    weights, sizes = nodes.stands_for + nodes.answered, expected.copy()
    for label in np.flatnonzero(counts):
        held, pool = nodes.own & nodes.held_out & (nodes.labels == label), predicted == label
        sizes[label] = class_size(scores[held], scores[pool], weights[pool], _QUANTILES)
    return float(sizes.sum() / nodes.pool_size)


def _known_range(curves: PrecisionCurves, pool_size: float) -> tuple[float, float]:
    """Half of the classes' errors is taken to be common to them, and the other half to average out."""
    least, median, most = curves.sizes.sum(1) / pool_size
    power = (1 + np.count_nonzero(curves.sizes[1]) ** -0.5) / 2
    unseen = _UNSEEN + _UNSEEN_BY_STRETCH * np.clip(curves.coverage.stretch - 0.5, 0, 2.5)
    return median * (least / median) ** power - _MARGIN, median * (
        most / median
    ) ** power * unseen + _UNSEEN_PART


def estimate_unknown_share(
    nodes: Nodes,
    scores: np.ndarray,
    predicted: np.ndarray,
    calibration: Calibration,
    groups: np.ndarray,
    source: PoolSource,
) -> UnknownShare:
    """From each node's scores and likeliest class, both without its own label.

    `groups` numbers the user's labeled images, so that near copies count once.
    """
    size, labels, held = nodes.pool_size, nodes.labels[nodes.own], nodes.held_out[nodes.own]
    counts = np.array([len(np.unique(groups[held & (labels == k)])) for k in range(nodes.num_classes)])
    needed = max(_FEWEST_LABELS, _FEWEST_A_CLASS * len(np.unique(labels[labels >= 0])))
    if counts.sum() < needed:
        counts[:] = 0  # The probabilities alone then serve, if adapting or answers have set them.
    informed = counts.any() or source is PoolSource.OTHER or nodes.answered.sum() >= _FEWEST_ANSWERS
    if size < FEWEST_RANKED or not informed or not nodes.taught.any():
        return UnknownShare(Diagnosis.TOO_FEW)

    membership = calibration.membership(scores)
    passes = (scores > calibration.cuts) & (predicted[:, None] == np.arange(nodes.num_classes))
    expected = nodes.stands_for @ (membership / membership.sum(1, keepdims=True).clip(1) + passes) / 2
    expected += nodes.targets[nodes.answered, 0].sum(0)
    alike = _share_like_the_labels(nodes, scores.max(1), predicted, expected, counts) if counts.any() else 0
    share, (least, most) = expected.sum() / size, _known_range(calibration.curves, size)
    least, most = min(least, share), 1 if alike > _MAYBE_CLEAN else max(most, share)
    answers = nodes.labels[nodes.answered]
    bounds = np.sum(answers >= 0) / size, 1 - np.sum(answers == UNKNOWN) / size
    low, zeta, high = (1 - np.clip([most, share, least], *bounds)).tolist()
    # With one class, keeping the whole pool is no answer at all.
    if alike > _CLEAN and bounds[1] == 1 and nodes.num_classes > 1:
        return UnknownShare(Diagnosis.CLEAN, (0.0, high), 0.0)
    if high - low > _WIDEST_RANGE and source is not PoolSource.OTHER:
        return UnknownShare(Diagnosis.OVERLAPPING)
    return UnknownShare(Diagnosis.SEPARATED, (low, high), zeta)
