"""A sorted folder on disk, and its record of the files that sorting put there.

A file gets its name by one rename, and the record announces each rename before it happens. So after a kill
every file is whole and at one of two recorded places, and the next sort sees which.
"""

import collections
import contextlib
import dataclasses
import enum
import itertools
import json
import logging
import os
import posixpath
import shutil
import sqlite3
import stat
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from toor_tf.errors import ToorError
from toor_tf.inputs.images.image_set import content_key
from toor_tf.serving.sorted_names import caseless

RECORD = ".toor_tf-sorted.sqlite"
_FORMAT_VERSION = 1
_UNFINISHED = ".toor_tf-copying"  # A folder, where copies are written before they get their names.
_TABLES = f"""
CREATE TABLE files (id INTEGER PRIMARY KEY, entry TEXT NOT NULL);
CREATE TABLE announced (id INTEGER PRIMARY KEY, entry TEXT NOT NULL);
CREATE TABLE folders (path TEXT PRIMARY KEY);
CREATE TABLE earlier_files (path TEXT PRIMARY KEY);
PRAGMA user_version = {_FORMAT_VERSION}
"""
_LOG = logging.getLogger(__name__)


class State(enum.StrEnum):
    """What the user has done with a file that sorting placed. Only an untouched one is ever touched."""

    UNTOUCHED = "untouched"
    MOVED = "moved"
    EDITED = "edited"


@dataclasses.dataclass
class Entry:
    """A copy of a photo or of a sidecar, or a link to one. The record holds these fields as JSON."""

    id: int
    path: str = ""  # Below the sorted folder, with forward slashes. Empty while there is no file.
    state: str = State.UNTOUCHED
    checksum: int = 0  # The content key of the file itself.
    stamp: str = ""  # While the file has this `stamp_of`, it need not be read again.
    link: str = ""  # What it is a link to. Empty for a copy.
    content: int = 0  # The content key of the original.
    source: str = ""  # Where the original was last seen,
    source_stamp: str = ""  # and its stamp there.
    answer: str = ""
    home: str = ""  # The folder where a photo belongs: its answer's, or one inside that.
    name: str = ""  # The name that it has unless that is taken.
    photo: int = 0  # For a sidecar, the id of its photo's entry,
    tail: str = ""  # and what follows the photo's stem in its name.
    preview: int | None = None  # A digest of its pixels, once that has been needed.


def stamp_of(status: os.stat_result) -> str:
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"


def key_of(path: str) -> int | None:
    """The content key, or None if there is no readable file."""
    try:
        return content_key(path)
    except OSError:
        return None


def is_same_file(one: str, other: str) -> bool:
    try:
        return Path(one).samefile(other)
    except OSError:
        return False


def link_target(path: str) -> str:
    return str(Path(path).readlink()).removeprefix("\\\\?\\")  # Windows adds this prefix.


def _walk(folder: str, prefix: str = "") -> Iterator[str]:
    """The files and links below `folder`. A sorted folder has no hidden ones of its own."""
    with contextlib.suppress(PermissionError), os.scandir(folder) as found:
        for item in found:
            if item.name.startswith("."):
                continue
            if item.is_dir(follow_symlinks=False):
                yield from _walk(item.path, f"{prefix}{item.name}/")
            else:
                yield prefix + item.name


def _with_parents(folders: Iterable[str]) -> set[str]:
    found = set()
    for folder in folders:
        while folder and folder not in found:
            found.add(folder)
            folder = posixpath.dirname(folder)
    return found


def _lock(database: sqlite3.Connection, root: Path) -> None:
    """Waits for other sorts, and keeps the lock until the connection closes or the process dies."""
    for attempt in itertools.count():
        try:
            database.execute("BEGIN EXCLUSIVE")
            break
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise
            if attempt == 5:
                _LOG.info("Waiting for another sort into %s.", root)
    database.execute("PRAGMA locking_mode = EXCLUSIVE")


@contextlib.contextmanager
def opened(root: Path) -> Iterator["SortedFolder"]:
    """The folder, made if need be, which no other sort can change meanwhile."""
    root.mkdir(parents=True, exist_ok=True)
    try:
        with contextlib.closing(sqlite3.connect(root / RECORD, timeout=1)) as database:
            _lock(database, root)
            try:
                yield SortedFolder(root, database)
            finally:
                shutil.rmtree(root / _UNFINISHED, ignore_errors=True)
    except sqlite3.OperationalError as error:
        raise ToorError(f"Can't write {root / RECORD}: {error}. Check the permissions and space.") from error
    except (sqlite3.DatabaseError, json.JSONDecodeError) as error:
        raise ToorError(
            f"{root / RECORD} is damaged: {error}. Delete it and sort again. The copies are then recognised "
            "by their contents."
        ) from error


