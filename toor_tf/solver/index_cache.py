"""Keeps each pool's index on disk, in a folder of NumPy files that appears whole or not at all."""

import contextlib
import hashlib
import logging
import os
import time
import zlib
from pathlib import Path

import numpy as np

from toor_tf.solver.decision import Projection
from toor_tf.solver.groups import Groups
from toor_tf.solver.index import PoolIndex, build_index, feature_width, helps_to_fit
from toor_tf.solver.neighbours import Neighbours
from toor_tf.solver.vectors import Rows
from toor_tf.storage.atomic import remove, replacing

_LOG = logging.getLogger(__name__)
_VERSION = 6  # Raise this when `build_index` or the files change.
_DAYS_KEPT = 30
_ARRAYS = ("features", "copies", "sample", "spread")


def cached_index(
    folder: Path, key: str, pool: Rows, labeled: Rows, parts: tuple[int, ...] | None = None, seed: int = 0
) -> PoolIndex:
    """`build_index`, through the cache in `folder`. `key` must differ wherever the pool's embeddings do."""
    if helps_to_fit(pool, labeled):  # It is small, and so quick to build.
        return build_index(pool, labeled, parts, seed)
    facts = repr((key, pool.shape, parts, feature_width(labeled), seed))
    entry = folder / f"v{_VERSION}-{hashlib.sha256(facts.encode()).hexdigest()[:32]}"
    with contextlib.suppress(OSError, ValueError, EOFError):  # One that is missing or damaged is built.
        return _load(entry, pool)
    index = build_index(pool, labeled, parts, seed)
    try:
        remove(entry)
        _save(index, entry)
        for other in folder.iterdir():
            if time.time() - other.stat().st_mtime > _DAYS_KEPT * 86400:
                remove(other)
    except OSError as error:
        if not entry.exists():  # Otherwise another process has just stored the same.
            _LOG.warning("The pool's index could not be cached in %s: %s.", folder, error.strerror)
    return index


def _save(index: PoolIndex, entry: Path) -> None:
    arrays = vars(index.projection) | vars(index.groups)
    arrays |= {name: getattr(index, name) for name in _ARRAYS}
    arrays |= dict(zip(Neighbours._fields, zip(*index.neighbours, strict=True), strict=True))
    with replacing(entry) as partial:
        partial.mkdir()
        for name, array in arrays.items():
            np.save(partial / f"{name}.npy", array)
        (partial / "checksum").write_text(_checksum(partial))


def _checksum(entry: Path) -> str:
    checksum = 0
    for path in sorted(entry.glob("*.npy")):
        with path.open("rb") as file:
            while block := file.read(2**22):
                checksum = zlib.crc32(block, checksum)
    return f"{checksum:08x}"


def _load(entry: Path, pool: Rows) -> PoolIndex:
    if (entry / "checksum").read_text() != _checksum(entry):
        _LOG.warning("The pool's index in %s is damaged, and is built again.", entry)
        raise ValueError(entry)

    def array(name: str) -> np.ndarray:
        return np.asarray(np.load(entry / f"{name}.npy", mmap_mode="r" if name == "features" else None))

    index = PoolIndex(
        projection=Projection(array("mean"), array("matrix"), tuple(array("widths").tolist())),
        neighbours=tuple(map(Neighbours, array("similarity"), array("image"))),
        groups=Groups(array("group"), array("typicality")),
        embeddings=pool[array("sample")],  # The cache of embeddings has them, so they are not stored twice.
        **{name: array(name) for name in _ARRAYS},
    )
    with contextlib.suppress(OSError):
        os.utime(entry)  # Marks it as in use.
    return index
