"""Keeps each pool's index on disk, in a folder of NumPy files that appears whole or not at all."""

import contextlib
import hashlib
import logging
import os
import time
from pathlib import Path

import numpy as np
from scipy import sparse

from toor_tf.solver.decision import Projection
from toor_tf.solver.groups import Groups
from toor_tf.solver.index import PoolIndex, build_index, feature_width, helps_to_fit
from toor_tf.solver.vectors import Rows
from toor_tf.storage.atomic import remove, replacing

_LOG = logging.getLogger(__name__)
_VERSION = 1  # Raise this when `build_index` or the files change.
_DAYS_KEPT = 30


def cached_index(
    folder: Path, key: str, pool: Rows, labeled: Rows, parts: tuple[int, ...] | None = None, seed: int = 0
) -> PoolIndex:
    """`build_index`, through the cache in `folder`. `key` must differ wherever the pool's embeddings do."""
    if helps_to_fit(pool, labeled):  # It is small, and so quick to build.
        return build_index(pool, labeled, parts, seed)
    facts = repr((key, pool.shape, parts, feature_width(labeled), seed))
    entry = folder / f"v{_VERSION}-{hashlib.sha256(facts.encode()).hexdigest()[:32]}"
    with contextlib.suppress(OSError, ValueError, EOFError):  # One that is missing or damaged is built.
        return _load(entry)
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
    arrays |= {"features": index.features, "copies": index.copies, "sample": index.sample}
    with replacing(entry) as partial:
        partial.mkdir()
        for name, array in arrays.items():
            np.save(partial / f"{name}.npy", array)
        for number, outgoing in enumerate(index.links):
            sparse.save_npz(partial / f"links-{number}.npz", outgoing, compressed=False)


def _load(entry: Path) -> PoolIndex:
    def array(name: str) -> np.ndarray:
        return np.load(entry / f"{name}.npy")

    index = PoolIndex(
        Projection(array("mean"), array("matrix"), array("offset"), tuple(array("widths").tolist())),
        np.asarray(np.load(entry / "features.npy", mmap_mode="r")),
        array("copies"),
        array("sample"),
        tuple(sparse.load_npz(entry / f"links-{number}.npz") for number in range(2)),
        Groups(array("group"), array("typicality")),
    )
    with contextlib.suppress(OSError):
        os.utime(entry)  # Marks it as in use.
    return index
