"""Runs a pipeline from start to end: its runs, then its tables and plots."""

import logging
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

import filelock

from toor_tf.errors import Interrupted, ToorError
from toor_tf.storage.atomic import replacing, write_text
from toor_tf.storage.spreadsheet import write_csv
from toor_tf.training.experiments.pipeline import Pipeline
from toor_tf.training.experiments.plan import Run, distinct_runs, plan_cells, shard_of
from toor_tf.training.experiments.runner import TRAIN_COMMAND, Runner
from toor_tf.training.experiments.tables import CSV_HEADER, Summary, csv_rows, markdown

_LOG = logging.getLogger(__name__)


class Grid:
    """A pipeline's runs under `output_dir`. A shard trains its own runs, and tabulates everyone's."""

    def __init__(self, pipeline: Pipeline, output_dir: Path, shard: str = "1/1") -> None:
        self._pipeline, self._output_dir = pipeline, output_dir
        self._cells = plan_cells(pipeline, output_dir)
        self.runs = shard_of(distinct_runs(self._cells), shard)

    def listing(self) -> str:
        width = max((len(run.name) for run in self.runs), default=0)
        lines = [f"{run.state:<8}  {run.name:<{width}}  {run.label}" for run in self.runs]
        finished = sum(run.state == "finished" for run in self.runs)
        total = f"Runs: {finished} finished, {len(self.runs) - finished} to train."
        return "\n".join([*lines, *self._pipeline.notes, total])

    def train(self, command: Sequence[str] = TRAIN_COMMAND) -> None:
        """Trains what is unfinished and writes the tables. Raises afterwards if stopped or a run failed."""
        for note in self._pipeline.notes:
            _LOG.info("%s", note)
        runner = Runner(command)
        runner.train(self.runs)
        summary = self.tabulate(runner.failed)
        if runner.stop_signal:
            raise Interrupted("Stopped. The same command resumes the experiment.", runner.stop_signal)
        problems = [f"{run.label}: see {run.log}" for run in runner.failed] + [
            f"{run.label}: delete the unreadable {run.result_file}"
            for run in self.runs
            if run.name in summary.unreadable
        ]
        if problems:
            raise ToorError(
                f"{len(problems)} of {len(self.runs)} runs failed. The same command tries them again.\n  "
                + "\n  ".join(problems)
            )

    def tabulate(self, failed: Collection[Run] = ()) -> Summary:
        """Writes the tables and plots from whatever has finished, and has not `failed` its check since."""
        pipeline = self._pipeline
        self._output_dir.mkdir(parents=True, exist_ok=True)
        written = [self._output_dir / f"{pipeline.name}{suffix}" for suffix in (".md", ".csv")]
        # Reading under the lock means that the last shard to write has also seen the most.
        with filelock.FileLock(self._output_dir / f".{pipeline.name}.lock"):
            summary = Summary(self._cells, failed)
            text = markdown(pipeline, summary)
            write_text(written[0], text)
            write_csv(written[1], CSV_HEADER, csv_rows(pipeline, summary))
            if pipeline.plot or pipeline.plot_history:
                written += self._write_plots(summary)
        _LOG.info("\n%s\nWrote %s", text, ", ".join(map(str, written)))
        return summary

    def _write_plots(self, summary: Summary) -> Iterator[Path]:
        from toor_tf.training.experiments import plots  # Matplotlib would slow --help and --list.

        pipeline = self._pipeline
        canvases = {
            name: plots.plot_figure(pipeline, summary, name) for name in pipeline.figures if pipeline.plot
        }
        if pipeline.plot_history:
            run_dirs = {cell.label: [Path(run.settings.run_dir) for run in cell.runs] for cell in self._cells}
            canvases["history"] = plots.plot_histories(run_dirs)
        for name, canvas in canvases.items():
            target = self._output_dir / f"{pipeline.name}-{name}.png"
            with replacing(target) as partial:
                canvas.savefig(partial, format="png", dpi=150)
            yield target
