"""A project's database, which lies in a hidden folder beside its answers file."""

import contextlib
import errno
import json
import os
import sqlite3
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from toor_tf.compat.projects import TABLE_MIGRATIONS
from toor_tf.errors import ToorError
from toor_tf.storage.formats import check_version

PROJECT_VERSION = 3  # Version 1 kept loose files in the same folder; see compat/projects.py.
_LOCK_SECONDS = 60
_SCHEMA = """
-- Single values, as JSON.
CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT);
-- `label` is what the labeled images called the photo when it was last seen, and NULL in the pool.
CREATE TABLE photos (id INTEGER PRIMARY KEY, label TEXT);
-- Every digest of a file's bytes, or of its pixels, under which a photo has been met.
CREATE TABLE digests (digest INTEGER PRIMARY KEY, photo INTEGER);
-- A class that `is_listed` stays without a photo. `scored_as` is its last text that got `word_scores`.
CREATE TABLE classes (
    name TEXT PRIMARY KEY, key INTEGER, added_at INTEGER, is_listed INTEGER, description TEXT, scored_as TEXT
);
-- What the large model has said of a class's name or description.
CREATE TABLE word_scores (text TEXT PRIMARY KEY, content BLOB);
CREATE TABLE renames (old TEXT PRIMARY KEY, new TEXT);
-- The answers file, with the photo that each row is bound to.
CREATE TABLE rows (
    position INTEGER PRIMARY KEY, line TEXT, path TEXT, text TEXT, fingerprint TEXT,
    photo INTEGER, label TEXT, given_at INTEGER
);
-- What each change replaced.
CREATE TABLE history (moment INTEGER, photo INTEGER, was TEXT);
CREATE TABLE embeddings (photo INTEGER, encoder TEXT, type TEXT, vector BLOB, PRIMARY KEY (photo, encoder));
CREATE TABLE rounds (id INTEGER PRIMARY KEY, is_current INTEGER, content BLOB);
CREATE TABLE skipped_checks (photo INTEGER PRIMARY KEY);
CREATE TABLE kept_labels (photo INTEGER PRIMARY KEY, class_key INTEGER);
CREATE TABLE outputs (made_at INTEGER, record TEXT)
"""


class NotSaved(ToorError):
    """The disk did not take a change, so nothing changed."""


@contextlib.contextmanager
def saving(path: Path) -> Iterator[None]:
    """Turns the system's errors into one that names the cure."""
    try:
        yield
    except OSError as error:
        cure = "If a spreadsheet has it open, close it. Otherwise check its permissions"
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            cure = "Free some space on that disk"
        cause = error.strerror or error
        raise NotSaved(f"Not saved: cannot write {path} ({cause}). {cure}, and try again.") from error


def project_folder(answers: Path) -> Path:
    """Commands that reach the answers file by different links must share one."""
    real = answers.resolve()
    return real.with_name(f".{real.name}.project")


def database_of(answers: Path) -> Path:
    return project_folder(answers) / "project.sqlite"


def _is_writable(path: Path) -> bool:
    return all(
        os.access(next(each for each in (place, *place.parents) if each.exists()), os.W_OK)
        for place in (path, path.parent)
    )


def _connect(path: Path | str) -> sqlite3.Connection:
    return sqlite3.connect(path, _LOCK_SECONDS, isolation_level=None, check_same_thread=False)


class Store:
    """Several threads and processes may use it at once.

    Attributes:
        is_lasting: False if changes stay in memory, since there is no answers file or its disk is read-only.
        lock: Held by the thread that is in a transaction.
    """

    def __init__(self, answers: Path | None) -> None:
        self._path = answers and database_of(answers)
        self.is_lasting, self.lock = bool(self._path and _is_writable(self._path)), threading.RLock()
        with self._explaining():
            self._connection = self._open()
        scripts = {0: _SCHEMA} | TABLE_MIGRATIONS
        if self._version() in scripts:
            with self.transaction():
                if script := scripts.get(self._version()):  # Another command may have been quicker.
                    for statement in (*script.split(";"), f"PRAGMA user_version = {PROJECT_VERSION}"):
                        self.run(statement)
        check_version(self._version(), self._path or Path(), PROJECT_VERSION)

    def _open(self) -> sqlite3.Connection:
        if self._path and self.is_lasting:
            with saving(self._path.parent):
                self._path.parent.mkdir(parents=True, exist_ok=True)
            return _connect(self._path)
        connection = _connect(":memory:")
        if self._path and self._path.exists():
            with contextlib.closing(sqlite3.connect(f"{self._path.as_uri()}?mode=ro", uri=True)) as stored:
                stored.backup(connection)
        return connection

    def _version(self) -> int:
        return self.run("PRAGMA user_version")[0][0]

    @contextlib.contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.DatabaseError as error:
            if getattr(error, "sqlite_errorname", "") in ("SQLITE_CORRUPT", "SQLITE_NOTADB"):
                raise ToorError(
                    f"{self._path} is damaged. Restore it from a backup, or move it away: the answers file "
                    "alone still gives every answer, but not the checks."
                ) from error
            if not isinstance(error, sqlite3.OperationalError):
                raise
            raise NotSaved(
                f"Not saved: cannot use {self._path} ({error}). Check the free space, its permissions, and "
                "that no other command is stuck on it. Then try again."
            ) from error

    @contextlib.contextmanager
    def transaction(self) -> Iterator[None]:
        """Keeps all others from changing the project. An inner one is part of the outer one."""
        with self.lock, self._explaining():
            if self._connection.in_transaction:
                yield
                return
            if self._path and self.is_lasting and not self._path.exists():  # It was deleted while open.
                orphan, self._connection = self._connection, self._open()
                orphan.backup(self._connection)
            self._connection.execute("BEGIN IMMEDIATE")
            try:
                yield
                self._connection.commit()
            finally:
                self._connection.rollback()

    def run(self, statement: str, *values: Any) -> list[Any]:
        with self.lock, self._explaining():
            return self._connection.execute(statement, values).fetchall()

    def run_for_each(self, statement: str, rows: Iterable[Sequence[Any]]) -> None:
        with self.transaction():
            self._connection.executemany(statement, rows)

    def fact(self, name: str, default: Any = None) -> Any:
        found = self.run("SELECT value FROM facts WHERE name = ?", name)
        return json.loads(found[0][0]) if found else default

    def set_fact(self, name: str, value: Any) -> None:
        with self.transaction():
            self.run("REPLACE INTO facts VALUES (?, ?)", name, json.dumps(value))

    def next_moment(self) -> int:
        """Milliseconds since 1970, but later than every moment so far, also if the clock was set back."""
        with self.transaction():
            moment = max(int(time.time() * 1000), self.fact("moment", 0) + 1)
            self.set_fact("moment", moment)
            return moment
