"""The confusion matrix and the per-class figures, in a form that suits the number of classes."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.colors import LinearSegmentedColormap, PowerNorm
from matplotlib.ticker import MaxNLocator, PercentFormatter

from toor_tf.training.report import chart
from toor_tf.training.report.chart import Chart

MAX_TABULATED = 20  # More classes get a heat map, and their figures are listed weakest first.
_MAX_LISTED = 1000
_MAX_CELLS = 250  # Along one side of the heat map.
_MAX_MIX_UPS = 6


@dataclasses.dataclass(frozen=True)
class ClassSection:
    counts: np.ndarray
    shares: np.ndarray  # Of each true class.
    heat_map: Chart | None
    figures: Sequence[Mapping[str, Any]]  # Those of result.json, each with the `number` of its class.
    mix_ups: Sequence[tuple[int, int]]  # The true and the predicted class, the most frequent first.


def _heat_map(shares: np.ndarray) -> Chart:
    note = "Rows are true classes and columns predictions, by class number. Off the diagonal lie the errors."
    size = len(shares)
    block = -(-size // _MAX_CELLS)
    if block > 1:
        starts = np.arange(0, size, block)
        shares = np.maximum.reduceat(np.maximum.reduceat(shares, starts, axis=0), starts, axis=1)
        note += f" Each cell shows the largest of {block} by {block} entries."
    end = len(shares) * block + 0.5
    with chart.canvas(5.2, 4.4, left=0.65) as axes:
        image = axes.imshow(
            shares,
            cmap=LinearSegmentedColormap.from_list("shares", ["#f6f8fc", chart.BLUE, "#14275e"]),
            norm=PowerNorm(0.6, 0, 1),  # Lifts the small shares, which are the errors.
            interpolation="none",
            extent=(0.5, end, end, 0.5),
        )
        axes.set(xlabel="Predicted class", ylabel="True class")
        axes.grid(False)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
        axes.figure.colorbar(
            image, shrink=0.6, fraction=0.11, ticks=[0, 0.1, 0.5, 1], format=PercentFormatter(1, decimals=0)
        ).ax.set_frame_on(False)
        return Chart("Confusion matrix", note, chart.rendered(axes))


def _mix_ups(counts: np.ndarray) -> list[tuple[int, int]]:
    pairs = np.argwhere((counts > 0) & ~np.eye(len(counts), dtype=bool))
    order = np.argsort(-counts[pairs[:, 0], pairs[:, 1]], kind="stable")
    return [(true, predicted) for true, predicted in pairs[order[:_MAX_MIX_UPS]]]


def class_section(matrix: Sequence[Sequence[int]], per_class: Sequence[Mapping[str, Any]]) -> ClassSection:
    counts = np.array(matrix, dtype=np.int64)
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    figures = [{**row, "number": number} for number, row in enumerate(per_class, start=1)]
    heat_map = None
    if len(counts) > MAX_TABULATED:
        heat_map = _heat_map(shares)
        figures.sort(key=lambda row: (not row["support"], row["f1"] or 0))
    return ClassSection(counts, shares, heat_map, figures[:_MAX_LISTED], _mix_ups(counts))