class SortedFolder:
    """Use `opened` to get one.

    Attributes:
        entries: By id, as they are on the disk now. `save` stores what a caller has changed in them.
        others: The paths of all other files.
        earlier: Those of `others` that were here before the record. An earlier release may have placed them.
    """

    def __init__(self, root: Path, database: sqlite3.Connection) -> None:
        self.root, self._database = root, database
        self._prefix = str(root).rstrip(os.sep) + os.sep
        shutil.rmtree(root / _UNFINISHED, ignore_errors=True)
        present = set(_walk(self._prefix))
        self._open_record(present)
        self.entries = {entry.id: entry for entry in self._read("files")}
        self._saved = {number: vars(entry).copy() for number, entry in self.entries.items()}
        self._finish_announced()
        self._ids = itertools.count(max(self.entries, default=0) + 1)
        self.others = present - {entry.path for entry in self.entries.values()}
        self._check_entries(present)
        self._folders = self._read_paths("folders")
        self._saved_earlier = self._read_paths("earlier_files")
        self.earlier = self._saved_earlier & self.others

    def at(self, path: str) -> str:
        """The absolute form of a path below the folder."""
        return self._prefix + path.replace("/", os.sep)

    def new_entry(self) -> Entry:
        entry = Entry(next(self._ids))
        self.entries[entry.id] = entry
        return entry

    # The record.

    def _open_record(self, present: Iterable[str]) -> None:
        (version,) = self._database.execute("PRAGMA user_version").fetchone()
        if version > _FORMAT_VERSION:
            raise ToorError(f"{self.root} was sorted by a later release. Upgrade, or give another folder.")
        if not version:
            for statement in _TABLES.split(";"):
                self._database.execute(statement)
            self._write_paths("INSERT INTO earlier_files VALUES (?)", present)

    def _read(self, table: str) -> list[Entry]:
        return [Entry(**json.loads(text)) for (text,) in self._database.execute(f"SELECT entry FROM {table}")]

    def _write(self, table: str, entries: Iterable[Entry]) -> None:
        rows = ((entry.id, json.dumps(vars(entry))) for entry in entries)
        self._database.executemany(f"REPLACE INTO {table} VALUES (?, ?)", rows)

    def _read_paths(self, table: str) -> set[str]:
        return {json.loads(text) for (text,) in self._database.execute(f"SELECT path FROM {table}")}

    def _write_paths(self, statement: str, paths: Iterable[str]) -> None:
        """As JSON, since a file's name need not be valid text."""
        self._database.executemany(statement, ((json.dumps(path),) for path in paths))

    def save(self, changed: Iterable[Entry] | None = None, announced: Iterable[Entry] = ()) -> None:
        """Stores the changes to `entries`, or only those to `changed`, and the renames that come next."""
        if changed is None:
            changed = [each for each in self.entries.values() if vars(each) != self._saved.get(each.id)]
            for number in self._saved.keys() - self.entries.keys():
                self._database.execute("DELETE FROM files WHERE id = ?", (number,))
                del self._saved[number]
            self._write_paths("DELETE FROM earlier_files WHERE path = ?", self._saved_earlier - self.earlier)
            self._saved_earlier = set(self.earlier)
        changed = list(changed)
        self._write("files", changed)
        self._saved |= {entry.id: vars(entry).copy() for entry in changed}
        self._database.execute("DELETE FROM announced")
        self._write("announced", announced)
        self._database.commit()

    # What has happened since the last sort.

    def _finish_announced(self) -> None:
        """Takes over those renames of a killed sort that did happen."""
        for after in self._read("announced"):
            before = self.entries[after.id]
            has_left = before.path in ("", after.path) or not self.holds(before, before.path)
            if has_left and self.holds(after, after.path):
                self.entries[after.id] = after

    def holds(self, entry: Entry, path: str) -> bool:
        """Whether the file at `path` is this entry's, unchanged. If so, its stamp is brought up to date."""
        file = self.at(path)
        try:
            status = os.lstat(file)
        except OSError:
            return False
        if stat.S_ISLNK(status.st_mode):
            return link_target(file) == entry.link
        if entry.link and is_same_file(file, entry.link):  # A hard link.
            return True
        if stamp_of(status) != entry.stamp and not (
            stat.S_ISREG(status.st_mode) and key_of(file) == entry.checksum
        ):
            return False
        entry.stamp, entry.link = stamp_of(status), ""  # Copying a folder may turn its links into files.
        return True

    def _check_entries(self, present: set[str]) -> None:
        missing = []
        for entry in self.entries.values():
            if not entry.path:
                continue
            if entry.path not in present:
                missing.append(entry)
            elif entry.state != State.EDITED and not self.holds(entry, entry.path):
                entry.state = State.EDITED
        if missing:
            self._look_for(missing)

    def _look_for(self, missing: Sequence[Entry]) -> None:
        """Finds the files that the user has moved within the folder. The rest have been deleted."""
        spellings = {caseless(path): path for path in self.others}
        by_content = collections.defaultdict(list)
        earlier = self._read_paths("earlier_files")
        for path in sorted(self.others):
            if os.path.islink(self.at(path)):  # noqa: PTH114
                by_content[link_target(self.at(path))].append(path)
            elif path not in earlier and os.path.isfile(self.at(path)):  # noqa: PTH113
                by_content[str(key_of(self.at(path)))].append(path)
        for entry in missing:
            twins = by_content[entry.link] or by_content[str(entry.checksum)]
            respelled = spellings.get(caseless(entry.path))
            if respelled and is_same_file(self.at(entry.path), self.at(respelled)):  # The disk ignores case.
                entry.path = respelled
            elif twins and entry.state != State.EDITED:
                entry.path, entry.state = twins.pop(0), State.MOVED
            else:
                entry.path, entry.state = "", State.UNTOUCHED
            if entry.path and not self.holds(entry, entry.path):
                entry.state = State.EDITED
            self.others.discard(entry.path)

    # Changes.

    def claim_folders(self, folders: Iterable[str]) -> None:
        """Notes folders as sorting's own, to be removed whenever they are empty."""
        self._claim(_with_parents(folders))

    def _claim(self, folders: set[str]) -> None:
        new = folders - self._folders
        self._write_paths("INSERT INTO folders VALUES (?)", new)
        self._folders |= new

    def check_folders(self, folders: Iterable[str]) -> None:
        for folder in _with_parents(folders):
            path = self.root / folder
            if path.is_symlink() or (path.exists() and not path.is_dir()):
                raise ToorError(f"{path} is a link or a file, not a folder. Give another --sort_into.")

    def unfinished(self, entry: Entry) -> Path:
        """Where to write a new file for `entry`, to be given to `rename`."""
        (self.root / _UNFINISHED).mkdir(exist_ok=True)
        return self.root / _UNFINISHED / str(entry.id)

    def rename(self, steps: Sequence[tuple[str, Entry]]) -> None:
        """Gives each file the path of the entry beside it, which replaces the entry with the same id.

        The path must be free, or else hold the file of the entry that is replaced.
        """
        if not steps:
            return
        folders = {posixpath.dirname(after.path) for _, after in steps}
        self._claim({folder for folder in _with_parents(folders) if not (self.root / folder).exists()})
        self.save([], announced=[after for _, after in steps])
        for folder in folders:
            (self.root / folder).mkdir(parents=True, exist_ok=True)
        for file, after in steps:
            entry, target = self.entries[after.id], Path(self.at(after.path))
            if os.path.lexists(target) and not (after.path == entry.path and self.holds(entry, entry.path)):
                raise ToorError(f"{target} was written by another program during the sort. Sort again.")
            Path(file).replace(target)
            vars(entry).update(vars(after), stamp=stamp_of(target.lstat()))
        self.save(self.entries[after.id] for _, after in steps)

    def disown(self, entry: Entry) -> None:
        """Leaves the file where it is, as one of the `others`."""
        self.others.add(self.entries.pop(entry.id).path)

    def remove(self, entry: Entry) -> None:
        if entry.path:
            Path(self.at(entry.path)).unlink(missing_ok=True)
        del self.entries[entry.id]

    def remove_empty_folders(self) -> None:
        used = {posixpath.dirname(entry.path) for entry in self.entries.values()}
        for folder in sorted(self._folders - used, reverse=True):  # Inner ones first.
            with contextlib.suppress(OSError):
                (self.root / folder).rmdir()
            if not os.path.lexists(self.at(folder)):
                self._write_paths("DELETE FROM folders WHERE path = ?", [folder])
                self._folders.remove(folder)
