"""Equally sized RGB images, wherever their pixels live."""

import dataclasses
import functools
import hashlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Protocol

import numpy as np

from toor_tf.storage.locating import split_box

CAPTURE = np.dtype([("time", np.float64), ("camera", np.uint64)])
_BATCH = 200
_BATCH_PIXELS = 2**20


def batch_size_for(image_size: int, most: int = _BATCH) -> int:
    """How many images to read or classify at once, in bounded memory."""
    return max(1, min(most, _BATCH_PIXELS // image_size**2))


def no_captures(count: int) -> np.ndarray:
    return np.full(count, np.array((np.nan, 0), CAPTURE))


class Store(Protocol):
    """Stands in for an array of images, whose pixels may take long to get."""

    shape: tuple[int, ...]

    def __getitem__(self, rows: np.ndarray) -> np.ndarray: ...

    def previews(self, rows: np.ndarray) -> Iterator[np.ndarray]: ...


@dataclasses.dataclass(frozen=True)
class ImageSet:
    """Images picked by `rows` from `store`, which is or acts as a uint8 [M, S, S, 3] array."""

    store: np.ndarray | Store
    rows: np.ndarray
    names: Sequence[str]
    # One uint64 per image that stands for its pixels, where the source already knows them.
    known_digests: np.ndarray | None = None
    paths: Sequence[str] | None = None  # Absolute. None for images that are not files.
    group_names: Sequence[str] | None = None  # From a manifest's group column. Some may be blank.
    known_contents: np.ndarray | None = None  # See `contents`. None where the digests serve.
    known_captures: np.ndarray | None = None  # See `captures`.

    @classmethod
    def from_pixels(cls, pixels: np.ndarray, names: Sequence[str]) -> "ImageSet":
        return cls(pixels, np.arange(len(pixels)), names)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def size(self) -> int:
        return self.store.shape[1]

    @property
    def locations(self) -> Sequence[str]:
        """What stands for each image in a manifest: its path, or else its name."""
        return self.names if self.paths is None else self.paths

    @property
    def captures(self) -> np.ndarray:
        """A `CAPTURE` for each image."""
        return no_captures(len(self)) if self.known_captures is None else self.known_captures

    @property
    def times(self) -> np.ndarray:
        """In seconds since 1970 on the camera's own clock, in no time zone. NaN for an image without one."""
        return self.captures["time"]

    @property
    def cameras(self) -> np.ndarray:
        """A number that the timed images of one camera share."""
        return self.captures["camera"]

    def pixels(self, indices: np.ndarray) -> np.ndarray:
        return np.asarray(self.store[self.rows[indices]])

    def subset(self, indices: np.ndarray) -> "ImageSet":
        at_hand = vars(self).get("_computed_digests", self.known_digests)
        digests = None if at_hand is None else at_hand[indices]
        paths = None if self.paths is None else [self.paths[i] for i in indices]
        groups = None if self.group_names is None else [self.group_names[i] for i in indices]
        names = [self.names[i] for i in indices]
        contents = None if self.known_contents is None else self.known_contents[indices]
        captures = None if self.known_captures is None else self.known_captures[indices]
        return ImageSet(self.store, self.rows[indices], names, digests, paths, groups, contents, captures)

    def batches(self, most: int = _BATCH) -> Iterator[np.ndarray]:
        """All pixels in order, in batches of bounded count and memory."""
        count = batch_size_for(self.size, most)
        for start in range(0, len(self), count):
            yield self.pixels(np.arange(start, min(start + count, len(self))))

    def previews(self) -> Iterator[np.ndarray]:
        """Each image in order, quickly: its pixels where those are at hand, and else a smaller square."""
        if isinstance(self.store, np.ndarray):
            return (image for batch in self.batches() for image in batch)
        return self.store.previews(self.rows)

    def digests(self) -> np.ndarray:
        """A uint64 per image, equal for equal pixels."""
        return self._computed_digests if self.known_digests is None else self.known_digests

    @functools.cached_property
    def _computed_digests(self) -> np.ndarray:
        images = (image for batch in self.batches() for image in batch)
        return np.fromiter(map(pixel_digest, images), np.uint64, len(self))

    def contents(self) -> np.ndarray:
        """A uint64 per image that no setting changes.

        For a file it is the `content_key`, and for an array the digest of its pixels before resizing.
        """
        return self.digests() if self.known_contents is None else self.known_contents


def content_key(path: str) -> int:
    """What a file, or a box in it, is known by wherever it lies. Projects store it, so it must never change.

    Raises:
        OSError: If the file can't be read.
    """
    file, box = split_box(path)
    return key_of_hash(file_hash(file), box)


def file_hash(path: str) -> bytes:
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest()


def key_of_hash(sha256: bytes, box: str) -> int:
    """The `content_key`, for a caller that hashes a file once for all its boxes."""
    if box:
        sha256 = hashlib.sha256(sha256 + box.encode()).digest()
    return int.from_bytes(sha256[:8], "little")


def pixel_digest(pixels: np.ndarray) -> int:
    return int.from_bytes(hashlib.blake2b(pixels.tobytes(), digest_size=8).digest(), "little")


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
        np.concatenate([first.captures, second.captures]),
    )
