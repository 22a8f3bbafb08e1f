"""Small records that a project keeps beside its answers: the trend, kept labels and skipped checks."""

from pathlib import Path
from typing import Any

from toor_tf.errors import ToorError
from toor_tf.labeling.answers_file import saving
from toor_tf.storage.atomic import write_json
from toor_tf.storage.formats import FORMAT_VERSION, NewerFormat, read_versioned


def read_note(path: Path) -> list[Any]:
    """The note's entries. One that is missing or damaged has none, since no answer depends on it."""
    try:
        return list(read_versioned(path)["entries"])
    except NewerFormat:
        raise
    except (ToorError, KeyError, TypeError):
        return []


def write_note(path: Path, entries: list[Any]) -> None:
    with saving(path):
        write_json(path, {"format_version": FORMAT_VERSION, "entries": entries})
