"""Accuracy and how far it can be trusted, per-class figures, and the confusion matrix."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from toor_tf.serving.curves import Curves

_Z = 1.959964  # Of a two-sided 95% interval.


def accuracy_interval(accuracy: float, count: float) -> tuple[float, float]:
    """Wilson's 95% interval for an accuracy measured on `count` independent images."""
    pull = _Z**2 / count
    centre = (accuracy + pull / 2) / (1 + pull)
    reach = _Z * math.sqrt((accuracy * (1 - accuracy) + pull / 4) / count) / (1 + pull)
    return max(centre - reach, 0.0), min(centre + reach, 1.0)


def effective_count(weights: np.ndarray, groups: np.ndarray) -> float:
    """How many independent images a weighted mean is worth, if those of a group are right or wrong together.

    This is Kish's effective sample size, over the groups.
    """
    totals = np.bincount(np.unique(groups, return_inverse=True)[1], weights)
    return float(totals.sum() ** 2 / (totals**2).sum())


def accuracy_text(accuracy: float, count: int, interval: Sequence[float] | None = None) -> str:
    low, high = interval or accuracy_interval(accuracy, count)
    return f"{accuracy:.2%} on {count:,} images (95% interval {low:.1%} to {high:.1%})"


@dataclasses.dataclass(frozen=True)
class Scores:
    """The confusion matrix has a row for each true class. A figure with nothing to divide by is None."""

    classes: Sequence[str]
    accuracy: float
    per_class: list[dict[str, Any]]
    confusion_matrix: list[list[int]]
    num_images: int
    accuracy_interval: tuple[float, float]
    balanced_accuracy: float  # The mean recall of the classes that have images.
    balanced_interval: tuple[float, float]
    curves: Curves | None = None  # Only from `evaluate`.

    @classmethod
    def of(
        cls,
        truth: np.ndarray,
        predicted: np.ndarray,
        classes: Sequence[str],
        groups: np.ndarray | None = None,
        design_effect: float = 1.0,
    ) -> "Scores":
        """The images of one of the `groups` count once in the intervals, and all over `design_effect`."""
        from sklearn import metrics  # It takes a second to load.

        labels = np.arange(len(classes))
        *figures, support = metrics.precision_recall_fscore_support(
            truth, predicted, labels=labels, zero_division=np.nan
        )
        per_class = [
            {"class": name, "support": int(support[number])}
            | {
                key: None if np.isnan(values[number]) else float(values[number])
                for key, values in zip(("precision", "recall", "f1"), figures, strict=True)
            }
            for number, name in enumerate(classes)
        ]
        matrix = metrics.confusion_matrix(truth, predicted, labels=labels).tolist()
        groups = np.arange(len(truth)) if groups is None else groups

        def estimate(weights: np.ndarray) -> tuple[float, tuple[float, float]]:
            accuracy = float(np.average(truth == predicted, weights=weights))
            return accuracy, accuracy_interval(accuracy, effective_count(weights, groups) / design_effect)

        accuracy, interval = estimate(np.ones(len(truth)))
        return cls(classes, accuracy, per_class, matrix, len(truth), interval, *estimate(1 / support[truth]))

    def __str__(self) -> str:
        width = max(map(len, [*self.classes, "class"]))
        low, high = self.accuracy_interval
        interval = f"95% interval {low:.4f} to {high:.4f}"
        lines = [f"Accuracy: {self.accuracy:.4f} on {self.num_images:,} images ({interval})"]
        lines += [f"Balanced accuracy: {self.balanced_accuracy:.4f}", ""]
        lines.append(f"{'class':<{width}}  precision     recall         f1     images")
        for row in self.per_class:
            cells = ["-" if row[key] is None else f"{row[key]:.4f}" for key in ("precision", "recall", "f1")]
            lines.append(
                f"{row['class']:<{width}}" + "".join(f"{cell:>11}" for cell in [*cells, row["support"]])
            )
        lines += ["", "Confusion matrix: a row per true class, a column per answer, in the same order"]
        digits = len(str(max(map(max, self.confusion_matrix)))) + 1
        for name, counts in zip(self.classes, self.confusion_matrix, strict=True):
            lines.append(f"{name:<{width}} " + "".join(f"{count:>{digits}}" for count in counts))
        return "\n".join([*lines, "", str(self.curves)] if self.curves else lines)
