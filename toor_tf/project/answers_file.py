"""The answers file as text: reading it, and writing it again without losing a cell."""

import codecs
import csv
import dataclasses
import datetime
import errno
import io
import os
import re
import shutil
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple, Self

from toor_tf.errors import ToorError
from toor_tf.inputs.files.tables.label_table import read_label_table
from toor_tf.project.catalogue import FINGERPRINT
from toor_tf.project.store import saving
from toor_tf.storage.atomic import replacing
from toor_tf.storage.locating import Locator
from toor_tf.storage.spreadsheet import as_written, guarded, unguarded

# An empty column's heading says when the file was saved. A spreadsheet keeps that heading, so a copy that it
# saves later tells which answers it never saw.
_STAMP = re.compile(r"saved (\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z)")
WRITABLE_SUFFIXES = ("", ".csv", ".tsv", ".txt")
_FINGERPRINT_COLUMN = "fingerprint"
_GROUP = re.compile(r"(.*pool\.csv)#group=(\d+)")
_SETTLING_SECONDS = 0.05  # A file that is younger may be half written.


def moment_of(stamp: str) -> int:
    return round(datetime.datetime.fromisoformat(stamp).timestamp() * 1000)


def _stamp_of(moment: int) -> str:
    time = datetime.datetime(1970, 1, 1) + datetime.timedelta(milliseconds=moment)
    return f"saved {time.isoformat(timespec='milliseconds')}Z"


class Entry(NamedTuple):
    """A row as it was read."""

    line: int
    cells: tuple[str, ...]
    path: str
    text: str  # The label. Empty if the row gives no answer.
    fingerprint: str


@dataclasses.dataclass(frozen=True)
class Form:
    """All of the file but its rows. The header has the project's two columns, even if the file lacks them."""

    header: Sequence[str] = ("path", "label", _FINGERPRINT_COLUMN, "")
    titles: Sequence[Sequence[str]] = ()  # The rows above the header.
    delimiter: str = ","
    columns: Sequence[int] = (0, 1, 2, 3)  # Of the path, the label, the fingerprint and the stamp.
    saved_at: int = 0  # The moment in the stamp. 0 if no project has written the file.
    is_plain: bool = True  # Otherwise it can't be written, as with a workbook.

    def saved(self, moment: int) -> Self:
        return dataclasses.replace(self, saved_at=moment)

    def _line(self, cells: Iterable[str]) -> str:
        buffer = io.StringIO()
        csv.writer(buffer, delimiter=self.delimiter).writerow(map(guarded, cells))
        return as_written(buffer.getvalue())

    def head(self) -> str:
        header = list(self.header)
        header[self.columns[-1]] = _stamp_of(self.saved_at)
        return "".join(map(self._line, (*self.titles, header)))

    def line(self, path: str, text: str, fingerprint: str, others: Sequence[str] = ()) -> str:
        """A row with these three cells, and the rest from `others`."""
        cells = [*others, *[""] * (len(self.header) - len(others))]
        for column, cell in zip(self.columns, (path, text, fingerprint), strict=False):
            cells[column] = cell
        return self._line(cells)

    def cells(self, line: str) -> list[str]:
        return list(map(unguarded, next(csv.reader([line], delimiter=self.delimiter), [])))

    def has_notes(self, line: str) -> bool:
        """Whether the row holds anything of the user's own."""
        return any(cell for column, cell in enumerate(self.cells(line)) if column not in self.columns)


