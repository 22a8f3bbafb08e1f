"""The counts in the form in which the page and the command plot them."""

from typing import Any, NamedTuple

from toor_tf.project.parts import UNTIMED

_FIGURES = ("found", "estimate", "low", "high")
_HEADROOM = 1.6  # Over the highest estimate or find. An interval that reaches further is cut off.


class Bar(NamedTuple):
    place: int  # In the panel's parts.
    found: int
    estimate: int | None
    low: int
    high: int


class Series(NamedTuple):
    name: str  # Of a class.
    bars: list[Bar]  # For the parts that have images.
    top: int  # Of its axis.


class Panel(NamedTuple):
    by: str
    unit: str
    parts: list[str]
    series: list[Series]


def panel_of(by: str, table: dict[str, list[Any]]) -> Panel:
    """Of visits where the table of counts has them. Images without a usable time are left out."""
    unit, prefix = ("visits", "visits_") if "visits_low" in table else ("images", "")
    parts = [part for part in dict.fromkeys(table["part"]) if part not in UNTIMED]
    places, bars = {part: at for at, part in enumerate(parts)}, dict[str, list[Bar]]()
    columns = ("class", "part", unit, *(prefix + figure for figure in _FIGURES))
    for name, part, size, *figures in zip(*map(table.__getitem__, columns), strict=True):
        bars.setdefault(name, []).extend([Bar(places[part], *figures)] if size and part in places else [])
    return Panel(by, unit, parts, [Series(name, each, _top(each)) for name, each in bars.items()])


def _top(bars: list[Bar]) -> int:
    likely = max((max(bar.found, bar.estimate or 0, bar.low) for bar in bars), default=0)
    return max(1, likely, min(max((bar.high for bar in bars), default=0), round(_HEADROOM * likely) + 2))
