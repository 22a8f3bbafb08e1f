"""Estimates zeta, the pool's unknown share, class by class.

Nothing here assumes that the pool's classes come in the labels' proportions. Two estimates of the known share
are joined: the sum of the images' probabilities, which runs low for large classes, and a comparison with
held-out labeled images, which runs high where other things look like the classes.
"""

from typing import NamedTuple

import numpy as np

from toor_tf.frozen.solver.nodes import FEWEST_RANKED, Nodes
from toor_tf.frozen.solver.source import PoolSource
from toor_tf.inputs.task import UNKNOWN
from toor_tf.storage.diagnosis import Diagnosis

# Quantiles of the labeled images' scores. Fewer unknown images pass the strict cuts, which are also noisier.
_LENIENT, _STRICT = np.linspace(0.1, 0.35, 8), np.linspace(0.3, 0.7, 8)
_FEWEST_LABELS, _FEWEST_A_CLASS = 8, 3  # Near copies count as one label.
_FEWEST_ANSWERS = 60  # That can stand in for those labels.
# By the lenient cuts: the known share from which the pool may be clean, and from which it is taken to be.
_MAYBE_CLEAN, _CLEAN = 0.8, 0.97
_LEAST_TRUE = 0.55  # The share of what passes for known that surely is. No label can expose look-alikes.
_LOOK_ALIKES = 0.05  # The share of the pool that may pass for known on top of that.
_ABOVE = 2.0  # How far the known share may lie above its estimate, in standard errors,
_ERROR_WITHOUT_LABELS = 0.25  # which are this large, in the logarithm, if no label can be held out.
_STRAYS = 0.02  # The share of the pool that may be known and yet pass no cut.
_WIDEST_RANGE = 0.6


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


def _compared_with_labels(
    nodes: Nodes, scores: np.ndarray, predicted: np.ndarray, expected: np.ndarray, counts: np.ndarray
) -> tuple[float, float, float]:
    """The known share by the lenient cuts and by the strict ones, and the latter's relative error."""
    weights = nodes.stands_for + nodes.answered
    sizes = np.tile(expected, (2, 1))  # A class without a held-out label keeps its expected size.
    for label in np.flatnonzero(counts):
        held, pool = nodes.own & nodes.held_out & (nodes.labels == label), predicted == label
        sizes[:, label] = [
            class_size(scores[held], scores[pool], weights[pool], q) for q in (_LENIENT, _STRICT)
        ]
    lenient, strict = sizes.sum(1)
    error = np.sqrt(sizes[1] ** 2 @ (1 / counts.clip(1))) / max(strict, 1e-9)
    return lenient / nodes.pool_size, strict / nodes.pool_size, error


def estimate_unknown_share(
    nodes: Nodes,
    scores: np.ndarray,
    predicted: np.ndarray,
    membership: np.ndarray,
    groups: np.ndarray,
    source: PoolSource,
) -> UnknownShare:
    """From each node's best score, likeliest class and probabilities, all without its own label.

    `groups` numbers the user's labeled images, so that near copies count once.
    """
    size, labels, held = nodes.pool_size, nodes.labels[nodes.own], nodes.held_out[nodes.own]
    counts = np.array([len(np.unique(groups[held & (labels == k)])) for k in range(nodes.num_classes)])
    needed = max(_FEWEST_LABELS, _FEWEST_A_CLASS * len(np.unique(labels[labels >= 0])))
    if counts.sum() < needed:
        counts[:] = 0  # The probabilities alone then serve, if adapting or answers have set them.
    informed = counts.any() or source is PoolSource.OTHER or nodes.answered.sum() >= _FEWEST_ANSWERS
    if size < FEWEST_RANKED or not informed:
        return UnknownShare(Diagnosis.TOO_FEW)
    if source is PoolSource.UNSURE:
        return UnknownShare(Diagnosis.FOREIGN)

    expected = nodes.stands_for @ (membership / membership.sum(1, keepdims=True).clip(1))
    expected += nodes.targets[nodes.answered, 0].sum(0)
    by_probability = expected.sum() / size
    lenient, strict, error = by_probability, by_probability, _ERROR_WITHOUT_LABELS
    if counts.any():
        lenient, strict, error = _compared_with_labels(nodes, scores, predicted, expected, counts)
    answers = nodes.labels[nodes.answered]
    bounds = np.sum(answers >= 0) / size, 1 - np.sum(answers == UNKNOWN) / size
    # Classes that are mistaken for each other are mistaken for other things too.
    accuracy = np.mean(predicted[nodes.own][held] == labels[held]) if counts.any() else 1
    least = _LEAST_TRUE * accuracy * min(by_probability, strict, 1) - _LOOK_ALIKES
    most = np.sqrt(by_probability * strict) * np.exp(_ABOVE * error) + _STRAYS
    most = 1 if lenient > _MAYBE_CLEAN else max(most, by_probability)
    share = np.clip(by_probability ** (2 / 3) * strict ** (1 / 3), least, most)
    low, zeta, high = (1 - np.clip([most, share, least], *bounds)).tolist()
    # With one class, keeping the whole pool is no answer at all.
    if lenient > _CLEAN and counts.any() and bounds[1] == 1 and nodes.num_classes > 1:
        return UnknownShare(Diagnosis.CLEAN, (0.0, high), 0.0)
    if high - low > _WIDEST_RANGE and source is not PoolSource.OTHER:
        return UnknownShare(Diagnosis.OVERLAPPING)
    return UnknownShare(Diagnosis.SEPARATED, (low, high), zeta)
