"""The detector that learns to tell labeled images from pool images.

Known classes occur on both sides and unknown ones in the pool alone, so the head can only win by
recognising the unknown ones. It is then examined on images that it never learnt from: validation
images, which are all known, against a held-out slice of the pool.
"""

import enum

import numpy as np
import tensorflow as tf
from scipy import stats

from toor_tf.images.image_set import ImageSet
from toor_tf.networks.classifier import Outputs
from toor_tf.optimization.replicas import global_mean

HIDDEN_WIDTHS = (128,)
LOSS_WEIGHT = 0.5  # More detects a little better and classifies a little worse.
_SAMPLE = 2000  # The most images on each side of an examination.
_FEWEST = 20
_SIGNIFICANCE = 0.01
_MOST_BLUR = 0.15
_MOST_UNKNOWN = 0.85
_FOREIGN_MARGIN = 0.1  # A foreign pool's estimate wanders near the limit, and a dip must not earn trust.
_LEAST_AUROC = 0.9


class Finding(enum.Enum):
    """The values are stored in checkpoints."""

    PENDING = 0
    SEPARATED = 1
    CLEAN = 2
    OVERLAPPING = 3
    FOREIGN = 4
    TOO_FEW = 5

    @property
    def reliable(self) -> bool:
        return self in (Finding.SEPARATED, Finding.CLEAN)

    @property
    def falls_back(self) -> bool:
        return not self.reliable and self is not Finding.PENDING

    @property
    def ranks_by_head(self) -> bool:
        return self is Finding.SEPARATED

    @property
    def message(self) -> str:
        return _MESSAGES[self]


_FALLBACK = " Training fell back to the softmax score, and the share of unknown images is not estimated."
_MESSAGES = {
    Finding.PENDING: "The run was too short to examine the detector. The whole pool counted as known.",
    Finding.SEPARATED: "Part of the pool stands clearly apart from the known classes.",
    Finding.CLEAN: "Nothing in the pool stands apart from the known classes, so all of it counted as known. "
    "Unknown classes that look just like known ones would go unnoticed.",
    Finding.OVERLAPPING: "The detector can't tell known from unknown here: the pool differs from the labeled "
    "images, but with no clear boundary. It may hold look-alike classes, or just look different." + _FALLBACK,
    Finding.FOREIGN: "The detector can't tell known from unknown here: hardly any of the pool resembles the "
    "labeled images. It comes from another source, or holds almost no known class." + _FALLBACK,
    Finding.TOO_FEW: "The detector can't tell known from unknown here: there are too few validation or pool "
    "images to examine it." + _FALLBACK,
}


def _held_out_stride(pool_size: int) -> int:
    return max(4, pool_size // _SAMPLE)


def loss(labeled: tf.Tensor, pool: tf.Tensor, pool_index: tf.Tensor, pool_size: int) -> tf.Tensor:
    """Balanced cross-entropy of the head's logits, without the held-out slice of the pool."""
    taught = tf.cast(pool_index % _held_out_stride(pool_size) != 0, tf.float32)
    return (global_mean(tf.nn.softplus(-labeled)) + global_mean(tf.nn.softplus(pool), taught)) / 2


def calibration_sets(validation: ImageSet, pool: ImageSet) -> tuple[ImageSet, ImageSet]:
    spread = np.linspace(0, len(validation) - 1, min(len(validation), _SAMPLE)).astype(int)
    return validation.subset(spread), pool.subset(np.arange(0, len(pool), _held_out_stride(len(pool))))


def unknown_share(known: np.ndarray, pool: np.ndarray) -> float:
    """Best-bin estimation (Garg et al., 2021), from the scores of known images and of pool images.

    Above a cut that no unknown image passes, the pool's share over the known images' share is
    1 - zeta. The cut with the lowest upper confidence bound on that ratio is taken.
    """
    cuts = np.quantile(known, np.linspace(0, 0.9, 46))
    known_above, pool_above = ((scores[:, None] >= cuts).mean(0) for scores in (known, pool))
    slack = 1.36 * (len(known) ** -0.5 + len(pool) ** -0.5)  # The DKW bound at 95%, on each side.
    best = np.argmin((pool_above + slack) / known_above)
    return float(max(0, 1 - pool_above[best] / known_above[best]))


def examine(known_outputs: Outputs, pool_outputs: Outputs, before: Finding) -> tuple[Finding, float]:
    """What the head's scores show, and the share of the pool that they put outside the known classes.

    `before` is the finding of the last examination.
    """
    known, pool = known_outputs.known_logit, pool_outputs.known_logit
    if min(len(known), len(pool)) < _FEWEST:
        return Finding.TOO_FEW, 0.0
    if stats.ks_2samp(pool, known, alternative="greater", method="asymp").pvalue > _SIGNIFICANCE:
        # The test can miss a share of about 1.5 times this, so small samples prove nothing clean.
        blur = np.sqrt(1 / len(known) + 1 / len(pool))
        return Finding.CLEAN if blur <= _MOST_BLUR else Finding.TOO_FEW, 0.0
    share = unknown_share(known, pool)
    if share > _MOST_UNKNOWN - _FOREIGN_MARGIN * (before is Finding.FOREIGN):
        return Finding.FOREIGN, share
    # Against the whole pool the head's AUROC is 1/2 + zeta (A - 1/2), with A that against the unknown part.
    auroc = stats.mannwhitneyu(known, pool).statistic / (len(known) * len(pool))
    standard_error = np.sqrt((1 / len(known) + 1 / len(pool)) / 12)
    if auroc + standard_error < 0.5 + share * (_LEAST_AUROC - 0.5):
        return Finding.OVERLAPPING, share
    return Finding.SEPARATED, share
