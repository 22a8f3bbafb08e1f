"""The verdict and the scores of every pool image: the content of pool.csv."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from toor_tf.storage.spreadsheet import write_csv

VERDICTS = ("in_distribution", "recyclable", "discarded")
IN_DISTRIBUTION, RECYCLABLE, DISCARDED = range(3)
SCORES = ("confidence", "known_score", "domain_score", "class_score", "transferability")
COLUMNS = ("image", "verdict", "predicted_class", *SCORES, "true_class", "group", "answer")
# A manifest's xmin and the like mean "crop to this", and this table may be given back as a manifest.
SUBJECT_COLUMNS = ("subject_xmin", "subject_ymin", "subject_xmax", "subject_ymax")
_DEFAULT_LOST = 5  # Per cent of the known images.


def recall_cut(known_scores: Sequence[float] | np.ndarray) -> float:
    """The highest score that at least 95% of the known images reach, from their scores or percentiles."""
    return float(np.percentile(known_scores, _DEFAULT_LOST, method="lower"))


@dataclasses.dataclass(frozen=True)
class PoolTable:
    """One array entry per pool image. Methods without a bank leave w_d, w_c and w None."""

    verdict: np.ndarray  # Indices into VERDICTS.
    predicted_class: np.ndarray  # Indices into the classes.
    confidence: np.ndarray
    known_score: np.ndarray
    threshold: float | None = None  # The known_score above which an image is in distribution.
    domain_score: np.ndarray | None = None
    class_score: np.ndarray | None = None
    transferability: np.ndarray | None = None
    latest_score: np.ndarray | None = None  # The softmax score of the last visit, not smoothed.
    estimated_zeta: float | None = None
    zeta_range: tuple[float, float] | None = None
    detector: str | None = None  # What known_score comes from, for methods that split the pool.
    reliable: bool = True  # False where the detector found that it can't tell.
    message: str = ""

    @classmethod
    def without_bank(
        cls,
        predicted_class: np.ndarray,
        confidence: np.ndarray,
        known_score: np.ndarray,
        used: np.ndarray | None,
        cut: float | None,
    ) -> "PoolTable":
        """In distribution are the images that the method `used`, or, if it selects none, those from `cut`."""
        verdict = np.where(known_score >= cut if used is None else used, IN_DISTRIBUTION, DISCARDED)
        zeta = None if used is None else float(1 - used.mean())
        return cls(verdict, predicted_class, confidence, known_score, cut, estimated_zeta=zeta)

    def shares(self) -> dict[str, float]:
        return {name: float(np.mean(self.verdict == code)) for code, name in enumerate(VERDICTS)}

    @property
    def found(self) -> np.ndarray:
        """For each image its class, or -1 if it is of none."""
        return np.where(self.verdict == IN_DISTRIBUTION, self.predicted_class, -1)

    def columns(
        self,
        names: Sequence[str],
        classes: Sequence[str],
        truth: Sequence[str] | None,
        groups: np.ndarray | None = None,
        unknown: str = "unknown",
    ) -> dict[str, list[Any]]:
        """The columns of pool.csv, in its order. What is not known is None.

        Args:
            names: Of the pool's images.
            classes: The class names.
            truth: The images' true classes, if they are known.
            groups: Each image's group, counted from 0, or negative for none. The column counts from 1.
            unknown: The answer for an image that is of none of the classes.
        """
        blank: list[Any] = [None] * len(names)
        scores = [getattr(self, score) for score in SCORES]
        answers = [*classes, unknown]
        columns = [
            list(names),
            [VERDICTS[code] for code in self.verdict.tolist()],
            [classes[index] for index in self.predicted_class.tolist()],
            *(list(blank) if score is None else score.tolist() for score in scores),
            list(blank if truth is None else truth),
            blank if groups is None else [group + 1 if group >= 0 else None for group in groups.tolist()],
            [answers[index] for index in self.found.tolist()],
        ]
        return dict(zip(COLUMNS, columns, strict=True))


def rounded_boxes(boxes: np.ndarray) -> list[list[float]]:
    """Each box's edges as they are shown to users. The cache keeps no more digits than these."""
    return np.asarray(boxes, float).clip(0, 1).round(3).tolist()


def write_pool_csv(target: Path, columns: Mapping[str, Sequence[Any]]) -> None:
    write_csv(target, list(columns), zip(*columns.values(), strict=True))
