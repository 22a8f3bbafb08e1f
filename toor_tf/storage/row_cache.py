"""Rows of one width on disk, each found by a 64-bit digest.

Each kind of row has a folder of chunks. A chunk holds COUNT digests and then as many rows, and is named
COUNT-CHECKSUM. It appears whole and never changes, so processes need no lock between them.
"""

import contextlib
import hashlib
import logging
import os
import re
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from toor_tf.errors import ToorError
from toor_tf.storage.atomic import PARTIAL_SUFFIX, replacing

_LOG = logging.getLogger(__name__)

_VERSION = 1  # Raise this when the layout changes.
_CHUNK_NAME = re.compile(r"([1-9]\d*)-([0-9a-f]{32})")
_DAYS_KEPT = 30


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


@contextlib.contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ToorError(
            f"Cannot write the cache in {folder}: {error.strerror}. Free some space there, or give "
            "another folder with --cache_dir. What has been stored is kept."
        ) from error


class RowCache:
    """The rows of the kind that `key` names, in a folder below `root`."""

    def __init__(self, root: Path, key: str, dtype: type[np.number]) -> None:
        self.root, self._folder, self._dtype = root, root / f"v{_VERSION}-{key}", dtype

    def _chunks(self) -> Iterator[tuple[Path, int, str]]:
        """The path, the count and the checksum of each."""
        for path in sorted(self._folder.glob("*")):
            if name := _CHUNK_NAME.fullmatch(path.name):
                yield path, int(name[1]), name[2]

    def find(self, digests: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Pairs of places in `digests`, which must be distinct, and their rows. No place comes twice."""
        order = np.argsort(digests)
        ranked, wanted = digests[order], np.ones(len(digests), bool)
        left = len(digests)
        for path, count, checksum in self._chunks():
            if not left:
                return
            try:
                stored = np.fromfile(path, "<u8", count)
                places = order[np.searchsorted(ranked, stored).clip(max=len(order) - 1)]
                useful = (digests[places] == stored) & wanted[places]
                rows = self._rows(path, count, checksum) if useful.any() else None
            except OSError:  # Another process has just removed it, or it is another user's.
                continue
            if rows is not None:
                with contextlib.suppress(OSError):
                    os.utime(path)  # Marks it as in use.
                wanted[places[useful]] = False
                left -= int(useful.sum())
                yield places[useful], rows[useful]

    def digests(self) -> np.ndarray:
        """All that the chunks list. No row is read, so damage may go unnoticed."""
        stored = [np.empty(0, np.uint64)]
        for path, count, _ in self._chunks():
            with contextlib.suppress(OSError):
                stored.append(np.fromfile(path, "<u8", count))
        return np.concatenate(stored)

    def holds(self, digests: np.ndarray) -> np.ndarray:
        """For each of `digests`, whether a chunk lists it."""
        return np.isin(digests, self.digests())

    def all_rows(self) -> Iterator[np.ndarray]:
        """Those of each chunk. This does not count as a use of them."""
        for chunk in self._chunks():
            with contextlib.suppress(OSError):
                if (rows := self._rows(*chunk)) is not None:
                    yield rows

    def _rows(self, path: Path, count: int, checksum: str) -> np.ndarray | None:
        content = path.read_bytes()
        if _checksum(content) != checksum:
            _LOG.warning("%s is damaged. What it held will be made again.", path)
            path.unlink()
            return None
        return np.frombuffer(content, self._dtype, offset=8 * count).reshape(count, -1)

    def add(self, digests: np.ndarray, rows: np.ndarray) -> None:
        """A digest that comes twice is stored once."""
        if len(digests):
            first = np.sort(np.unique(digests, return_index=True)[1])
            digests, rows = digests[first], rows[first]
            content = digests.astype("<u8").tobytes() + rows.astype(self._dtype).tobytes()
            with (
                writing_to(self.root),
                replacing(self._folder / f"{len(digests)}-{_checksum(content)}") as new,
            ):
                new.write_bytes(content)

    def remove_unused(self) -> None:
        """Of every kind below the root: chunks that have long been unread, and what killed writers left."""
        now = time.time()
        for folder in self.root.glob("v*-*"):
            with contextlib.suppress(OSError):
                idle = now - folder.stat().st_mtime > 86400
                for path in folder.iterdir():
                    days = (now - path.stat().st_mtime) / 86400
                    expired = days > _DAYS_KEPT and _CHUNK_NAME.fullmatch(path.name)
                    if expired or (days > 1 and path.suffix == PARTIAL_SUFFIX):
                        path.unlink()
                if idle:
                    folder.rmdir()  # Which fails unless it is empty.
