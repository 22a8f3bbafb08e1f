"""Which photo each image is.

An *image* is a file, a box or an array that the project reads now, and has a number while the project is
open. A *photo* is what it shows, and has an id for the project's life: copies are one photo, and so is a file
that was renamed or whose metadata was edited. A new picture under an old name is another.
"""

import functools
import os
import re
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from toor_tf.errors import ToorError
from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.inputs.task import TrainingData
from toor_tf.project.store import Store
from toor_tf.storage.locating import Locator
from toor_tf.storage.spreadsheet import as_written

NO_PHOTO = 0
FINGERPRINT = re.compile(r"([0-9a-f]{16})-([0-9a-f]{16})")


class Fingerprints(NamedTuple):
    """Two digests for each image, either of which tells its photo.

    That of the pixels outlasts an edit of the metadata. That of the bytes outlasts another image size, and
    another computer's decoder.
    """

    contents: np.ndarray
    digests: np.ndarray

    @classmethod
    def of(cls, *sets: ImageSet) -> Self:
        none = np.zeros(0, np.uint64)
        return cls(
            np.concatenate([none, *(images.contents() for images in sets if images)]),
            np.concatenate([none, *(images.digests() for images in sets if images)]),
        )

    @classmethod
    def parse(cls, texts: list[str]) -> Self:
        pairs = np.array([[int(half, 16) for half in text.split("-")] for text in texts], np.uint64)
        return cls(*pairs.reshape(-1, 2).T)

    def take(self, rows: np.ndarray) -> "Fingerprints":
        return Fingerprints(self.contents[rows], self.digests[rows])

    def text(self, row: int) -> str:
        """As the answers file has it."""
        return f"{self.contents[row]:016x}-{self.digests[row]:016x}"


def look_up(wanted: np.ndarray, keys: np.ndarray, values: np.ndarray, missing: int) -> np.ndarray:
    """For each of `wanted`, the value of its first place among `keys`."""
    if not len(keys):
        return np.full(len(wanted), missing)
    order = np.argsort(keys, kind="stable")
    places = order[np.searchsorted(keys[order], wanted).clip(max=len(keys) - 1)]
    return np.where(keys[places] == wanted, values[places], missing)


def _stored_digests(store: Store) -> tuple[np.ndarray, np.ndarray]:
    digests, photos = np.array(store.run("SELECT digest, photo FROM digests"), np.int64).reshape(-1, 2).T
    return digests.view(np.uint64), photos


def _photos_among(fingerprints: Fingerprints, digests: np.ndarray, photos: np.ndarray) -> np.ndarray:
    by_content, by_pixels = (look_up(each, digests, photos, NO_PHOTO) for each in fingerprints)
    return np.where(by_content == NO_PHOTO, by_pixels, by_content)


def find_photos(store: Store, fingerprints: Fingerprints) -> np.ndarray:
    """Each one's photo, or NO_PHOTO if the project has never met it."""
    return _photos_among(fingerprints, *_stored_digests(store))


def identify(store: Store, fingerprints: Fingerprints) -> np.ndarray:
    """Each one's photo. New photos get their ids in this order."""
    with store.transaction():
        stored, owners = _stored_digests(store)
        photos, digests = _photos_among(fingerprints, stored, owners), fingerprints.digests
        is_new = photos == NO_PHOTO
        photos[is_new] = look_up(digests[is_new], digests[~is_new], photos[~is_new], NO_PHOTO)
        if (is_new := photos == NO_PHOTO).any():
            _, first, kinds = np.unique(digests[is_new], return_index=True, return_inverse=True)
            start = store.run("SELECT coalesce(max(id), 0) + 1 FROM photos")[0][0]
            photos[is_new] = start + np.argsort(np.argsort(first))[kinds]
            store.run_for_each("INSERT INTO photos (id) VALUES (?)", zip(range(start, start + len(first))))
        met, first = np.unique(np.concatenate(fingerprints), return_index=True)
        unmet = ~np.isin(met, stored)
        pairs = zip(
            met[unmet].view(np.int64).tolist(), np.tile(photos, 2)[first[unmet]].tolist(), strict=True
        )
        store.run_for_each("INSERT INTO digests VALUES (?, ?)", pairs)
        return photos


def _no_images() -> ImageSet:
    return ImageSet.from_pixels(np.zeros((0, 0, 0, 3), np.uint8), [])


class Catalogue:
    """The images by number: first the pool's, then the labeled ones, and last those for validation.

    Attributes:
        photos: Each image's.
        labels: Each image's label as its folder or manifest gives it, from `pool_size` on.
    """

    def __init__(self, store: Store, data: TrainingData | None) -> None:
        """`data` is the task before any answers. Without it the project is open, but not its images."""
        sets = (data.pool, data.labeled.images, data.validation.images) if data else (_no_images(),) * 3
        self.sets, self.pool_size, self.num_labeled = sets, len(sets[0]), len(sets[1])
        self.labels = [
            data.classes[label] for part in (data.labeled, data.validation) for label in part.labels.tolist()
        ] if data else []  # fmt: skip
        self.fingerprints = Fingerprints.of(*sets)
        self.photos = identify(store, self.fingerprints)
        self.locations = [location for images in sets for location in images.locations]
        distinct, first = np.unique(self.photos, return_index=True)
        self._first = np.full(self.photos.max(initial=0) + 2, -1)
        self._first[distinct] = first
        self.copies = self._first[self.photos[: self.pool_size]]  # For each pool image, the first like it.

    def __len__(self) -> int:
        """Validation images are never shown, and don't count."""
        return self.pool_size + self.num_labeled

    def images_of(self, photos: np.ndarray | list[int]) -> np.ndarray:
        """The first image of each photo, or -1 if there is none now."""
        return self._first[np.minimum(np.asarray(photos, int), len(self._first) - 1)]

    def place(self, image: int) -> tuple[ImageSet, int]:
        """The set that holds the image, and its row there."""
        return (self.sets[0], image) if image < self.pool_size else (self.sets[1], image - self.pool_size)

    def location(self, image: int) -> str:
        """The image's absolute path, or its name if it is no file."""
        return self.locations[image]

    @functools.cached_property
    def by_location(self) -> dict[str, int]:
        """Also as a CSV file spells a name that is no valid text."""
        numbers = dict(zip(self.locations[::-1], range(len(self.locations))[::-1], strict=True))
        return numbers | {as_written(path): image for path, image in numbers.items() if not path.isascii()}

    @functools.cached_property
    def names(self) -> list[str]:
        return [name for images in self.sets for name in images.names]

    def number_of(self, path: str | os.PathLike[str]) -> int:
        """Finds an image by its path, or by its name in pool.csv."""
        if not isinstance(path, str | os.PathLike):
            raise ToorError(f"{path!r} is no path. Name an image by its path, as `suggest` gives it.")
        written = os.fspath(path)
        image = self.by_location.get(written)
        if image is None and (found := Locator(Path()).find(written)):
            image = self.by_location.get(found, self.by_location.get(os.path.realpath(found)))
        if image is None:
            image = self._by_name.get(written)
        if image is None:
            raise ToorError(
                f"{written} is no single image of this project. Name an image by its path, as `suggest` "
                "gives it."
            )
        return image

    @functools.cached_property
    def _by_name(self) -> dict[str, int | None]:
        """None where several images share a name."""
        numbers: dict[str, int | None] = {}
        for image, name in enumerate(self.names):
            numbers[name] = None if name in numbers else image
        return numbers
