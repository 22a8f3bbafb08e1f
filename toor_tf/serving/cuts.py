"""Where on the scale of known_score an image stops counting as known."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from toor_tf.solver.decision import KNOWN_CUT

_DEFAULT_KEPT = 0.95


def percentiles(known_scores: Sequence[float] | np.ndarray) -> list[float]:
    """Each whole percentile of the scores of known images. An export keeps them, to cut at any share."""
    return np.percentile(known_scores, np.arange(101), method="lower").tolist()


def recall_cut(known_percentiles: Sequence[float], keep_known: float = _DEFAULT_KEPT) -> float:
    """The highest score that at least the share `keep_known` of the known images reach."""
    return known_percentiles[int(round(100 * (1 - keep_known), 6))]


def usable_threshold(threshold: float | None, known_percentiles: Sequence[float]) -> float:
    """The score to put on 0.5: the run's own threshold, or else just under the 95% cut.

    A run has no threshold if it had no pool or if its method sets none. A threshold of 0, as in a pool
    without unknown images, says nothing about where they would lie.
    """
    if threshold is None or not 0 < threshold < 1:
        threshold = float(np.nextafter(np.float32(recall_cut(known_percentiles)), np.float32(0)))
    return float(np.clip(np.float32(threshold), 1e-30, np.nextafter(np.float32(1), np.float32(0))))


def centred(scores: Any, threshold: float, ops: Any = np) -> Any:
    """Stretches float32 scores on each side of `threshold`, so that it lands on 0.5.

    The order of the scores stays, and so do 0 and 1. `ops` is NumPy, or `keras.ops` for tensors.
    """
    below = ops.minimum(scores * (KNOWN_CUT / threshold), KNOWN_CUT)
    above = KNOWN_CUT + (scores - threshold) * (KNOWN_CUT / (1 - threshold))
    just_above = float(np.nextafter(np.float32(KNOWN_CUT), np.float32(1)))
    return ops.where(scores > threshold, ops.clip(above, just_above, 1.0), below)


def uncentred(scores: np.ndarray, threshold: float) -> np.ndarray:
    """The scores that `centred` turns into these."""
    return np.interp(scores, [0, KNOWN_CUT, 1], [0, threshold, 1])
