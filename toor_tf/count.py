"""Gives a project's counts, with 95% intervals from its checks.

  python -m toor_tf.count
  python -m toor_tf.count --by=site,month --output=counts.csv
  python -m toor_tf.count --output=activity.png                   (a plot by hour, and over the days)
  python -m toor_tf.count --checks=runs/NAME/check_next.csv       (checks that were answered in a spreadsheet)

The counts of the project's runs, and their reports, are brought up to date too.
"""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from absl import flags

from toor_tf.cli import command
from toor_tf.cli.newest import run_or_newest
from toor_tf.cli.settings_flags import define_project_flags, open_project, warn_of_outdated
from toor_tf.config.local_paths import refuse_urls
from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError
from toor_tf.storage.locating import expand_home

if TYPE_CHECKING:
    from toor_tf.project.run_checks import RunChecks
    from toor_tf.project.workspace import Workspace

_settings = define_project_flags()
flags.FLAGS[
    "run_dir"
].help = "The run that drew --checks. Default: the folder that holds them, or else the newest."
_BY = flags.DEFINE_string(
    "by", None, "folder, site, date, month, hour or a manifest's columns, comma-separated."
)
_OUTPUT = flags.DEFINE_string(
    "output",
    None,
    "A CSV file for all the figures, - for standard output, or a .png, .svg or .pdf for a plot.",
)
_DISTINCT = flags.DEFINE_bool("distinct", False, "Count exact copies once.")
_CHECKS = flags.DEFINE_string("checks", None, "A run's check_next.csv, with its first rows filled in.")
_COMMON_FLAGS = {
    "Counts": ("by", "output", "distinct"),
    "The project": ("answers", "labeled", "unlabeled"),
    "Checks from a spreadsheet": ("checks", "run_dir", "encoding"),
}
_MOST_LINES = 200


