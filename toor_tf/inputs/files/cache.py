"""Decoded images on disk, one entry for each source and image size.

An entry is a folder of three files:
- `pixels`: raw uint8 images, one a row;
- `index`: for each row, a fingerprint of the file it came from and a digest of its pixels;
- `seal.json`: the sizes and times that those two had when they were last complete and flushed.
  If it does not match, a writer died or the files were damaged, and every row is checked by its digest.
It may have a fourth, `contents`, which `known_contents` keeps.

Other processes may have `pixels` mapped without holding the lock, so its rows never change: it is
appended to, or replaced by a new file. Writes are ordinary ones, because a full disk answers a write
through a map with SIGBUS.
"""

import contextlib
import hashlib
import json
import logging
import mmap
import os
import re
import shutil
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

import filelock
import numpy as np

from toor_tf.errors import ToorError
from toor_tf.inputs.images.image_set import pixel_digest
from toor_tf.progress import Progress
from toor_tf.storage.atomic import PARTIAL_SUFFIX, remove, replacing, write_json

_LOG = logging.getLogger(__name__)

# Raise this when the layout changes.
_VERSION = 1
_ENTRY_NAME = re.compile(r"v\d+-(\d+px-)?[0-9a-f]{16}")
RECORD = np.dtype([("fingerprint", "<u8"), ("digest", "<u8")])
NO_FINGERPRINT = 0
NO_ROW = -1
_DEAD_SHARE = 0.2  # An entry is rewritten once more than this share of its rows is of no use.
_DAYS_KEPT = 30
_CURE = "Free some space there, or give another folder with --cache_dir."


def fingerprint(path: str, status: os.stat_result) -> int:
    """Changes with the file. The change time catches copies and swaps that keep the modification time."""
    facts = os.fsencode(f"{path}\0{status.st_size}\0{status.st_mtime_ns}\0{status.st_ctime_ns}")
    return int.from_bytes(hashlib.blake2b(facts, digest_size=8).digest(), "little") or 1


def _state(folder: Path) -> dict[str, list[int]]:
    statuses = {name: (folder / name).stat() for name in ("pixels", "index")}
    return {name: [status.st_size, status.st_mtime_ns] for name, status in statuses.items()}


def _is_sealed(folder: Path) -> bool:
    try:
        return json.loads((folder / "seal.json").read_bytes()) == _state(folder)
    except (FileNotFoundError, ValueError):
        return False


