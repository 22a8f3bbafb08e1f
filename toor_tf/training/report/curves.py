"""Learning curves, from the records of history.json."""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator, PercentFormatter

from toor_tf.serving.scores import accuracy_interval
from toor_tf.storage.pool_table import VERDICTS
from toor_tf.training.report import chart
from toor_tf.training.report.chart import Chart, Key
from toor_tf.training.report.formatting import counted, readable

Records = Sequence[Mapping[str, Any]]

_MAX_RECORDS = 400
_MAX_LINES = 8
_MAX_MARKED_POINTS = 12
_RECYCLING_KEYS = ("losses/adversarial", "schedules/gamma", "schedules/reversal")
_DETECTOR_LINES = {
    "pool/auroc": ("AUROC", chart.PURPLE),
    "pool/threshold": ("Threshold", chart.INK),
    "pool/estimated_zeta": ("Estimated unknown share", chart.TRUTH_COLORS[1]),
}


@dataclasses.dataclass(frozen=True)
class _Line:
    label: str
    color: str
    values: np.ndarray  # One per record; NaN where the record has none.


@dataclasses.dataclass(frozen=True)
class _Panel:
    title: str
    note: str
    lines: Sequence[_Line]
    scale: Literal["accuracy", "loss", "share", "unit"]


def _column(records: Records, key: str) -> np.ndarray:
    values = np.array([record.get(key) for record in records], dtype=float)
    return np.where(np.isfinite(values), values, np.nan)


def _family(records: Records, prefix: str) -> list[_Line]:
    keys = dict.fromkeys(key for record in records for key in record if key.startswith(prefix))
    return [
        _Line(readable(key.removeprefix(prefix).replace("_", " ").capitalize()), color, _column(records, key))
        for key, color in zip(itertools.islice(keys, _MAX_LINES), chart.SERIES_COLORS, strict=False)
    ]


def _relative(line: _Line) -> _Line:
    peak = np.nanmax(np.abs(line.values), initial=0)
    return _Line(f"{line.label} (peak {peak:.3g})", line.color, line.values / (peak or 1))


def _is_flat(panel: _Panel) -> bool:
    """Nothing changed between records, as under a detector that is fitted once."""
    columns = [line.values[~np.isnan(line.values)] for line in panel.lines]
    return panel.scale in ("share", "unit") and all(len(each) > 1 and np.ptp(each) == 0 for each in columns)


def _panels(records: Records, num_validation: int) -> list[_Panel]:
    verdicts = [
        _Line(name, color, _column(records, f"pool/{key}"))
        for key, name, color in zip(VERDICTS, chart.VERDICT_NAMES, chart.VERDICT_COLORS, strict=True)
    ]
    panels = [
        _Panel(
            "Validation accuracy",
            f"On {counted(num_validation, 'image')} kept out of training; the band is the 95% interval.",
            [_Line("Accuracy", chart.BLUE, _column(records, "validation_accuracy"))],
            "accuracy",
        ),
        _Panel("Losses", "The terms that training minimises.", _family(records, "losses/"), "loss"),
        _Panel(
            "Verdicts",
            "How the pool was divided as training went on.",
            [line for line in verdicts if (line.values > 0).any()],
            "share",
        ),
        _Panel(
            "Detector",
            "What tells known classes from unknown ones.",
            [_Line(name, color, _column(records, key)) for key, (name, color) in _DETECTOR_LINES.items()],
            "unit",
        ),
        _Panel(
            "Schedules",
            "Each as a share of its highest recorded value.",
            [_relative(line) for line in _family(records, "schedules/")],
            "share",
        ),
    ]
    return [
        dataclasses.replace(panel, lines=lines)
        for panel in panels
        if (lines := [line for line in panel.lines if not np.isnan(line.values).all()])
    ]


def _scale_axis(axes: Axes, panel: _Panel, values: np.ndarray) -> None:
    low, high = np.nanmin(values), np.nanmax(values)
    if panel.scale == "loss":
        if low >= 0 and high > 500 * np.min(values, where=values > 0, initial=np.inf):
            axes.set_yscale("log", nonpositive="mask")
            axes.yaxis.set_minor_locator(NullLocator())
        elif low >= 0:
            axes.set_ylim(bottom=0)
        axes.yaxis.set_major_formatter(chart.short_number)
        return
    axes.set_ylim(-0.02, 1.03)
    if panel.scale == "accuracy":
        margin = max(0.03, (high - low) / 10)
        axes.set_ylim(max(low - margin, -0.005), min(high + margin, 1.005))
        axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    if panel.scale != "unit":
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))


def _drawn(panel: _Panel, steps: np.ndarray, best_step: int, num_validation: int, width: float) -> Chart:
    values = np.concatenate([line.values for line in panel.lines])
    legend = [Key(line.label, line.color, "line") for line in panel.lines]
    with chart.canvas(width, 2.7) as axes:
        for line in panel.lines:
            present = ~np.isnan(line.values)
            marker = "o" if present.sum() <= _MAX_MARKED_POINTS else ""
            axes.plot(steps[present], line.values[present], color=line.color, marker=marker, markersize=4)
        if panel.scale == "accuracy":
            present = ~np.isnan(values)
            values = np.array([accuracy_interval(each, max(num_validation, 1)) for each in values[present]])
            axes.fill_between(steps[present], *values.T, color=chart.BLUE, alpha=0.15, linewidth=2)
            axes.axvline(best_step, color=chart.INK, linewidth=1, linestyle=(0, (4, 3)))
            legend.append(Key(f"Exported: step {best_step:,}", chart.INK, "dash"))
        _scale_axis(axes, panel, values)
        axes.set(xlabel="Step", xlim=(0, 1.02 * max(steps.max(), 1)))
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 2.5, 5, 10]))
        axes.xaxis.set_major_formatter(chart.short_number)
        return Chart(panel.title, panel.note, chart.rendered(axes), legend)


def learning_curves(
    records: Records, best_step: int, num_validation: int, recycles: bool
) -> list[list[Chart]]:
    """The charts that the records have values for, in rows of two or three."""
    stride = len(records) // _MAX_RECORDS + 1
    records = [
        {key: value for key, value in record.items() if recycles or key not in _RECYCLING_KEYS}
        for index, record in enumerate(records)
        if index % stride == 0 or record["step"] in (best_step, records[-1]["step"])
    ]
    panels = [panel for panel in _panels(records, num_validation) if not _is_flat(panel)]
    rows = [panels] if len(panels) == 3 else [panels[:2], panels[2:]]
    steps = _column(records, "step")
    return [
        [_drawn(panel, steps, best_step, num_validation, 3.7 if len(row) == 3 else 5.2) for panel in row]
        for row in rows
        if row
    ]
