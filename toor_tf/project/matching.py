"""Finds the photo that a path means, for a row that has no fingerprint yet.

This happens once for each row. From then on the row belongs to that photo, whatever comes to lie at the path.
"""

import collections
import contextlib
import functools
import itertools
import logging
import math
import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import NamedTuple

from toor_tf.inputs.images.image_set import content_key
from toor_tf.project.catalogue import Catalogue
from toor_tf.storage.locating import Locator, split_box
from toor_tf.storage.spreadsheet import as_written
from toor_tf.storage.text_encodings import tidy

_LOG = logging.getLogger(__name__)

Steps = tuple[str, ...]
_CAMERA_FOLDER = re.compile(r"dcim|\d{3}\w{5}")  # Every card has these, so they tell nothing.


def path_steps(path: str) -> Steps:
    spelled = as_written(tidy(path)).casefold()
    return tuple(step for step in re.split(r"[/\\]", spelled) if step not in ("", ".", ".."))


def _is_absolute(path: str) -> bool:
    return PurePosixPath(path).is_absolute() or PureWindowsPath(path).is_absolute()


def _telling_name(root: Steps) -> str:
    return next((step for step in root[::-1] if not _CAMERA_FOLDER.fullmatch(step)), "")


class Age(NamedTuple):
    """The moments by which a file must have been written, and have come onto its disk."""

    written: float
    arrived: float = math.inf

    def holds_for(self, path: str) -> bool:
        try:
            status = Path(split_box(path)[0]).stat()
        except (OSError, ValueError):  # What is no file has no age.
            return self.written >= 0
        return status.st_mtime * 1000 <= self.written + 1 and status.st_ctime * 1000 <= self.arrived + 1


