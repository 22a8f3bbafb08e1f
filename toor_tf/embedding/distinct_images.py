"""The distinct images of several sets, read without keeping their pixels in memory."""

import mmap
from collections.abc import Mapping

import numpy as np

from toor_tf.inputs.images.image_set import ImageSet, batch_size_for


def _read_only_map(images: ImageSet) -> mmap.mmap | None:
    store = images.store
    if not (isinstance(store, np.memmap) and store.mode == "r" and hasattr(mmap, "MADV_DONTNEED")):
        return None
    return store.base if isinstance(store.base, mmap.mmap) else None


def _release(images: ImageSet) -> None:
    """Hands mapped pages back to the system's cache, where they no longer count as ours."""
    if mapping := _read_only_map(images):
        mapping.madvise(mmap.MADV_DONTNEED)


def _read(images: ImageSet, indices: np.ndarray) -> np.ndarray:
    """Asks for whole images first: with reading ahead turned off, they would come page by page."""
    if mapping := _read_only_map(images):
        length = 3 * images.size**2
        for row in images.rows[indices].tolist():
            slack = row * length % mmap.PAGESIZE
            mapping.madvise(mmap.MADV_WILLNEED, row * length - slack, length + slack)
    return images.pixels(indices)


def _digests(images: ImageSet) -> np.ndarray:
    if images.known_digests is not None or not _read_only_map(images):
        return images.digests()
    parts = []
    for part in np.array_split(np.arange(len(images)), len(images) // batch_size_for(images.size) + 1):
        parts.append(images.subset(part).digests())
        _release(images)
    return np.concatenate(parts)


class DistinctImages:
    """Each has a place, in the order of first appearance. `places` lists them for each set."""

    def __init__(self, sets: Mapping[str, ImageSet]) -> None:
        self._sets = list(sets.values())
        self._starts = np.cumsum([0, *map(len, self._sets)])
        digests = np.concatenate([np.empty(0, np.uint64), *map(_digests, self._sets)])
        _, first, inverse = np.unique(digests, return_index=True, return_inverse=True)
        self._first = np.sort(first)
        self.digests = digests[self._first]
        places = np.searchsorted(self._first, first[inverse])
        self.places = dict(zip(sets, np.split(places, self._starts[1:]), strict=False))

    def pixels(self, places: np.ndarray) -> np.ndarray:
        """`places` must ascend."""
        positions = self._first[places]
        parts = np.split(positions, np.searchsorted(positions, self._starts[1:-1]))
        return np.concatenate(
            [
                _read(images, part - start)
                for images, start, part in zip(self._sets, self._starts, parts, strict=False)
                if len(part)
            ]
        )

    def release(self) -> None:
        for images in self._sets:
            _release(images)
