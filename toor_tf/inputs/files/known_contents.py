"""Finds a file's decoded pixels in the cache by the file's content, wherever it lay when it was decoded.

Hashing a file takes far less time than decoding it, so an entry of the cache also has a file `contents`,
which pairs the key of a content with the digest of its pixels. It is only a hint and needs no lock, since a
row is taken only if its pixels have that digest.
"""

import contextlib
import threading
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

import numpy as np

from toor_tf.inputs.files.cache import NO_ROW, RECORD, look_up
from toor_tf.inputs.files.content_keys import ContentKeys
from toor_tf.inputs.files.decoding import Decoded
from toor_tf.inputs.files.streaming import Skipped
from toor_tf.inputs.images.decoding_rules import DecodingRules
from toor_tf.inputs.images.image_set import pixel_digest
from toor_tf.storage.atomic import replacing

_PAIR = np.dtype([("content", "<u8"), ("digest", "<u8")])


def _records(path: Path, dtype: np.dtype) -> np.ndarray:
    with contextlib.suppress(OSError):
        return np.fromfile(path, dtype)
    return np.empty(0, dtype)


class KnownContents(contextlib.ExitStack):
    """The pixels that the cache holds now, in any entry of one image size. Safe for several threads.

    Args:
        folder: The entry that is being filled, whose lock the caller holds.
        size: The side of its images.
        rules: How its files are decoded.
    """

    def __init__(self, folder: Path, size: int, rules: DecodingRules) -> None:
        super().__init__()
        self._folder, self._shape = folder, (size, size, 3)
        self._keys = ContentKeys(size, rules)
        self._new: dict[int, int] = {}
        # Opened now, since the rows of files that seem to be gone are about to be dropped from this entry.
        self._own, self._own_lock = self.enter_context((folder / "pixels").open("rb")), threading.Lock()
        self._entries = [
            path.parent for path in folder.parent.glob(f"{folder.name.rpartition('-')[0]}-*/contents")
        ]
        tables = [np.empty((4, 0), np.uint64)]
        for number, entry in enumerate(self._entries):
            pairs = _records(entry / "contents", _PAIR)
            rows = look_up(pairs["digest"], _records(entry / "index", RECORD)["digest"])
            pairs, rows = pairs[rows != NO_ROW], rows[rows != NO_ROW].astype(np.uint64)
            tables.append(np.stack([pairs["content"], pairs["digest"], np.full_like(rows, number), rows]))
        table = np.hstack(tables)
        self._table = np.ascontiguousarray(table[:, np.argsort(table[0])])  # Keys, digests, entries and rows.

    def _read_row(self, file: BinaryIO, row: int) -> np.ndarray:
        length = int(np.prod(self._shape))
        file.seek(row * length)
        return np.frombuffer(file.read(length), np.uint8)

    def _find(self, key: int) -> np.ndarray | None:
        first, last = (np.searchsorted(self._table[0], np.uint64(key), side) for side in ("left", "right"))
        for _, digest, number, row in self._table[:, first:last].T.tolist():
            with contextlib.suppress(OSError):  # Another process may have removed the entry.
                if self._entries[number] == self._folder:
                    with self._own_lock:
                        pixels = self._read_row(self._own, row)
                else:
                    with (self._entries[number] / "pixels").open("rb") as file:
                        pixels = self._read_row(file, row)
                if pixel_digest(pixels) == digest:
                    return pixels.reshape(self._shape)
        return None

    def pixels_of(self, path: str, decode: Callable[[str], Decoded | Skipped]) -> Decoded | Skipped:
        """The pixels of a file or a box: from the cache if it knows the content, and else from `decode`."""
        key, is_unchanged = self._keys.of(path)
        result = decode(path) if (found := self._find(key)) is None else Decoded(found)
        if isinstance(result, Decoded) and is_unchanged():  # Or they may be the pixels of another content.
            self._new[key] = pixel_digest(result.pixels)
        return result

    def save(self) -> None:
        """Adds the contents that were met to the entry's own, and forgets those whose rows have gone."""
        if not self._new:
            return
        new, earlier = np.array(list(self._new.items()), _PAIR), _records(self._folder / "contents", _PAIR)
        is_stored = np.isin(earlier["digest"], _records(self._folder / "index", RECORD)["digest"])
        kept = earlier[is_stored & ~np.isin(earlier["content"], new["content"])]
        with replacing(self._folder / "contents") as partial:
            partial.write_bytes(kept.tobytes() + new.tobytes())