def _table_lines(table: dict[str, list[Any]]) -> Iterator[str]:
    from toor_tf.project.counts import range_text

    titles: tuple[str, ...] = ("estimate", "95% interval", "head", "tail", "checks", "model's finds")
    titles += ("|", "visits", "95% interval", "finds") if "visits_low" in table else ()
    rows: list[tuple[str, ...]] = [("part" if _BY.value else "", "class", *titles)]
    for cells in zip(*table.values(), strict=True):
        count = dict(zip(table, cells, strict=True))
        ends = [(count[f"{side}low"], count[f"{side}high"]) for side in ("", "head_", "tail_")]
        ranges = ["-" if low is None else range_text(low, high) for low, high in ends]
        figures = [count["estimate"], *ranges, count["checks"], count["found"]]
        if "visits_low" in count:
            interval = range_text(count["visits_low"], count["visits_high"])
            figures += ["|", count["visits_estimate"], interval, count["visits_found"]]
        texts = (each if isinstance(each, str) else "-" if each is None else f"{each:,}" for each in figures)
        rows.append((count["part"], count["class"], *texts))
    widths = [max(map(len, column)) for column in zip(*rows[: _MOST_LINES + 1], strict=True)]
    for row in rows[: _MOST_LINES + 1]:
        yield "  ".join(
            cell.ljust(width) if at < 2 else cell.rjust(width)
            for at, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
    if rows[_MOST_LINES + 1 :]:
        yield f"and {len(rows) - _MOST_LINES - 1:,} more rows, which --output=counts.csv writes."
    if any(low is not None for low in table["head_low"]):
        yield "The head is among the model's finds when the checks were drawn, and the tail among the rest."
    if "visits_low" in table:
        yield "The columns after the bar count the visits in which any frame shows the class."


def _run_of_checks(checks: Path, run_dir: str | None) -> Path:
    if run_dir is None and (checks.parent / "result.json").exists():
        print(
            f"Using the run that holds --checks, {checks.parent}. For another, give --run_dir.",
            file=sys.stderr,
        )
        return checks.parent
    return run_or_newest(run_dir, finished=True)


def _project_of(run_dir: Path) -> Settings | None:
    """The project that a run on the frozen backbone belongs to, if there is one yet."""
    from toor_tf.project.next_commands import has_pool_of_files, project_of
    from toor_tf.project.remembered import remembers
    from toor_tf.storage.run_folder import RunFolder

    folder = RunFolder(run_dir)
    record = folder.read_record()
    settings = record.settings
    if settings.recipe != "transfer" or not has_pool_of_files(settings):
        return None
    answers = project_of(folder, record).answers[-1]
    is_its_own = remembers(answers, settings, () if settings.answers else ("labeled", "unlabeled"))
    return Settings.from_mapping({"answers": answers}) if is_its_own and Path(answers).exists() else None


def _count_run_alone(run_dir: Path, run: "RunChecks", checks: Path, encoding: str | None) -> None:
    from toor_tf.project import run_checks
    from toor_tf.project.checks import Checking
    from toor_tf.training.report.page import write_report

    if _BY.value or _OUTPUT.value or _DISTINCT.value:
        raise ToorError(
            "--by, --output and --distinct are for a project, and this run has none. Give --answers and "
            "the images."
        )
    if not run.paths:
        raise ToorError(f"Every pool image of {run_dir} is answered, so its pool.csv has the true counts.")
    answers = run_checks.project_of_run(run)
    checking = Checking(answers, seed=0)
    checking.save(run.rounds)
    notes = run_checks.take_checks(checks, run, answers, checking, encoding)
    counts = run_checks.write_counts(run_dir, run, answers.labels, answers, checking, notes)
    print(*run_checks.count_lines(counts), sep="\n")
    print(f"Wrote {run_dir / run_checks.COUNTS_TABLE} and {write_report(run_dir)}")


def _update_runs(workspace: "Workspace", named: dict[Path, "RunChecks"]) -> Iterator[str]:
    """The run of --checks, which is `named`, the newest, and those that match the present answers."""
    from toor_tf.project import run_checks
    from toor_tf.training.report.page import write_report

    labels = workspace.answers.labels
    if not workspace.checking.num_done(labels):
        return
    models = [each for each in workspace.outputs() if each.kind == "model"]
    paths = [each.path.absolute() for each in models if each is models[0] or not each.outdated]
    for path in dict.fromkeys([*named, *paths]):
        if not (path / run_checks.PLAN_FILE).exists():
            continue
        run = named.get(path) or run_checks.RunChecks.load(path)
        if run.has_pool_of(workspace.answers):
            run_checks.write_counts(path, run, labels, workspace.answers, workspace.checking)
            yield f"Wrote {path / run_checks.COUNTS_TABLE} and {write_report(path)}"
        elif path in named:
            yield f"The pool has changed since {path} was made, so its report does not get these counts."


def _is_plot() -> bool:
    return Path(_OUTPUT.value or "").suffix.lower() in (".png", ".svg", ".pdf")


def _check_output(output: str, workspace: "Workspace", checks: list[Path]) -> None:
    from toor_tf.serving.outputs import check_output

    given = [text for name, text in workspace.given.flag_values() if name in workspace.given.given("source")]
    if _is_plot():
        from toor_tf.training.report.count_plot import is_earlier_plot

        if not workspace.divisions.plotted(_BY.value):
            raise ToorError("No pool image has a time to plot the counts over. Say what to plot them --by.")
        if not workspace.answers.current().classes:
            raise ToorError("There is no class to plot yet. Answer some images with a class first.")
        path = expand_home(output).resolve()
        if path.suffix.lower() == ".png" and any(path.is_relative_to(Path(each).resolve()) for each in given):
            raise ToorError(f"--output={output} would be read as one of your images. Give another folder.")
        if is_earlier_plot(path):
            return
    check_output(output, [*given, *checks, *workspace.catalogue.locations])


def main(_: list[str]) -> None:
    from toor_tf.project.counts import copies_notes
    from toor_tf.project.run_checks import CHECKS_FILE, RunChecks, take_checks
    from toor_tf.storage.spreadsheet import write_csv, write_rows

    refuse_urls(output=_OUTPUT.value)
    if to_stdout := _OUTPUT.value == "-":
        command.keep_stdout_clear()
    typed, run, checks = _settings(), None, _CHECKS.value and expand_home(_CHECKS.value)
    names_project = flags.FLAGS["answers"].present or typed.labeled or typed.unlabeled
    if checks or typed.run_dir:
        run_dir = _run_of_checks(checks or Path(), typed.run_dir)
        run, checks = RunChecks.load(run_dir), checks or run_dir / CHECKS_FILE
        project = typed if names_project else _project_of(run_dir)
        if not project or run.is_made_up:
            _count_run_alone(run_dir, run, checks, typed.encoding)
            return
        typed = project

    workspace, notes = open_project(Settings.from_mapping(typed.given() | {"run_dir": None})), []
    if _OUTPUT.value and not to_stdout:
        _check_output(_OUTPUT.value, workspace, [checks] if checks else [])
    workspace.divisions.parts(_BY.value)  # A mistake in it is reported before anything is changed.
    if run and checks:
        notes = take_checks(checks, run, workspace.answers, workspace.checking, _settings().encoding)
    ranking = workspace.ranking()
    table = workspace.counts(ranking, _BY.value, distinct=_DISTINCT.value)
    lines = [*([] if to_stdout else _table_lines(table)), *notes, *workspace.count_notes(ranking)]
    lines += workspace.divisions.time_notes(_BY.value) if _BY.value or _is_plot() else []
    lines += [] if _DISTINCT.value else copies_notes(workspace.index.copies)
    if workspace.checking.status(ranking.labels).unchecked or None in table["estimate"]:
        lines.append(f"To answer checks, open Check in the page: {workspace.command('label')}")
    rows = zip(*table.values(), strict=True)
    if to_stdout:
        write_rows(sys.stdout, list(table), rows)
    elif _OUTPUT.value:
        if _is_plot():
            from toor_tf.training.report.count_plot import write_plot  # Matplotlib is slow to import.

            write_plot(
                expand_home(_OUTPUT.value), workspace.activity(ranking, _BY.value, distinct=_DISTINCT.value)
            )
        else:
            write_csv(expand_home(_OUTPUT.value), list(table), rows)
        lines.append(f"Wrote {_OUTPUT.value}")
    lines += _update_runs(workspace, {run_dir.absolute(): run} if run else {})
    print(*lines, sep="\n", file=sys.stderr if to_stdout else sys.stdout)
    warn_of_outdated(workspace)


if __name__ == "__main__":
    command.run(main, common_flags=_COMMON_FLAGS)
