"""Earlier formats of a project. Release 0.3 kept loose files, which know photos by their paths."""

import contextlib
import datetime
import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

# By a database's version, what brings its tables to today's.
TABLE_MIGRATIONS = {
    2: """
ALTER TABLE classes ADD COLUMN is_listed INTEGER DEFAULT 0;
ALTER TABLE classes ADD COLUMN description TEXT DEFAULT '';
ALTER TABLE classes ADD COLUMN scored_as TEXT DEFAULT '';
CREATE TABLE word_scores (text TEXT PRIMARY KEY, content BLOB)
"""
}


class Change(NamedTuple):
    """One save of the answers file."""

    moment: int
    parent: int  # The moment in the stamp of the file that it changed.
    labels: dict[str, str | None]  # By path. None took an answer away.
    seen: bool  # Whether a person looked at the images, which is not so when a class is renamed.


def _moment(stamp: str) -> int:
    return round(datetime.datetime.fromisoformat(stamp).timestamp() * 1000) if stamp else 0


def read_journal(folder: Path) -> list[Change]:
    path, changes = folder / "journal.jsonl", []
    for line in path.read_bytes().splitlines() if path.exists() else ():
        with contextlib.suppress(ValueError, KeyError, TypeError):  # A kill may have cut a line short.
            entry = json.loads(line)
            changes.append(
                Change(_moment(entry["stamp"]), _moment(entry["parent"]), entry["labels"], entry["seen"])
            )
    return changes


def has_earlier_project(folder: Path) -> bool:
    return (folder / "checks.npz").exists() or any(change.labels for change in read_journal(folder))


def read_note(folder: Path, name: str) -> list[Any]:
    """The entries of trend.json, kept_labels.json or skipped_checks.json. A damaged one has none."""
    try:
        return list(json.loads((folder / name).read_bytes())["entries"])
    except (OSError, ValueError, KeyError, TypeError):
        return []


def upgraded_run_checks(stored: dict[str, np.ndarray], classes: list[str]) -> dict[str, np.ndarray]:
    """A run's check_plan.npz, which knew only the ranks of the images that it listed.

    That is all that the counts of a whole pool rest on. So the pool is made up: first the listed images, then
    the other unanswered ones in the ranks that are left, and then the answered ones.
    """
    num_rows, size, pool_size = len(stored["images"]), int(stored["num_unanswered"]), int(stored["pool_size"])
    ranks = np.column_stack(
        [np.append(listed, np.setdiff1d(np.arange(size), listed)) for listed in stored["ranks"].T]
    )
    asked_as = stored.get("asked_as", np.arange(num_rows))  # Exact copies were asked about once.
    digests = np.arange(1, pool_size + 1, dtype=np.uint64) + np.uint64(num_rows)
    digests[:num_rows] = asked_as + 1
    answered = np.repeat(np.arange(len(classes)), stored["answered"][:-1])
    answers = np.concatenate([np.full(size, -1), answered, np.full(pool_size - size - len(answered), -2)])
    found = np.repeat(np.arange(len(classes)), (stored["found"] + stored["answered"])[:-1])
    the_round = {
        "population": np.stack([digests[:size]] * 2),
        "ranks": ranks,
        "rows": np.arange(num_rows),
        "asked_again": np.zeros(num_rows, bool),
        "classes": np.array(classes),
        "examples": np.zeros((2, 0), np.uint64),
        "example_targets": np.zeros(0, int),
        "drawn_at": np.array(0),
        "num_answers": np.array(pool_size - size),
    } | {name: stored[name] for name in ("found", "rates", "times")}
    return {f"round 0/{name}": array for name, array in the_round.items()} | {
        "pool": np.stack([digests] * 2),
        "answers": answers,
        "found": np.append(found, np.full(pool_size - len(found), -2)),
        "paths": stored["paths"],
        "listed": np.unique(asked_as, return_index=True)[1],
        "num_rounds": np.array(1),
        "is_made_up": np.array(True),
    }
