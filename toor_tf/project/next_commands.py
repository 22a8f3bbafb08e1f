"""The commands that follow a run: to label, to sort the pool and to count it."""

import os
from pathlib import Path
from typing import Any, NamedTuple

from toor_tf.config.settings import Settings
from toor_tf.project.answers_file import WRITABLE_SUFFIXES
from toor_tf.project.remembered import REMEMBERED, answers_file_for, remembers
from toor_tf.shell import command_line
from toor_tf.storage.run_folder import RunFolder, RunRecord

_PATHS = ("labeled", "unlabeled", "validation", "test", "answers")
_READING = ("encoding", "columns", "cache_dir")
_NOT_OF_A_PROJECT = ("recipe", "steps", "tuning_steps", "strategy", "xla")


class NextCommands(NamedTuple):
    """Each is None where it can't be done, as with images that came from arrays or a named data set."""

    label: str | None = None
    sort: str | None = None
    estimate: str | None = None  # The count command. A tuple has a method of that name.


def from_here(path: str | Path) -> str:
    """Without the working folder, if the path lies within it."""
    path = Path(path).absolute()
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


def has_pool_of_files(settings: Settings) -> bool:
    """A manifest of labels is also the pool, if it has rows without a label."""
    return bool(settings.unlabeled or Path(settings.labeled or "").is_file()) and bool(
        settings.labeled or settings.answers
    )


def project_of(folder: RunFolder, record: RunRecord) -> Settings:
    """The flags that open a run's project: its answers files, and all that those don't remember yet.

    A run without a CSV file of answers gets the one that lies, or would lie, beside the folder of runs.
    """
    settings, home = record.settings, folder.path.absolute().parent
    answers = settings.answers or ()
    if not answers or Path(answers[-1]).suffix.lower() not in WRITABLE_SUFFIXES:
        answers += (str(answers_file_for(settings, home.parent if home.name == "runs" else Path.cwd())),)
    typed = set(record.chosen or ()) - set(_NOT_OF_A_PROJECT)
    if settings.recipe != "transfer":
        typed &= {"blank_labels", "class_labels", "white_level", "bands", "background"}
    names = {*_PATHS, *_READING, *typed}
    if answers == settings.answers and remembers(answers[-1], settings, ()):
        names, answers = names - set(REMEMBERED), answers[-1:]
    given = {name: value for name, value in settings.given().items() if name in names}
    return Settings.from_mapping(given | {"answers": answers})


def next_commands(folder: RunFolder, result: dict[str, Any], *, for_console: bool) -> NextCommands:
    """The commands for a finished run, which are right in any order, and after any answers.

    Args:
        folder: The run's.
        result: The content of its result.json.
        for_console: Whether they will be typed in this working folder. Otherwise all paths are absolute.
    """
    record = folder.read_record()
    settings, spelled = record.settings, from_here if for_console else os.path.abspath
    if not (result["num_unlabeled"] and has_pool_of_files(settings)):
        return NextCommands()

    def flags(settings: Settings) -> list[str]:
        return [
            f"--{name}={spelled(text) if name in _PATHS else text}" for name, text in settings.flag_values()
        ]

    project, checks = flags(project_of(folder, record)), folder.path / "check_next.csv"
    sort = command_line("sort", *project, sort_into="sorted")
    count = command_line("count", *project, checks=spelled(checks))
    if settings.recipe != "transfer":  # Only the run's own model gives its verdicts.
        count, pools = command_line("count", checks=spelled(checks)), settings.unlabeled or [settings.labeled]
        reading = flags(
            Settings.from_mapping({name: getattr(settings, name) for name in ("encoding", "columns")})
        )
        sort = " && ".join(
            command_line(
                "predict",
                *reading,
                model=spelled(folder.path),
                images=spelled(pool),
                sort_into="sorted",
                output=f"sorted{number or ''}.csv",
            )
            for number, pool in enumerate(pools, len(pools) > 1)
        )
    return NextCommands(command_line("label", *project), sort, count if checks.exists() else None)
