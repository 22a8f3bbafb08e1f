"""A run's own features: in memory while they are few, and otherwise in a file without a name."""

import dataclasses
import itertools
import tempfile
import threading
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from toor_tf.storage.row_cache import writing_to

_BYTES_IN_MEMORY = 2**26


def _runs(places: np.ndarray) -> Iterator[slice]:
    """The stretches in which `places` counts up by one."""
    edges = [0, *np.flatnonzero(np.diff(places) != 1) + 1, len(places)] if len(places) else []
    return itertools.starmap(slice, itertools.pairwise(edges))


class RowFile:
    """Read and written by plain calls: mapped pages would count as the process's memory."""

    def __init__(self, folder: Path, dtype: type[np.number]) -> None:
        self.dtype, self.width = np.dtype(dtype), 0
        self._folder, self._lock = folder, threading.Lock()
        self._file = tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY, dir=str(folder))  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def write(self, places: np.ndarray, rows: np.ndarray) -> None:
        self.width = rows.shape[1]
        with self._lock, writing_to(self._folder):
            if places.max(initial=0) * self.width * self.dtype.itemsize > _BYTES_IN_MEMORY:
                self._file.rollover()  # Left to itself, it would first grow that far in memory.
            for run in _runs(places):
                self._file.seek(int(places[run.start]) * self.width * self.dtype.itemsize)
                self._file.write(rows[run].astype(self.dtype).tobytes())
            self._file.flush()

    def read(self, places: np.ndarray) -> np.ndarray:
        rows = np.empty((len(places), self.width), self.dtype)
        with self._lock:
            for run in _runs(places):
                self._file.seek(int(places[run.start]) * self.width * self.dtype.itemsize)
                self._file.readinto(rows[run].data)
        return rows


@dataclasses.dataclass(frozen=True, eq=False)
class Embeddings:
    """A row for each image of a set. Indexing rows as in NumPy gives an array, as does `np.asarray`."""

    file: RowFile
    _places: np.ndarray

    def __len__(self) -> int:
        return len(self._places)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self), self.file.width

    @property
    def dtype(self) -> np.dtype:
        return self.file.dtype

    def __getitem__(self, rows: Any) -> np.ndarray:
        places = np.asarray(self._places[rows])
        return self.file.read(places.ravel()).reshape(*places.shape, self.file.width)

    def __array__(self, dtype: np.dtype | None = None, copy: bool | None = None) -> np.ndarray:
        return self[:].astype(dtype or self.dtype, copy=False)