class Matcher:
    """For a file in `folder`, which may be far from its images.

    Attributes:
        ambiguous: The paths that have fitted several images.
    """

    def __init__(self, folder: Path, catalogue: Catalogue) -> None:
        self._catalogue, self._locator = catalogue, Locator(folder)
        self.ambiguous: set[str] = set()

    def is_image(self, path: str) -> bool:
        return (
            path in self._catalogue.by_location
            or bool(path and path_steps(path) and path_steps(path)[-1] in self._by_file_name)
            or self._locator.is_file(path)
        )

    def image_at(self, path: str) -> int | None:
        """The image that lies at this very path."""
        numbers = self._catalogue.by_location
        return numbers[path] if path in numbers else numbers.get(self._locator.find(path) or "")

    def pool_location(self, name: str) -> str:
        """Of the pool image that has this name in pool.csv. Without one, the name itself."""
        return self._pool_locations.get(name, name)

    @functools.cached_property
    def _pool_locations(self) -> dict[str, str]:
        pool = self._catalogue.sets[0]
        return dict(zip(map(as_written, pool.names), map(as_written, pool.locations), strict=True))

    def file_at(self, path: str) -> str | None:
        return self._locator.find(path) if self._locator.is_file(path) else None

    def fingerprints(
        self,
        paths: Collection[str],
        *,
        ages: Mapping[str, Age] | None = None,
        may_be_renamed: bool = False,
        settled: Iterable[int] = (),
    ) -> dict[str, str]:
        """For those of `paths` that leave no doubt about their photo.

        Args:
            paths: All that are to be matched, since a moved root must fit every one of them.
            ages: What some paths' files must have.
            may_be_renamed: Whether a moved root may also have another name.
            settled: The images of the file's other rows. Their root has not moved.
        """
        images: dict[str, int] = {}
        outside, missing, at_home = {}, [], set(settled)
        for path in filter(None, paths):
            if (image := self.image_at(path)) is not None:
                images[path] = image
                at_home.add(image)
            elif file := self.file_at(path):
                outside[path] = file  # A copy of an image, or a photo of an earlier pool.
            elif _is_absolute(path):
                missing.append(path)
            elif len(fitting := self._ending_in(path)) == 1:
                images[path] = fitting[0]
            elif fitting:
                self.ambiguous.add(path)
        if missing and (moved := self._under_moved_roots(missing, at_home, may_be_renamed)):
            path, image = next(iter(moved.items()))
            _LOG.info(
                "%s path(s) are taken to have moved, as %s to %s.",
                len(moved),
                path,
                self._catalogue.location(image),
            )
            images |= moved

        files = {path: self._catalogue.location(image) for path, image in images.items()} | outside
        found = {path: self._catalogue.fingerprints.text(image) for path, image in images.items()}
        for path, file in outside.items():
            with contextlib.suppress(OSError):
                found[path] = "{0:016x}-{0:016x}".format(content_key(file))  # Its pixels were never read.
        return {
            path: found[path]
            for path in found
            if not (ages and path in ages) or ages[path].holds_for(files[path])
        }

    @functools.cached_property
    def _by_file_name(self) -> Mapping[str, list[int]]:
        images = collections.defaultdict(list)
        for path, image in self._catalogue.by_location.items():
            images[path_steps(path.rpartition(os.sep)[2])[-1]].append(image)
        return images

    def _namesakes(self, steps: Steps) -> list[int]:
        return sorted(set(self._by_file_name.get(steps[-1], ()))) if steps else []

    def _ending_in(self, path: str) -> list[int]:
        """For a relative path: the images that have it as their name in pool.csv, or else as their end."""
        catalogue, steps = self._catalogue, path_steps(path)
        namesakes = self._namesakes(steps)
        named = [image for image in namesakes if path_steps(catalogue.names[image]) == steps]
        return named or [
            image for image in namesakes if path_steps(catalogue.location(image))[-len(steps) :] == steps
        ]

    def _below_root(self, image: int) -> tuple[Steps, Steps]:
        """The folder that the image was listed from, and its path from there on."""
        path, name = path_steps(self._catalogue.location(image)), self._catalogue.names[image]
        length = len(path_steps(name))
        if _is_absolute(name) or ".." in name or path[-length:] != path_steps(name):
            length = len(path) - len(self._shared_folder)  # A manifest may name files anywhere.
        return path[:-length], path[-length:]

    @functools.cached_property
    def _shared_folder(self) -> Steps:
        folders = {path.rpartition(os.sep)[0] for path in self._catalogue.locations}
        levels = zip(*map(path_steps, folders), strict=False)
        return tuple(names[0] for names in itertools.takewhile(lambda names: len(set(names)) == 1, levels))

    def _moves(self, path: str) -> Iterator[tuple[Steps, Steps, int]]:
        """The old and the new root by which the path would lead to an image, with that image."""
        steps = path_steps(path)
        for image in self._namesakes(steps):
            root, below = self._below_root(image)
            if steps[-len(below) :] == below:
                yield steps[: -len(below)], root, image

    def _under_moved_roots(self, paths: list[str], at_home: set[int], may_be_renamed: bool) -> dict[str, int]:
        """A folder has moved if every row below it then finds an image, and no other move does that too."""
        moves: dict[tuple[Steps, Steps], dict[str, int]] = collections.defaultdict(dict)
        for path in paths:
            for old, new, image in self._moves(path):
                moves[old, new][path] = image
        homes, all_steps = {self._below_root(image)[0] for image in at_home}, list(map(path_steps, paths))
        candidates = collections.defaultdict(set)
        for (old, new), images in moves.items():
            has_moved = new not in homes and old[: len(new)] != new
            is_same_name = _telling_name(old) == _telling_name(new)
            if not (has_moved and (is_same_name or may_be_renamed)):
                continue
            if len(images) == sum(steps[: len(old)] == old for steps in all_steps):
                for path, image in images.items():
                    candidates[path].add(image)
        self.ambiguous |= {path for path, images in candidates.items() if len(images) > 1}
        return {path: images.pop() for path, images in candidates.items() if len(images) == 1}
