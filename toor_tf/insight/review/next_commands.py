"""The commands that follow a run: to label, to sort the pool and to count it."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from toor_tf.config.settings import flag_text
from toor_tf.shell import command_line
from toor_tf.storage.run_folder import RunFolder, RunRecord

# The settings that decide how files are read and embedded, which the labeling page must share with the run.
_SHARED_WITH_LABEL = (
    *("backbone", "backbone_weights", "image_size", "input_size", "precision", "seed", "pool_source"),
    *("blank_labels", "columns", "white_level", "bands", "background"),
)
_SHARED_WITH_PREDICT = ("encoding", "columns")


class NextCommands(NamedTuple):
    """Each is None where it can't be done, as with images that came from arrays or a named data set."""

    label: str | None = None
    sort: str | None = None
    estimate: str | None = None  # The count command. A tuple has a method of that name.
    before_label: str = ""  # What must be done first, so that the page sees all the answers of the run.


def from_here(path: str | Path) -> str:
    """Without the working folder, if the path lies within it."""
    path = Path(path).absolute()
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


def _as_text(flags: dict[str, Any]) -> dict[str, str]:
    return {name: flag_text(value) for name, value in flags.items() if value is not None}


def _label_flags(record: RunRecord, spelled: Callable[[str], str]) -> dict[str, Any]:
    settings = record.settings
    typed = (record.chosen or ()) if settings.recipe == "transfer" else ()
    return {
        "labeled": settings.labeled and spelled(settings.labeled),
        "unlabeled": settings.unlabeled and spelled(settings.unlabeled[0]),
        "answers": spelled(settings.answers[-1]) if settings.answers else "answers.csv",
        **{name: getattr(settings, name) for name in _SHARED_WITH_LABEL if name in typed},
        "encoding": settings.encoding,
        "cache_dir": settings.cache_dir,
    }


def _before_label(answers: Sequence[str], spelled: Callable[[str], str]) -> str:
    if len(answers) < 2:
        return ""
    *earlier, last = map(spelled, answers)
    return (
        f"The page reads one answers file. To keep the answers in {', '.join(earlier)}, first paste their "
        f"rows above those of {last}, with paths that open from there."
    )


def next_commands(
    folder: RunFolder, result: dict[str, Any], *, for_console: bool, is_newest: bool = False
) -> NextCommands:
    """The commands for a finished run.

    Args:
        folder: The run's.
        result: The content of its result.json.
        for_console: Whether they will be typed in this working folder. Otherwise all paths are absolute.
        is_newest: Whether the run has just finished, so that the commands may find it by themselves.
    """
    record = folder.read_record()
    settings, spelled = record.settings, from_here if for_console else os.path.abspath
    # A manifest of labels is also the pool, if it has rows without a label.
    pool = (settings.unlabeled or [None])[0] or (
        settings.labeled if Path(settings.labeled or "").is_file() else None
    )
    if not (result["num_unlabeled"] and pool):
        return NextCommands()
    is_default = is_newest and folder.path.resolve().parent in (Path.cwd(), Path.cwd() / "runs")
    run_dir, checks = None if is_default else spelled(folder.path), folder.path / "check_next.csv"
    reading = _as_text({name: getattr(settings, name) for name in _SHARED_WITH_PREDICT})
    label = command_line("label", **_as_text(_label_flags(record, spelled)))
    return NextCommands(
        label if settings.labeled or settings.answers else None,
        command_line(
            "predict", model=run_dir, images=spelled(pool), sort_into="sorted", output="sorted.csv", **reading
        ),
        command_line("count", checks=spelled(checks)) if checks.exists() else None,
        _before_label(settings.answers or (), spelled),
    )
