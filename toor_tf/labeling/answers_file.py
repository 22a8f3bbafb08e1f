"""The answers file on disk, which spreadsheets and other commands may change at any time."""

import contextlib
import errno
import glob
import logging
import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

import filelock

from toor_tf.errors import ToorError
from toor_tf.labeling.answer_sheet import AnswerSheet
from toor_tf.labeling.journal import Entry, Journal
from toor_tf.storage.atomic import PARTIAL_SUFFIX, remove

_LOG = logging.getLogger(__name__)
_SUFFIXES = ("", ".csv", ".tsv", ".txt")
_LOCK_SECONDS = 10


class NotSaved(ToorError):
    """The disk did not take a change, so nothing changed."""


@contextlib.contextmanager
def saving(path: Path) -> Iterator[None]:
    """Turns the system's errors into one that names the cure."""
    try:
        yield
    except filelock.Timeout as error:
        raise NotSaved(f"Not saved: another command keeps {path} locked. Stop it, and try again.") from error
    except OSError as error:
        cure = "If a spreadsheet has it open, close it. Otherwise check its permissions"
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            cure = "Free some space on that disk"
        cause = error.strerror or error
        raise NotSaved(f"Not saved: cannot write {path} ({cause}). {cure}, and try again.") from error


def check_is_table(path: Path) -> None:
    """Refuses a path that can't be written as a text table."""
    if path.suffix.lower() not in _SUFFIXES or (path.exists() and not path.is_file()):
        raise ToorError(
            f"--answers={path} is no CSV file, and answers are saved as CSV. Give a name such as "
            "answers.csv. To go on from a workbook, save it as CSV first."
        )


class AnswersFile:
    """Keeps `sheet` equal to the file. It is not for several threads at once.

    Attributes:
        folder: A hidden folder beside the file, for all that belongs to the answers and is no answer.
        notice: What a person should know about the last change that another program made.
    """

    def __init__(self, path: Path, read: Callable[[Path], AnswerSheet]) -> None:
        real = path.resolve()  # Commands that reach the file by different links must share one lock.
        self.path, self.folder = path, real.with_name(f".{real.name}.project")
        self.sheet, self.notice = AnswerSheet(), ""
        self._read = read
        self._signature: tuple[int, ...] | None = None
        self._met_unstamped = False
        self._lock = filelock.FileLock(self.folder / "lock", timeout=_LOCK_SECONDS)
        with self._holding_lock():
            with saving(path):
                litter = list(real.parent.glob(f".{glob.escape(real.name)}.*{PARTIAL_SUFFIX}"))
                if not path.exists():  # Whoever deletes the answers means to start again.
                    litter += [each for each in self.folder.iterdir() if each.name != "lock"]
                for each in litter:
                    remove(each)
            self._load()

    @property
    def given_at(self) -> Mapping[str, int]:
        """For each key of `sheet.labels` that was answered in a project, the moment of that answer."""
        return self._journal.given_at

    @contextlib.contextmanager
    def _holding_lock(self) -> Iterator[None]:
        with saving(self.path):
            self.folder.mkdir(parents=True, exist_ok=True)
            self._lock.acquire()
        try:
            yield
        finally:
            self._lock.release()

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Takes in what others have saved, and keeps other commands from saving until the block ends."""
        with self._holding_lock():
            self.refresh()
            yield

    def _signature_now(self) -> tuple[int, ...]:
        try:
            status = self.path.stat()
        except (FileNotFoundError, NotADirectoryError):
            return ()
        return (status.st_size, status.st_mtime_ns, status.st_ino)

    def refresh(self) -> None:
        """Reads the file again if it has changed. One that can't be read is left as it is, and raises."""
        if self._signature_now() != self._signature:
            with self._holding_lock():
                self._load()

    def _load(self) -> None:
        try:
            signature = self._signature_now()
            self._journal = Journal(self.folder / "journal.jsonl")
            sheet = self._read(self.path) if signature and signature[0] else None
        except OSError as error:
            raise ToorError(
                f"Cannot read {self.path}: {error.strerror}. If a spreadsheet has it open, close it."
            ) from error
        if sheet is None:
            if self.sheet.rows:
                self._tell(f"{self.path.name} had been deleted or emptied, so it was written again.")
            self._save(self.sheet, {}, seen=False)
            return
        # A file without a stamp is an old copy only if this project began from one. Otherwise somebody has
        # put other answers here on purpose.
        missed = self._journal.changes_since(sheet.stamp) if sheet.stamp or self._met_unstamped else {}
        self._met_unstamped |= not sheet.stamp and self._signature is None
        if lost := {key: label for key, label in missed.items() if sheet.labels.get(key) != label}:
            self._save(sheet, lost, seen=False)
            self._tell(
                f"Another program saved an older copy of {self.path.name}. Its edits were kept, and the "
                f"{len(lost):,} newer answer(s) that it lacked were put back."
            )
        else:
            self.sheet, self._signature = sheet, signature

    def _tell(self, notice: str) -> None:
        self.notice = notice
        _LOG.warning("%s", notice)

    def save(self, labels: Mapping[str, str | None], *, seen: bool) -> None:
        """Changes these keys' labels, on the disk first. Call it inside `locked`.

        Raises:
            NotSaved: If the file could not be written. The file and `sheet` are then as they were.
        """
        self._save(self.sheet, labels, seen=seen)

    def _save(self, sheet: AnswerSheet, labels: Mapping[str, str | None], *, seen: bool) -> None:
        changed = sheet.with_labels(labels, self._journal.next_stamp(sheet.stamp))
        with saving(self.path):
            if self.path.exists() and not os.access(self.path, os.W_OK):
                raise PermissionError(errno.EACCES, "it is read-only")
            changed.write(self.path)
        self.sheet, self._signature = changed, self._signature_now()
        try:
            self._journal.append(Entry(changed.stamp, sheet.stamp, dict(labels), seen))
        except OSError as error:  # The answers themselves are saved.
            _LOG.warning("Could not add to the journal in %s: %s.", self.folder, error.strerror)
