"""Means and deviations over the runs that have finished, as Markdown and CSV tables."""

import itertools
import logging
import statistics
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError
from toor_tf.shell import arguments_text
from toor_tf.storage.formats import read_versioned
from toor_tf.training.experiments.pipeline import FIGURES, Entry, Estimate, Panel, Pipeline
from toor_tf.training.experiments.plan import Cell, Run, distinct_runs

_LOG = logging.getLogger(__name__)
CSV_HEADER = (
    *("panel", "row", "column", "figure", "mean", "deviation", "runs", "paper_mean", "paper_deviation"),
    *("steps", "seeds", "overrides", "hardware"),
)
_NOTHING = "-"
_PAPER_NOTE = (
    'Columns marked "paper" are quoted from the TOOR paper, at its own settings (WRN-28-2, 500,000 steps). '
    "They are not measured here."
)


class Measurement(NamedTuple):
    """One figure of one cell, in the unit that tables show."""

    ours: Estimate | None
    runs: int
    paper: Estimate | None


class Summary:
    """The results of `cells` as they are on disk now."""

    def __init__(self, cells: Sequence[Cell], left_out: Collection[Run] = ()) -> None:
        self._cells = {(cell.panel.name, cell.row.name, cell.column.name): cell for cell in cells}
        self.runs = distinct_runs(cells)
        self.results: dict[str, dict[str, Any]] = {}
        self.unreadable: list[str] = []
        for run in self.runs:
            if run.state != "finished" or run in left_out:
                continue
            try:
                self.results[run.name] = read_versioned(run.result_file)
            except ToorError as error:
                self.unreadable.append(run.name)
                _LOG.warning("%s is left out: %s", run.label, error)

    def results_of(self, panel: Panel, row: Entry, column: Entry) -> list[dict[str, Any]]:
        runs = self._cells[panel.name, row.name, column.name].runs
        return [self.results[run.name] for run in runs if run.name in self.results]

    def measurement(self, figure: str, panel: Panel, row: Entry, column: Entry) -> Measurement:
        stored = [result.get(figure) for result in self.results_of(panel, row, column)]
        values = [value * FIGURES[figure].scale for value in stored if value is not None]
        deviation = statistics.stdev(values) if len(values) > 1 else None
        ours = Estimate(statistics.fmean(values), deviation) if values else None
        return Measurement(ours, len(values), panel.paper.get((figure, row.name, column.name)))


def steps_text(results: Iterable[dict[str, Any]]) -> str:
    return ", ".join(map(str, sorted({result["steps"] for result in results if result.get("steps")})))


def hardware_text(results: Iterable[dict[str, Any]]) -> str:
    """Each kind of machine that `results` came from."""
    machines = {_machine_text(result["hardware"]) for result in results if result.get("hardware")}
    return "; ".join(sorted(machines))


def _machine_text(hardware: dict[str, Any]) -> str:
    cores, gpus, replicas = (hardware.get(key) for key in ("cores", "gpus", "replicas"))
    parts = [
        hardware.get("cpu"),
        cores and f"{cores} core{'s' * (cores > 1)}",
        f"GPUs: {' + '.join(gpus) if isinstance(gpus, list) else gpus}" if gpus else "no GPU",
        hardware.get("precision"),
        replicas and replicas > 1 and f"{replicas} replicas",
    ]
    return ", ".join(filter(None, parts))


def _overrides_text(pipeline: Pipeline) -> str:
    """The overrides that bear on the results, as they are typed."""
    return arguments_text(Settings(**pipeline.overrides.given("result", "source")).as_flags())


def _seeds_text(pipeline: Pipeline) -> str:
    return ", ".join(map(str, pipeline.seeds))


def csv_rows(pipeline: Pipeline, summary: Summary) -> Iterator[Sequence[Any]]:
    """A row for each figure of each cell."""
    for panel in pipeline.panels:
        for row, column, figure in itertools.product(panel.rows, panel.columns, pipeline.figures):
            ours, runs, paper = summary.measurement(figure, panel, row, column)
            results = summary.results_of(panel, row, column)
            yield (
                *(panel.name, row.name, column.name, figure),
                *(ours or (None, None)),
                runs,
                *(paper or (None, None)),
                *(steps_text(results), _seeds_text(pipeline), _overrides_text(pipeline)),
                hardware_text(results),
            )


def markdown(pipeline: Pipeline, summary: Summary) -> str:
    blocks = [f"# {pipeline.title}", _header(pipeline, summary), *pipeline.notes]
    blocks.append("Measured figures are the mean ± the sample deviation over n runs.")
    if any(panel.paper for panel in pipeline.panels):
        blocks[-1] += f" {_PAPER_NOTE}"
    for panel in pipeline.panels:
        blocks += _panel_blocks(pipeline, summary, panel)
    return "\n\n".join(blocks) + "\n"


def _header(pipeline: Pipeline, summary: Summary) -> str:
    overrides = _overrides_text(pipeline)
    facts = {
        "Overrides": f"`{overrides}`" if overrides else "none",
        "Steps": steps_text(summary.results.values()),
        "Seeds": _seeds_text(pipeline),
        "Hardware": hardware_text(summary.results.values()),
        "Finished runs": f"{len(summary.results)} of {len(summary.runs)}",
    }
    return "\n".join(f"- {name}: {text or 'not known yet'}" for name, text in facts.items())


def _panel_blocks(pipeline: Pipeline, summary: Summary, panel: Panel) -> Iterator[str]:
    """A table for each figure; or, where the panel has no columns, one with a column for each figure."""
    if not panel.columns[0].name:
        if panel.name:
            yield f"## {panel.name}"
        columns = [(FIGURES[figure].label, figure, panel.columns[0]) for figure in pipeline.figures]
        yield _table(summary, panel, columns)
        return
    prefix = f"{panel.swept} " if panel.swept else ""
    for figure in pipeline.figures:
        yield "## " + ": ".join(filter(None, (panel.name, FIGURES[figure].label)))
        yield _table(summary, panel, [(prefix + column.name, figure, column) for column in panel.columns])


def _table(summary: Summary, panel: Panel, columns: Sequence[tuple[str, str, Entry]]) -> str:
    """`columns` holds a heading, a figure and a column of the grid for each column of the table."""
    texts = [["", *(row.name for row in panel.rows)]]
    for heading, figure, column in columns:
        decimals = FIGURES[figure].decimals
        cells = [summary.measurement(figure, panel, row, column) for row in panel.rows]
        ours = [f"{_text(cell.ours, decimals)} (n={cell.runs})" if cell.ours else _NOTHING for cell in cells]
        texts.append([heading, *ours])
        if any(cell.paper for cell in cells):
            texts.append([f"{heading}, paper", *(_text(cell.paper, decimals) for cell in cells)])
    padded = []
    for column_texts in texts:
        escaped = [" ".join(text.split()).replace("|", r"\|") for text in column_texts]
        width = max(3, *map(len, escaped))
        padded.append([text.ljust(width) for text in (escaped[0], "-" * width, *escaped[1:])])
    return "\n".join(f"| {' | '.join(line)} |" for line in zip(*padded, strict=True))


def _text(estimate: Estimate | None, decimals: int) -> str:
    if estimate is None:
        return _NOTHING
    return " ± ".join(f"{number:.{decimals}f}" for number in estimate if number is not None)
