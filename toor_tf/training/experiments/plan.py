"""The runs that a pipeline needs, and where each one lives."""

import dataclasses
import hashlib
import json
import re
from collections.abc import Sequence
from pathlib import Path

from toor_tf.config.catalog import REGULARIZED_METHODS
from toor_tf.config.resolution import check, with_data_defaults
from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError
from toor_tf.training.experiments.pipeline import Entry, Panel, Pipeline


@dataclasses.dataclass(frozen=True)
class Run:
    """One training. `settings` holds the seed and both folders."""

    name: str
    label: str
    settings: Settings
    log: Path

    @property
    def result_file(self) -> Path:
        return Path(self.settings.run_dir) / "result.json"

    @property
    def state(self) -> str:
        if self.result_file.exists():
            return "finished"
        return "started" if self.result_file.parent.exists() or self.log.exists() else "new"


@dataclasses.dataclass(frozen=True)
class Cell:
    """A place in a table, and its run for each seed."""

    panel: Panel
    row: Entry
    column: Entry
    label: str
    runs: tuple[Run, ...]


def run_name(settings: Settings) -> str:
    """A readable name that ends in a digest of the settings that decide the result."""
    settings = with_data_defaults(settings)
    settings = settings.with_defaults(
        method="toor" if settings.dataset or settings.unlabeled else "supervised"
    )
    deciding = settings.given("result", "source")
    if settings.method not in REGULARIZED_METHODS:
        deciding.pop("regularizer", None)
    digest = hashlib.sha256(json.dumps(deciding, sort_keys=True).encode()).hexdigest()[:10]
    words = [deciding[name] for name in ("dataset", "method", "regularizer") if name in deciding]
    return re.sub(r"[^\w-]", "_", "-".join([*words, f"seed{settings.seed}", digest]), flags=re.ASCII)


def plan_cells(pipeline: Pipeline, output_dir: Path) -> list[Cell]:
    """Every cell of the pipeline. Raises ToorError, before anything trains, if one can't run."""
    return [
        _cell(pipeline, panel, row, column, output_dir)
        for panel in pipeline.panels
        for row in panel.rows
        for column in panel.columns
    ]


def _cell(pipeline: Pipeline, panel: Panel, row: Entry, column: Entry, output_dir: Path) -> Cell:
    column_name = f"{panel.swept}={column.name}" if panel.swept else column.name
    label = " / ".join(filter(None, (panel.name, row.name, column_name)))
    shared = Settings(**{**pipeline.settings, **panel.settings, **row.settings, **column.settings})
    try:
        check(shared)
    except ToorError as error:
        raise ToorError(f"{label} can't run: {error}") from error
    runs = []
    for seed in pipeline.seeds:
        settings = shared.with_defaults(seed=seed)
        name = run_name(settings)
        settings = settings.with_defaults(
            run_dir=output_dir / "runs" / name, export_dir=output_dir / "saved_models" / name
        )
        runs.append(Run(name, f"{label} / seed {seed}", settings, output_dir / "logs" / f"{name}.log"))
    return Cell(panel, row, column, label, tuple(runs))


def distinct_runs(cells: Sequence[Cell]) -> list[Run]:
    """Each run once, seed by seed, so that a table fills evenly."""
    runs: dict[str, Run] = {}
    for runs_of_seed in zip(*(cell.runs for cell in cells), strict=True):
        for run in runs_of_seed:
            runs.setdefault(run.name, run)
    return list(runs.values())


def shard_of(runs: Sequence[Run], shard: str) -> list[Run]:
    """The runs of shard `I/N`. The split ignores what has finished, so shards never overlap."""
    match = re.fullmatch(r"(\d+)/(\d+)", shard.strip())
    if not match or not 1 <= int(match[1]) <= int(match[2]):
        raise ToorError(f"--shard={shard} must be I/N with I from 1 to N, such as 1/4.")
    return list(runs[int(match[1]) - 1 :: int(match[2])])
