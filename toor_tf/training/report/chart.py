"""What all plots share: colours, the canvas, and their way into the page.

Matplotlib draws only numbers and fixed words. Titles and legends are HTML, where any name is safe.
"""

import contextlib
import dataclasses
import io
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from toor_tf.training.report.thumbnails import data_uri

INK, MUTED, FAINT, GRID = "#1b2433", "#5d6879", "#c9cfd9", "#e9ecf1"
BLUE, GREEN, ORANGE, PURPLE = "#3461d1", "#1fa387", "#ee8a3a", "#a349b5"
# In the order of VERDICTS.
VERDICT_NAMES = ("In distribution", "Recyclable", "Discarded")
VERDICT_COLORS = (BLUE, GREEN, ORANGE)
TRUTH_NAMES = ("Truly of a known class", "Truly of an unknown class")
TRUTH_COLORS = (BLUE, "#d6456b")
SERIES_COLORS = (
    *(BLUE, ORANGE, GREEN, "#d6456b", PURPLE, "#d9b515", "#37b6e0", "#8c5a3c", "#7fb83a", "#f08fc0"),
    *("#1c2f73", "#a83a12", "#0c5c4a", "#7d1638", "#b9a0f0", "#77741a", "#9cc3f5", "#f5c396", "#8fe0c2"),
    "#ff3b30",
)

_STYLE = {
    "axes.axisbelow": True,
    "axes.edgecolor": FAINT,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.labelcolor": MUTED,
    "axes.spines.left": False,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "font.sans-serif": ["Helvetica Neue", "Segoe UI", "Arial", "Liberation Sans", "DejaVu Sans"],
    "font.size": 10,
    "grid.color": GRID,
    "lines.linewidth": 1.7,
    "svg.fonttype": "none",
    "svg.hashsalt": "toor_tf",  # The same run gives the same bytes.
    "xtick.color": FAINT,
    "xtick.labelcolor": MUTED,
    "ytick.labelcolor": MUTED,
    "ytick.major.size": 0,
    "ytick.minor.size": 0,
}


@dataclasses.dataclass(frozen=True)
class Key:
    """An entry of a legend. `mark` is a class of the style sheet: dot, ring, line or dash."""

    label: str
    color: str
    mark: str = "dot"


@dataclasses.dataclass(frozen=True)
class Chart:
    title: str
    note: str
    source: str
    legend: Sequence[Key] = ()


def style(changes: Mapping[str, Any] | None = None) -> contextlib.AbstractContextManager[None]:
    """The page's style, whatever the user's matplotlibrc says."""
    return matplotlib.style.context(["default", _STYLE, dict(changes or {})])


@contextlib.contextmanager
def canvas(width: float, height: float, *, left: float = 0.55, bottom: float = 0.48) -> Iterator[Axes]:
    """Axes in the page's style. Lengths are in inches."""
    with style():
        figure = Figure(figsize=(width, height))
        # Fixed margins: a layout engine would draw every plot twice.
        figure.subplots_adjust(left / width, bottom / height, 1 - 0.15 / width, 1 - 0.1 / height)
        yield figure.add_subplot()


def rendered(axes: Axes) -> str:
    """The figure as the `src` of an image. Call it inside `canvas`."""
    figure = axes.figure
    assert isinstance(figure, Figure)
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return data_uri(buffer.getvalue())


def short_number(value: float, _position: float) -> str:
    """A tick label that fits the fixed margins."""
    for size, suffix in ((1e6, "M"), (1e3, "k")):
        if size <= abs(value) < 1000 * size:
            return f"{value / size:g}{suffix}"
    return f"{value:g}"
