"""An experiment's plots: each figure over the columns, and the runs' curves over their steps."""

import itertools
import json
from collections.abc import Mapping, Sequence
from pathlib import Path

import matplotlib.figure
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from toor_tf.training.experiments.pipeline import FIGURES, Estimate, Panel, Pipeline
from toor_tf.training.experiments.tables import Summary, steps_text

_MARKERS = "osD^vPX"  # Seven markers, cycled with ten colours, so that 70 rows differ.
_PAPER_STYLE: dict = {"marker": "*", "markersize": 11, "markerfacecolor": "none", "linestyle": "none"}
_CURVES = {  # By key in a history's records: the axis' label, and the scale of the stored value.
    "validation_accuracy": ("Validation accuracy (%)", 100),
    "pool/in_distribution": ("Pool counted as in distribution (%)", 100),
    "pool/auroc": ("Pool AUROC", 1),
}


def plot_figure(pipeline: Pipeline, summary: Summary, figure: str) -> matplotlib.figure.Figure:
    """One plot for each panel, side by side, with a curve for each row."""
    names = dict.fromkeys(row.name for panel in pipeline.panels for row in panel.rows)
    styles = {
        name: {"color": f"C{index}", "marker": _MARKERS[index % len(_MARKERS)], "markersize": 4}
        for index, name in enumerate(names)
    }
    count = len(pipeline.panels)
    canvas = matplotlib.figure.Figure(figsize=(4.4 * count + 2.6, 4.2), layout="constrained")
    for axes, panel in zip(canvas.subplots(1, count, squeeze=False)[0], pipeline.panels, strict=True):
        _plot_panel(axes, panel, summary, figure, styles)
    handles = [Line2D([], [], label=name, **style) for name, style in styles.items()]  # type: ignore[arg-type]
    if any(key[0] == figure for panel in pipeline.panels for key in panel.paper):
        handles.append(Line2D([], [], label="Quoted from the paper", color="black", **_PAPER_STYLE))
    canvas.legend(handles=handles, loc="outside right center", frameon=False)
    canvas.suptitle(pipeline.title, parse_math=False)
    caption = (
        f"Mean and sample deviation. Finished runs: {len(summary.results)} of {len(summary.runs)}. "
        f"Steps: {steps_text(summary.results.values()) or 'not known yet'}."
    )
    canvas.supxlabel("\n".join([caption, *pipeline.notes]), fontsize="small", parse_math=False)
    return canvas


def _plot_panel(axes: Axes, panel: Panel, summary: Summary, figure: str, styles: dict[str, dict]) -> None:
    positions = _positions(panel)
    order = np.argsort(positions)
    columns, x = [panel.columns[index] for index in order], positions[order]
    for row in panel.rows:
        cells = [summary.measurement(figure, panel, row, column) for column in columns]
        mean, deviation = _arrays([cell.ours for cell in cells])
        color = styles[row.name]["color"]
        axes.plot(x, mean, **styles[row.name])
        # A band needs neighbours: between two columns of one seed it would have no width.
        if len(x) > 1 and not np.isnan(deviation[~np.isnan(mean)]).any():
            axes.fill_between(x, mean - deviation, mean + deviation, color=color, alpha=0.18, linewidth=0)
        else:
            axes.errorbar(x, mean, deviation, color=color, capsize=3)
        axes.plot(x, _arrays([cell.paper for cell in cells])[0], color=color, **_PAPER_STYLE)
    axes.set_xticks(x, [column.name for column in columns])
    axes.set(title=panel.name, xlabel=panel.swept, ylabel=FIGURES[figure].label)
    axes.grid(alpha=0.3)


def _positions(panel: Panel) -> np.ndarray:
    """Swept numbers stand at their values, and anything else at even distances."""
    values = [column.settings.get(panel.swept or "") for column in panel.columns]
    numeric = all(isinstance(value, int | float) for value in values)
    return np.array(values if numeric else range(len(values)), dtype=float)


def _arrays(estimates: Sequence[Estimate | None]) -> np.ndarray:
    """The means and the deviations, with NaN for what is missing, which Matplotlib leaves blank."""
    return np.array([estimate or (None, None) for estimate in estimates], dtype=float).T


def read_history(run_dir: Path) -> list[dict[str, float]]:
    """A record per validation so far: from history.json, or else from the newest readable checkpoint."""
    states = sorted(run_dir.glob("checkpoints/step-[0-9]*/state.json"), reverse=True)
    for path, key in [(run_dir / "history.json", "records"), *((state, "history") for state in states)]:
        try:
            return json.loads(path.read_text(encoding="utf-8"))[key]
        except (OSError, ValueError, KeyError):
            continue
    return []


def plot_histories(run_dirs: Mapping[str, Sequence[Path]]) -> matplotlib.figure.Figure:
    """Three plots side by side. Each label has a colour, and each of its runs a line style."""
    canvas = matplotlib.figure.Figure(figsize=(12, 4.2), layout="constrained")
    plots = dict(zip(_CURVES, canvas.subplots(1, len(_CURVES), sharex=True), strict=True))
    for number, folders in enumerate(run_dirs.values()):
        for records, style in zip(map(read_history, folders), itertools.cycle(("-", "--", ":", "-."))):
            for key, axes in plots.items():
                if points := [(each["step"], each[key] * _CURVES[key][1]) for each in records if key in each]:
                    axes.plot(*zip(*points, strict=True), color=f"C{number}", linestyle=style, marker=".")
    for key, axes in plots.items():
        axes.set(xlabel="Step", ylabel=_CURVES[key][0])
        axes.grid(alpha=0.3)
    handles = [Line2D([], [], color=f"C{number}", label=label) for number, label in enumerate(run_dirs)]
    canvas.legend(handles=handles, loc="outside lower center", ncols=min(len(handles), 6), frameon=False)
    return canvas
