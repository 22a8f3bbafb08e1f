"""Means and deviations over the runs that have finished."""

import logging
import statistics
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from toor_tf.errors import ToorError
from toor_tf.experiments.figures import FIGURES
from toor_tf.experiments.pipeline import Entry, Estimate, Panel
from toor_tf.experiments.plan import Cell, distinct_runs
from toor_tf.storage.formats import read_versioned

_LOG = logging.getLogger(__name__)


class Measurement(NamedTuple):
    """One figure of one cell, in the unit that tables show."""

    ours: Estimate | None
    runs: int
    paper: Estimate | None


class Summary:
    """The results of `cells` as they are on disk now."""

    def __init__(self, cells: Sequence[Cell]) -> None:
        self._cells = {(cell.panel.name, cell.row.name, cell.column.name): cell for cell in cells}
        self.runs = distinct_runs(cells)
        self.results: dict[str, dict[str, Any]] = {}
        self.unreadable: list[str] = []
        for run in self.runs:
            if run.state != "finished":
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