class CacheEntry:
    """One entry, while `open_entry` holds its lock."""

    def __init__(self, folder: Path, size: int) -> None:
        self.folder = folder
        self._pixels, self._index, self._seal = folder / "pixels", folder / "index", folder / "seal.json"
        self._shape = (size, size, 3)
        self._row_bytes = 3 * size * size
        for leftover in folder.glob(f".*{PARTIAL_SUFFIX}"):
            remove(leftover)
        if not _is_sealed(folder):
            self._repair()

    def lacks_any(self, fingerprints: np.ndarray) -> bool:
        """Whether some file has no row. Files without a fingerprint don't count."""
        rows = look_up(fingerprints, self._records()["fingerprint"])
        return bool(np.any((rows == NO_ROW) & (fingerprints != NO_FINGERPRINT)))

    def claim(self, fingerprints: np.ndarray) -> np.ndarray:
        """The row of each file, or NO_ROW. The rows of all other files may be dropped."""
        records = self._records()
        rows = look_up(fingerprints, records["fingerprint"])
        live = np.unique(rows[rows != NO_ROW])
        if len(records) - len(live) > _DEAD_SHARE * len(records) and self._keep_only(live):
            return np.where(rows == NO_ROW, NO_ROW, np.searchsorted(live, rows))
        return rows

    def append(self, images: Iterable[tuple[int, np.ndarray]], most: int) -> np.ndarray:
        """Stores up to `most` pairs of a fingerprint and pixels, and returns their rows."""
        needed, free = most * self._row_bytes, shutil.disk_usage(self.folder).free
        if needed > free:
            raise ToorError(
                f"The decoded images need {needed / 1e6:,.0f} MB in {self.folder.parent}, "
                f"and {free / 1e6:,.0f} MB are free. {_CURE}"
            )
        first = self._row_count()
        with self._pixels.open("r+b") as pixels, self._index.open("ab") as index:
            pixels.seek(first * self._row_bytes)  # Over any part of a row that a killed writer left.
            for file_fingerprint, image in images:
                pixels.write(image.tobytes())
                index.write(np.array((file_fingerprint, pixel_digest(image)), RECORD).tobytes())
            for file in (pixels, index):
                file.flush()
                os.fsync(file.fileno())
        self._write_seal()
        return np.arange(first, self._row_count())

    def digests(self, rows: np.ndarray) -> np.ndarray:
        return self._records()["digest"][rows]

    def store(self) -> np.ndarray:
        """All rows, mapped read-only. The map stays valid whatever later happens to the entry."""
        shape = (self._row_count(), *self._shape)
        if not shape[0]:
            return np.empty(shape, np.uint8)
        store = np.memmap(self._pixels, np.uint8, "r", shape=shape)
        # Reading ahead of random reads would evict images that are wanted for ones that are not.
        if isinstance(store.base, mmap.mmap) and hasattr(mmap, "MADV_RANDOM"):
            store.base.madvise(mmap.MADV_RANDOM)
        return store

    def _row_count(self) -> int:
        return self._pixels.stat().st_size // self._row_bytes

    def _records(self) -> np.ndarray:
        return np.fromfile(self._index, RECORD, self._index.stat().st_size // RECORD.itemsize)

    def _read_rows(self, rows: np.ndarray, description: str) -> Iterator[bytes]:
        with self._pixels.open("rb") as file, Progress(len(rows), description, "images") as progress:
            for row in rows:
                file.seek(int(row) * self._row_bytes)
                yield file.read(self._row_bytes)
                progress.advance(1)

    def _write_seal(self) -> None:
        # Dated back, so that even a write within this tick of the file system's clock breaks the seal.
        earlier = time.time() - 10
        for path in (self._pixels, self._index):
            os.utime(path, (earlier, earlier))
        write_json(self._seal, _state(self.folder))

    def _write_index(self, records: np.ndarray) -> None:
        with replacing(self._index) as partial:
            partial.write_bytes(records.tobytes())
        self._write_seal()

    def _repair(self) -> None:
        """Gives each row a record, which is blank unless the row's pixels match their digest."""
        self._pixels.touch()
        self._index.touch()
        records = np.zeros(self._row_count(), RECORD)
        claimed = self._records()[: len(records)]
        for row, data in enumerate(self._read_rows(np.arange(len(claimed)), "Checking the cache")):
            if pixel_digest(np.frombuffer(data, np.uint8)) == int(claimed["digest"][row]):
                records[row] = claimed[row]
        self._write_index(records)

    def _keep_only(self, rows: np.ndarray) -> bool:
        """Rewrites the entry with just `rows`, unless that has to wait for a later run."""
        if len(rows) * self._row_bytes > shutil.disk_usage(self.folder).free:
            return False
        self._seal.unlink(missing_ok=True)
        try:
            with replacing(self._pixels) as partial, partial.open("wb") as file:
                file.writelines(self._read_rows(rows, "Compacting the cache"))
        except PermissionError:  # Windows does not replace a file that another process has mapped.
            self._write_seal()
            return False
        self._write_index(self._records()[rows])
        return True


def look_up(wanted: np.ndarray, stored: np.ndarray) -> np.ndarray:
    """The place in `stored` of each key that is `wanted`, or NO_ROW."""
    if not len(stored):
        return np.full(len(wanted), NO_ROW)
    order = np.argsort(stored, kind="stable")
    rows = order[np.searchsorted(stored[order], wanted).clip(max=len(stored) - 1)]
    return np.where((stored[rows] == wanted) & (wanted != NO_FINGERPRINT), rows, NO_ROW)


def cache_root(cache_dir: str | None) -> Path:
    """The folder that holds all of our caches, each in a subfolder. It may not exist yet."""
    default = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "toor_tf")
    try:
        return Path(cache_dir or default).expanduser()
    except RuntimeError as error:
        raise ToorError("There is no home folder for the cache. Give --cache_dir.") from error


def _lock(entry: Path) -> filelock.BaseFileLock:
    return filelock.FileLock(entry.with_suffix(".lock"))


def _remove_unused(root: Path) -> None:
    for entry in root.iterdir():
        # An entry that is busy, or is another user's, is left alone.
        with contextlib.suppress(OSError):
            if _ENTRY_NAME.fullmatch(entry.name) and time.time() - entry.stat().st_mtime > _DAYS_KEPT * 86400:
                with _lock(entry).acquire(timeout=0):
                    remove(entry)


def _entry_folder(cache_dir: str | None, source: str, size: int) -> Path:
    key = hashlib.blake2b(os.fsencode(source), digest_size=8).hexdigest()
    return cache_root(cache_dir) / "images" / f"v{_VERSION}-{size}px-{key}"


def sealed_records(cache_dir: str | None, source: str, size: int) -> np.ndarray:
    """The index of the entry of `source`, read without its lock. Empty unless it was sealed throughout."""
    folder = _entry_folder(cache_dir, source, size)
    with contextlib.suppress(OSError):
        before, records = _state(folder), np.fromfile(folder / "index", RECORD)
        if _is_sealed(folder) and _state(folder) == before:
            return records
    return np.empty(0, RECORD)


@contextlib.contextmanager
def open_entry(cache_dir: str | None, source: str, size: int) -> Iterator[CacheEntry]:
    """Locks the entry of `source`, waiting for any other process that is filling it."""
    folder = _entry_folder(cache_dir, source, size)
    with locked_entry(folder, source.partition("\0")[0]):
        yield CacheEntry(folder, size)


@contextlib.contextmanager
def locked_entry(folder: Path, source: str) -> Iterator[Path]:
    """Makes and locks a folder of the cache, and clears away those beside it that are long unused."""
    root = folder.parent
    try:
        root.mkdir(parents=True, exist_ok=True)
        lock = _lock(folder)
        try:
            held = lock.acquire(timeout=1)
        except filelock.Timeout:
            _LOG.info("Waiting for another process that is decoding %s.", source)
            held = lock.acquire()
        with held:
            folder.mkdir(exist_ok=True)
            os.utime(folder)  # Marks the entry as in use.
            _remove_unused(root)
            yield folder
    except OSError as error:
        raise ToorError(f"Cannot write the image cache in {root}: {error.strerror}. {_CURE}") from error
