"""Two sets of images as one, without copying their pixels."""

from collections.abc import Iterator

import numpy as np

from toor_tf.inputs.images.image_set import ImageSet


class _JoinedStore:
    def __init__(self, first: ImageSet, second: ImageSet) -> None:
        self._first, self._second = first, second
        self.shape: tuple[int, ...] = (len(first) + len(second), first.size, first.size, 3)

    def __getitem__(self, rows: np.ndarray) -> np.ndarray:
        pixels = np.empty((*np.shape(rows), *self.shape[1:]), np.uint8)
        rows = np.asarray(rows)
        early = rows < len(self._first)
        pixels[early] = self._first.pixels(rows[early])
        pixels[~early] = self._second.pixels(rows[~early] - len(self._first))
        return pixels

    def previews(self, rows: np.ndarray) -> Iterator[np.ndarray]:
        early = rows < len(self._first)
        first = self._first.subset(rows[early]).previews()
        second = self._second.subset(rows[~early] - len(self._first)).previews()
        return (next(first if is_early else second) for is_early in early)


def joined(first: ImageSet, second: ImageSet) -> ImageSet:
    if not second:
        return first
    groups = [name for part in (first, second) for name in part.group_names or [""] * len(part)]
    return ImageSet(
        _JoinedStore(first, second),
        np.arange(len(first) + len(second)),
        [*first.names, *second.names],
        np.concatenate([first.digests(), second.digests()]),
        [*first.locations, *second.locations] if first.paths or second.paths else None,
        groups if any(groups) else None,
        np.concatenate([first.contents(), second.contents()]),
    )
