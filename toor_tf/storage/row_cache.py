"""Rows of numbers in SQLite, each found by a 64-bit key.

Each kind of row has a folder of databases. A process reads them all, and writes only to the one that is named
after its machine, its user and the folder. So machines that share a disk need no locks between them, and two
caches can be joined by copying one over the other.
"""

import contextlib
import hashlib
import logging
import os
import platform
import re
import sqlite3
import time
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from toor_tf.errors import ToorError
from toor_tf.storage.atomic import remove

_LOG = logging.getLogger(__name__)

DAYS_KEPT = 30
CURE = "Free some space there, or give another folder with --cache_dir."
_VERSION = 2  # Raise this when the layout changes.
_KIND = re.compile(r"v\d+-([\w-]+-)?[0-9a-f]{16,}[\w-]*")
_KEYS_PER_QUERY = 900  # Older releases of SQLite take no more than 999 parameters.
_SECONDS_TO_WAIT = 600
# Rows lie in the order in which they came, which is mostly the order in which they are asked for.
_SCHEMA = """
    PRAGMA page_size = 16384;
    CREATE TABLE IF NOT EXISTS rows (key INTEGER UNIQUE, checksum INTEGER, value BLOB);
"""


@contextlib.contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, sqlite3.Error) as error:
        reason = getattr(error, "strerror", None) or error
        raise ToorError(
            f"Cannot write the cache in {folder}: {reason}. {CURE} What has been stored is kept."
        ) from error


def _signed(keys: np.ndarray) -> list[int]:
    """SQLite has no unsigned integers."""
    return np.asarray(keys, np.uint64).view(np.int64).tolist()


def _checksum(key: int, value: bytes) -> int:
    return zlib.crc32(value, key & 0xFFFFFFFF)


def _shows_damage(error: Exception, database: Path) -> bool:
    """Otherwise the disk is full, say, or another process has made the file and not yet its table."""
    code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT)  # A garbled message has none.
    if code == sqlite3.SQLITE_READONLY:  # Its header may say so.
        return os.access(database, os.W_OK)
    if code == sqlite3.SQLITE_ERROR:
        return "no such table" not in str(error)
    return code & 0xFF in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


