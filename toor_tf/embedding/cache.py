"""Features on disk, found by the digests of their images.

Each encoder has a folder of chunks. A chunk holds COUNT digests and then as many rows, and is named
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
from toor_tf.inputs.files.cache import cache_root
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
            f"Cannot write the embedding cache in {folder}: {error.strerror}. Free some space there, or give "
            "another folder with --cache_dir. What has been stored is kept."
        ) from error


class EmbeddingCache:
    def __init__(self, cache_dir: str | None, key: str, dtype: type[np.floating]) -> None:
        self.root = cache_root(cache_dir) / "embeddings"
        self._folder, self._dtype = self.root / f"v{_VERSION}-{key}", dtype
        with writing_to(self.root):
            self.root.mkdir(parents=True, exist_ok=True)

    def find(self, digests: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Pairs of places in `digests`, which must be distinct, and their rows. No place comes twice."""
        order = np.argsort(digests)
        ranked, wanted = digests[order], np.ones(len(digests), bool)
        for path in sorted(self._folder.glob("*")):
            if not wanted.any():
                return
            if not (name := _CHUNK_NAME.fullmatch(path.name)):
                continue
            count = int(name[1])
            try:
                stored = np.fromfile(path, "<u8", count)
                places = order[np.searchsorted(ranked, stored).clip(max=len(order) - 1)]
                useful = (digests[places] == stored) & wanted[places]
                rows = self._rows(path, count, name[2]) if useful.any() else None
            except OSError:  # Another process has just removed it, or it is another user's.
                continue
            if rows is not None:
                wanted[places[useful]] = False
                yield places[useful], rows[useful]

    def holds(self, digests: np.ndarray) -> bool:
        """Whether some chunk lists each of `digests`. No row is read, so damage may go unnoticed."""
        stored = [digests[:0]]
        for path in self._folder.glob("*"):
            if name := _CHUNK_NAME.fullmatch(path.name):
                with contextlib.suppress(OSError):
                    stored.append(np.fromfile(path, "<u8", int(name[1])))
        return bool(np.isin(digests, np.concatenate(stored)).all())

    def _rows(self, path: Path, count: int, checksum: str) -> np.ndarray | None:
        content = path.read_bytes()
        if _checksum(content) != checksum:
            _LOG.warning("%s is damaged. Its images will be embedded again.", path)
            path.unlink()
            return None
        with contextlib.suppress(OSError):
            os.utime(path)  # Marks it as in use.
        return np.frombuffer(content, self._dtype, offset=8 * count).reshape(count, -1)

    def add(self, digests: np.ndarray, rows: np.ndarray) -> None:
        if len(digests):
            content = digests.astype("<u8").tobytes() + rows.astype(self._dtype).tobytes()
            with (
                writing_to(self.root),
                replacing(self._folder / f"{len(digests)}-{_checksum(content)}") as new,
            ):
                new.write_bytes(content)

    def remove_unused(self) -> None:
        """Of every encoder: chunks that no run has read for long, and what killed writers left."""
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
