"""An experiment's results as Markdown, for reading, and as CSV, for programs."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

from toor_tf.config.settings import Settings
from toor_tf.experiments.figures import FIGURES
from toor_tf.experiments.pipeline import Entry, Estimate, Panel, Pipeline
from toor_tf.experiments.summary import Summary, hardware_text, steps_text
from toor_tf.shell import arguments_text

CSV_HEADER = (
    *("panel", "row", "column", "figure", "mean", "deviation", "runs", "paper_mean", "paper_deviation"),
    *("steps", "seeds", "overrides", "hardware"),
)
_NOTHING = "-"
_PAPER_NOTE = (
    'Columns marked "paper" are quoted from the TOOR paper, at its own settings (WRN-28-2, 500,000 steps). '
    "They are not measured here."
)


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