class RowCache:
    """The rows of the kind that `name` stands for, in a folder below `root`. Safe for several threads.

    If an `optional` cache can't be written, that costs a warning, and nothing more is stored.
    """

    def __init__(self, root: Path, name: str, dtype: type[np.number], *, optional: bool = False) -> None:
        self.root, self.dtype, self._folder = root, dtype, root.absolute() / f"v{_VERSION}-{name}"
        self._is_optional, self.is_writable = optional, True
        writer = repr((platform.node(), os.path.expanduser("~"), self._folder))  # noqa: PTH111 (never raises)
        self._own = self._folder / f"{hashlib.sha256(writer.encode()).hexdigest()[:16]}.sqlite"

    def _databases(self) -> list[Path]:
        """Our own comes first, as it has the replacements for damaged rows."""
        with contextlib.suppress(OSError):
            return sorted(self._folder.glob("*.sqlite"), key=lambda path: (path != self._own, path))
        return []

    def exists(self) -> bool:
        """Whether anything was ever stored."""
        return bool(self._databases())

    @contextlib.contextmanager
    def _connected(self, path: Path) -> Iterator[sqlite3.Connection]:
        """If the database turns out to be damaged, the scope ends there. Our own is then deleted."""
        address = f"{path.as_uri()}?mode={'rwc' if path == self._own else 'ro'}"
        try:
            with contextlib.closing(sqlite3.connect(address, _SECONDS_TO_WAIT, uri=True)) as database:
                database.text_factory = bytes  # Damage can make text of a value.
                yield database
        except (sqlite3.DatabaseError, UnicodeError) as error:
            if not _shows_damage(error, path):
                raise
            _LOG.warning("%s is damaged. What it held will be made again.", path)
            if path == self._own:
                path.unlink(missing_ok=True)

    def _select(self, columns: str, keys: np.ndarray, wanted: np.ndarray) -> Iterator[list[tuple]]:
        """The records of the `keys` that are still `wanted`, which the caller updates as it goes."""
        for path in self._databases():
            left = _signed(keys[wanted])
            # One that is being created or removed, or is another user's, has nothing for us.
            with contextlib.suppress(OSError, sqlite3.OperationalError), self._connected(path) as database:
                database.execute("PRAGMA cache_size = -32000")  # In kB. The keys of a million rows fit.
                for start in range(0, len(left), _KEYS_PER_QUERY):
                    some = left[start : start + _KEYS_PER_QUERY]
                    query = f"SELECT {columns} FROM rows WHERE key IN ({','.join('?' * len(some))})"
                    if records := database.execute(query, some).fetchall():
                        with contextlib.suppress(OSError):
                            os.utime(path)  # Marks it as in use.
                        yield records

    def find(self, keys: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Pairs of places in `keys`, which must be distinct, and their rows. No place comes twice."""
        place_of, wanted = dict(zip(_signed(keys), range(len(keys)), strict=True)), np.ones(len(keys), bool)
        for records in self._select("key, checksum, value", keys, wanted):
            sound = sorted(
                (place_of[key], value)
                for key, checksum, value in records
                if key in place_of and isinstance(value, bytes) and checksum == _checksum(key, value)
            )
            if len(sound) < len(records):
                _LOG.warning("Some rows in %s are damaged, and will be made again.", self._folder)
            if sound:
                places, values = zip(*sound, strict=True)
                wanted[list(places)] = False
                yield np.array(places), np.frombuffer(b"".join(values), self.dtype).reshape(len(places), -1)

    def holds(self, keys: np.ndarray) -> np.ndarray:
        """For each of `keys`, whether it has a row. No row is read, so damage may go unnoticed."""
        wanted = np.ones(len(keys), bool)
        held = {key for records in self._select("key", keys, wanted) for (key,) in records}
        return np.fromiter((key in held for key in _signed(keys)), bool, len(keys))

    def keys(self) -> set[int]:
        """All that have a row. As with `holds`, damage may go unnoticed."""
        found: set[int] = set()
        for path in self._databases():
            with contextlib.suppress(OSError, sqlite3.OperationalError), self._connected(path) as database:
                stored = database.execute("SELECT key FROM rows WHERE typeof(key) = 'integer'")
                found.update(key % 2**64 for (key,) in stored)
        return found

    def add(self, keys: np.ndarray, rows: np.ndarray) -> None:
        """Stores all the rows or none. A key's earlier row is replaced."""
        if not (len(keys) and self.is_writable):
            return
        values = (row.tobytes() for row in rows.astype(self.dtype, copy=False))
        records = [
            (key, _checksum(key, value), value) for key, value in zip(_signed(keys), values, strict=True)
        ]
        try:
            with writing_to(self.root):
                self._folder.mkdir(parents=True, exist_ok=True)
                if not self._insert(records):
                    self._insert(records)  # The database was damaged, and is now begun again.
        except ToorError as error:
            if not self._is_optional:
                raise
            _LOG.warning("%s Going on without it, so a stopped command would start again.", error)
            self.is_writable = False

    def _insert(self, records: list[tuple[int, int, bytes]]) -> bool:
        with self._connected(self._own) as database, database:
            database.executescript(_SCHEMA)
            database.executemany("INSERT OR REPLACE INTO rows VALUES (?, ?, ?)", records)
            return True
        return False


def remove_unused(root: Path) -> None:
    """Of every kind of row below `root`, the databases that have long been neither read nor written."""
    oldest = time.time() - DAYS_KEPT * 86400
    for folder in root.glob("v*-*"):
        if _KIND.fullmatch(folder.name):
            with contextlib.suppress(OSError):
                is_idle = folder.stat().st_mtime < oldest
                for path in folder.iterdir():
                    if path.stat().st_mtime < oldest:
                        remove(path)
                if is_idle:
                    folder.rmdir()  # Which fails unless it is empty.
