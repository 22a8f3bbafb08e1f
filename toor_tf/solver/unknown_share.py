"""Estimates zeta, by comparing the pool's scores with those of held-out labeled images."""

from typing import NamedTuple

import numpy as np

from toor_tf.inputs.answer_words import UNKNOWN
from toor_tf.solver.nodes import Nodes
from toor_tf.storage.diagnosis import Diagnosis

# Quantiles of the labeled images' scores. Fewer unknown images pass the strict cuts, which are also noisier.
_LENIENT, _STRICT = np.linspace(0.1, 0.35, 8), np.linspace(0.3, 0.7, 8)
_FEWEST_LABELS, _FEWEST_A_CLASS, _FEWEST_POOL = 8, 3, 20  # Near copies count as one label.
_CLEAN_NOISE = 0.8  # Over the root of the number of labels, the unknown share that 1 clean pool in 20 shows.
_LEAST_UNKNOWN = 0.03
_BELOW, _ABOVE = 2.0, 1.5  # How far the known share may lie from its estimate, in standard errors.
_LOOK_ALIKES = 0.06  # The share of the pool that may pass for known at any cut, unnoticed.
_STRAYS = 0.02  # The share of it that may be known and yet pass no cut.
_WIDEST_RANGE = 0.5
_RARE = 0.1  # Below this known share, a pool from another source would look the same.
_FEWEST_FOUND = 2.0  # Images. With fewer that match the labeled ones, nothing is estimated.


class UnknownShare(NamedTuple):
    diagnosis: Diagnosis
    zeta_range: tuple[float, float] | None = None
    zeta: float | None = None


def known_share(known: np.ndarray, pool: np.ndarray, weights: np.ndarray, quantiles: np.ndarray) -> float:
    """Above a cut that unknown images don't pass, the pool's share over the known images' share.

    Best-bin estimation takes the lowest such ratio, which with a few dozen known scores is mostly the
    luckiest. This pools several cuts.
    """
    cuts = np.quantile(known, quantiles, method="weibull")
    passing = np.average((pool[:, None] >= cuts).mean(1), weights=weights)
    return float(min(1.0, passing / (1 - quantiles).mean()))


def estimate_unknown_share(
    scores: np.ndarray, nodes: Nodes, groups: np.ndarray, found: float
) -> UnknownShare:
    """`scores` are the nodes', out of fold. `found` is how many unanswered images the classes' cuts keep."""
    held = nodes.fold[nodes.own] >= 0
    own_classes = len(np.unique(nodes.labels[nodes.own]))
    count, size = len(np.unique(groups[held])), nodes.stands_for.sum()
    if count < max(_FEWEST_LABELS, _FEWEST_A_CLASS * own_classes) or size < _FEWEST_POOL:
        return UnknownShare(Diagnosis.TOO_FEW)
    lenient, strict = (
        known_share(scores[nodes.own][held], scores, nodes.stands_for, cuts) for cuts in (_LENIENT, _STRICT)
    )
    answers = nodes.labels[~nodes.own]
    yes, no = (answers >= 0).sum(), (answers == UNKNOWN).sum()
    if strict * size + yes < _FEWEST_FOUND:
        return UnknownShare(Diagnosis.FOREIGN)

    def zeta(share: float) -> float:
        """Of the whole pool, from the known share of its unanswered images."""
        return float((no + (1 - np.clip(share, 0, 1)) * size) / (no + yes + size))

    error = np.sqrt(1 / count + 1 / size)
    # Where the ratio still falls from the lenient cuts to the strict ones, it would go on falling.
    falling = min(strict / max(lenient, 1e-9), 1)
    least = strict * np.exp(-_BELOW * error) * falling - _LOOK_ALIKES
    most = strict * np.exp(_ABOVE * error) + _STRAYS
    looks_clean = not no and 1 - lenient < max(_CLEAN_NOISE * error, _LEAST_UNKNOWN)
    # With one class, keeping the whole pool is no answer at all, so that takes a narrow range.
    if looks_clean and (nodes.num_classes > 1 or zeta(least) <= _WIDEST_RANGE):
        return UnknownShare(Diagnosis.CLEAN, (0.0, zeta(least)), 0.0)
    if zeta(least) - zeta(most) > _WIDEST_RANGE:
        return UnknownShare(Diagnosis.OVERLAPPING)
    share = max(min(strict, found / size), least)  # Both tend to count look-alikes.
    diagnosis = Diagnosis.RARE if zeta(share) > 1 - _RARE else Diagnosis.SEPARATED
    return UnknownShare(diagnosis, (zeta(most), zeta(least)), zeta(share))
