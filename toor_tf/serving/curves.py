"""Precision against recall for each class, with the points that --keep_known can choose."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from toor_tf.serving.evidence import Share
from toor_tf.serving.operating_point import LOWEST_CUT, OperatingPoint, OperatingPoints

_USUAL_SHARES = (0.5, 0.8, 0.9, 0.95, 0.99)
_STEPS = 40  # Of a curve, through the sample's scores.
_MOST_PRINTED = 20  # Classes.
_ALL = "any class"
_NO_OTHER_THINGS = (
    "None of these images is unknown, so precision counts only mix-ups between the classes. "
    "A lower cut lets in other things too, which they can't show."
)
Estimate = list[float] | None  # A value, and the ends of its 95% interval. None with nothing to divide by.


def _estimates(share: Share) -> list[Estimate]:
    rows = np.column_stack([share.value, share.low(), share.high()]).tolist()
    return [None if math.isnan(row[0]) else row for row in rows]


def _estimate_text(estimate: Estimate) -> str:
    if estimate is None:
        return "-"
    value, low, high = (100 * each for each in estimate)
    return f"{value:3.0f}% ({math.floor(low)} to {math.ceil(high)})"


@dataclasses.dataclass(frozen=True)
class Curves:
    """What a sample shows of a model.

    Attributes:
        evidence: The sample, such as "150 checks".
        cuts: Cuts on known_score, rising. Those of `points` and the next two are among them.
        default_cut: The model's own.
        cut_in_use: The one by which it answers.
        points: What some values of --keep_known come to, on this evidence.
        per_class: A `class`, its number of `images` in the sample, and its `precision` and `recall` at each
            cut. The first has the class None, and is of the known images, whatever they are taken for.
        notes: What the sample can't show.
    """

    evidence: str
    cuts: list[float]
    default_cut: float
    cut_in_use: float
    points: list[OperatingPoint]
    per_class: list[dict[str, Any]]
    notes: list[str]

    @classmethod
    def of(cls, choice: OperatingPoints, cut_in_use: float, shares: Sequence[float] = _USUAL_SHARES) -> Self:
        evidence = choice.evidence
        assert evidence
        points, levels = [choice.at(share) for share in shares], np.linspace(0, 1, _STEPS, endpoint=False)
        matters = evidence.members(None) | (evidence.known_score > choice.default_cut)
        steps = np.quantile(evidence.known_score[matters], levels, method="lower") if matters.any() else ()
        named = (LOWEST_CUT, choice.default_cut, cut_in_use, *(point.cut for point in points))
        cuts = np.unique([*named, *steps])
        per_class = [
            {
                "class": None if target is None else evidence.classes[target],
                "images": int(evidence.members(target).sum()),
                "precision": _estimates(evidence.precision(target, cuts)),
                "recall": _estimates(evidence.recall(target, cuts)),
            }
            for target in (None, *range(len(evidence.classes)))
        ]
        if not evidence.sees_other_things:  # Every image that is kept would count as right.
            for each in per_class[: 1 if evidence.classes[1:] else 2]:
                each["precision"] = [None] * len(cuts)
        notes = [] if evidence.sees_other_things else [_NO_OTHER_THINGS]
        return cls(str(evidence), cuts.tolist(), choice.default_cut, cut_in_use, points, per_class, notes)

    def __str__(self) -> str:
        rows = [("default", self.default_cut)]
        rows += [("in use", self.cut_in_use)] if self.cut_in_use != self.default_cut else []
        rows += [(f"{each.keep_known:g}{'' if each.supported else '*'}", each.cut) for each in self.points]
        everything, *classes = self.per_class
        shown = classes if len(classes) == 1 else [everything, *classes[:_MOST_PRINTED]]
        width = max(len(each["class"] or _ALL) for each in [*shown, everything])
        lines = [f"Precision against recall on {self.evidence}, with 95% intervals"]
        lines.append(f"{'class':<{width}}  keep_known     cut  {'precision':<18} recall")
        for each in shown:
            for row, (share, cut) in enumerate(rows):
                name, place = "" if row else each["class"] or _ALL, self.cuts.index(cut)
                precision, recall = (_estimate_text(each[rate][place]) for rate in ("precision", "recall"))
                lines.append(f"{name:<{width}}  {share:<10}  {cut:.4f}  {precision:<18} {recall}")
        if left_out := len(classes[_MOST_PRINTED:]):
            lines.append(f"and {left_out:,} more classes, which --output has")
        lines += [f"* {each.note}" for each in self.points if not each.supported][:1]
        return "\n".join([*lines, *self.notes])