def read_answers(
    path: Path,
    is_image: Callable[[str], bool],
    encoding: str | None,
    columns: Sequence[str] | None = None,
    pool_location: Callable[[str], str] = str,
) -> tuple[Form, list[Entry]]:
    """The one reader of answers. A row that stands for a group of a run's pool.csv becomes a row for each."""
    table = read_label_table(path, encoding=encoding, columns=columns, is_image=is_image)
    header = list(table.header)
    stamps = {at: found[1] for at, name in enumerate(header) if (found := _STAMP.fullmatch(name))}
    if _FINGERPRINT_COLUMN not in header:
        header.append(_FINGERPRINT_COLUMN)
    if not stamps:
        header.append("")
    fingerprints = header.index(_FINGERPRINT_COLUMN)
    places = (table.path_column, table.label_column, fingerprints, min(stamps, default=len(header) - 1))
    saved_at = moment_of(stamps[places[-1]]) if stamps else 0
    entries = []
    for row in table.rows:
        cell = row.cells[fingerprints] if fingerprints < len(row.cells) else ""
        entry = Entry(row.line, row.cells, as_written(row.written), row.label, "")
        if row.label and (group := _GROUP.fullmatch(row.written)):
            members = _members(
                Path(Locator(path.parent).locate(group[1])[0]), group[2], f"{path}, line {row.line}"
            )
            entries += [entry._replace(path=pool_location(member)) for member in members]
        else:
            entries.append(entry._replace(fingerprint=cell) if FINGERPRINT.fullmatch(cell) else entry)
    return Form(header, table.titles, table.delimiter, places, saved_at, table.is_plain), entries


def _members(table: Path, group: str, place: str) -> list[str]:
    """The names of a group's images, from the pool.csv of the run that found it."""
    try:
        with table.open(encoding="utf-8-sig", newline="") as file:
            members = [unguarded(row["image"]) for row in csv.DictReader(file) if row["group"] == group]
    except (OSError, KeyError, ValueError, csv.Error) as error:
        raise ToorError(
            f"{place} names a group of {table}, which is missing or changed. Restore that run's pool.csv, "
            "or correct the path."
        ) from error
    if not members:
        raise ToorError(f"{place}: {table} has no group {group}. Correct the row or remove it.")
    return members


def encoded(text: str) -> bytes:
    """Excel needs a byte-order mark to read anything but ASCII."""
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def bare(content: bytes) -> bytes:
    """Without what an editor changes in passing, and what a crash leaves at the end."""
    return content.removeprefix(codecs.BOM_UTF8).replace(b"\r\n", b"\n").rstrip(b"\0")


def signature(path: Path) -> tuple[int, ...]:
    """Changes with the file. Empty if that is missing."""
    try:
        status = path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return ()
    return (status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino)


def read_settled(path: Path) -> tuple[tuple[int, ...], bytes]:
    """The signature and the content, once any writer has finished. Both are empty without a file."""
    try:
        while before := signature(path):
            if abs(time.time() - before[1] / 1e9) < _SETTLING_SECONDS:
                time.sleep(_SETTLING_SECONDS)
            content = path.read_bytes()
            if signature(path) == before:
                return before, content
    except OSError as error:
        raise ToorError(
            f"Cannot read {path}: {error.strerror}. If a spreadsheet has it open, close it."
        ) from error
    return (), b""


def write_whole(path: Path, text: str) -> None:
    """Replaces the file, and returns once it is on the disk."""
    with saving(path):
        if path.exists() and not os.access(path, os.W_OK):
            raise PermissionError(errno.EACCES, "it is read-only")
        with replacing(path) as partial:
            partial.write_bytes(encoded(text))
            if path.exists():
                shutil.copymode(path, partial)


def append(path: Path, head: str, lines: str) -> bool:
    """Adds rows to a file of ours, and renews its stamp. False if it needs a byte-order mark first."""
    with saving(path), path.open("r+b", buffering=0) as file:
        mark = codecs.BOM_UTF8 if file.read(3) == codecs.BOM_UTF8 else b""
        if not (mark or lines.isascii()):
            return False
        size, content = file.seek(0, os.SEEK_END), lines.encode()
        try:
            if file.write(content) < len(content):
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            file.seek(len(mark))
            file.write(head.encode())  # Every stamp is equally long.
            os.fsync(file.fileno())
        except OSError:
            file.truncate(size)
            raise
    return True
