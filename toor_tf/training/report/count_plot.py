"""The plot of a project's counts: a row for each class, and a column for each way to divide the pool."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from toor_tf.project.activity import Panel, Series
from toor_tf.storage.atomic import replacing
from toor_tf.training.report import chart

_MAKER = "toor_tf.count, a plot of counts"
_WIDTH, _HEIGHT = 5.5, 1.7  # Of one plot, in inches.
_LETTERS = 56  # That fit under one plot.
_LONGEST_NAME = 24
_DPI, _MOST_PIXELS = 150, 30_000


def is_earlier_plot(path: Path) -> bool:
    """Whether `write_plot` made this file, which it may then replace."""
    return path.is_file() and _MAKER.encode() in path.read_bytes()


def _shortened(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"


def _draw(axes: Axes, panel: Panel, series: Series, color: str) -> None:
    place, found, estimate, low, high = np.array(series.bars, float).reshape(-1, 5).T
    size, is_cut = min(5, max(1.5, 200 / max(len(panel.parts), 1))), high > series.top
    marks: dict[str, Any] = {"markersize": size, "clip_on": False, "in_layout": False}
    axes.bar(place, found, color=chart.FAINT, label="The model's finds")
    axes.vlines(place, low, high, color, linewidth=size / 4, alpha=0.6, label="95% interval")
    axes.plot(place, estimate, "o", color=color, label="Estimate", zorder=3, **marks)
    axes.plot(place[is_cut], high[is_cut].clip(max=series.top), "2", color=color, alpha=0.6, **marks)
    names = list(map(_shortened, panel.parts))
    step = math.ceil(len(names) * (max(map(len, names), default=0) + 3) / _LETTERS) or 1
    axes.set_xticks(range(0, len(names), step), names[::step], size=9)
    axes.set(xlim=(-0.6, len(names) - 0.4), ylim=(0, series.top))
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    axes.set_title(f"{series.name}: {panel.unit} by {panel.by}", loc="left", size=10, color=chart.INK)


def write_plot(path: Path, panels: Sequence[Panel]) -> None:
    """In the format that the name's ending says."""
    rows, ending = len(panels[0].series), path.suffix.lower()
    with chart.style({"text.parse_math": False}):
        figure = Figure((_WIDTH * len(panels), _HEIGHT * rows + 0.4), layout="constrained")
        grid = figure.subplots(rows, len(panels), squeeze=False)
        for panel, column in zip(panels, grid.T, strict=True):
            for at, (series, axes) in enumerate(zip(panel.series, column, strict=True)):
                _draw(axes, panel, series, chart.SERIES_COLORS[at % len(chart.SERIES_COLORS)])
        figure.legend(
            *grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
        )
        dpi = min(_DPI, _MOST_PIXELS / figure.get_figheight())
        with replacing(path) as partial:
            figure.savefig(partial, format=ending[1:], dpi=dpi, metadata={"Creator": _MAKER})
