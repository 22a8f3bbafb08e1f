"""Finds the image that a row of an answers file means."""

import filecmp
import functools
import re
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.storage.locating import Locator, split_box
from toor_tf.storage.spreadsheet import as_written
from toor_tf.storage.text_encodings import tidy


class Place(NamedTuple):
    part: str
    number: int


def _spelled(path: str) -> str:
    """As a CSV file gives it back."""
    return as_written(tidy(path))


def _steps(path: str) -> list[str]:
    """From the file's name outwards."""
    return [
        step for step in re.split(r"[/\\]", _spelled(path).casefold())[::-1] if step not in ("", ".", "..")
    ]


class ImageIndex:
    """A task's images by path and by name."""

    def __init__(self, parts: Mapping[str, ImageSet]) -> None:
        self.parts = parts
        self.by_path: dict[str, list[Place]] = defaultdict(list)
        self.by_name: dict[str, list[Place]] = defaultdict(list)
        for part, images in parts.items():
            for number, (path, name) in enumerate(zip(images.locations, images.names, strict=True)):
                self.by_path[path].append(Place(part, number))
                self.by_name[_spelled(name)].append(Place(part, number))

    @functools.cached_property
    def by_file_name(self) -> Mapping[str, list[str]]:
        paths = defaultdict(list)
        for path in self.by_path:
            paths[_steps(path)[0]].append(path)
        return paths

    def _ends_alike(self, steps: list[str], path: str) -> bool:
        """A file's name alone proves little, so a longer path must agree in a folder or two."""
        part, number = self.by_path[path][0]
        needed = min(len(steps), max(2, min(3, len(_steps(self.parts[part].names[number])))))
        return _steps(path)[:needed] == steps[:needed]

    def paths_ending_like(self, written: str) -> list[str]:
        if named := self.by_name.get(tidy(written)):
            return list({self.parts[part].locations[number] for part, number in named})
        steps = _steps(written)
        paths = [
            path
            for path in self.by_file_name.get(steps[0] if steps else "", ())
            if self._ends_alike(steps, path)
        ]
        for length in range(2, len(steps) + 1):
            paths = [path for path in paths if _steps(path)[:length] == steps[:length]] or paths
        return paths


class AnswerLocator(Locator):
    """For an answers file in `folder`, which may be far from its images. They may have moved, too."""

    def __init__(self, folder: Path, index: ImageIndex) -> None:
        super().__init__(folder)
        self._index = index

    def is_file(self, written: str) -> bool:
        return bool(self.places(written)) or super().is_file(written)

    def knows_folder(self, written: str) -> bool:
        return bool(written)  # The file may lie far from the folders that it names.

    def places(self, written: str) -> list[Place]:
        """Several if the task lists the image more than once. None if it is not clear which is meant."""
        index, found = self._index, self.find(written)
        if found in index.by_path:
            return index.by_path[found]
        if (
            found and Path(scene := split_box(found)[0]).is_file()
        ):  # A link or a copy, or else another image of the same name.
            namesakes = index.by_file_name.get(_steps(found)[0], ())
            paths = [
                path
                for path in namesakes
                if Path(file := split_box(path)[0]).is_file() and filecmp.cmp(file, scene, shallow=False)
            ]
            return [place for path in paths for place in index.by_path[path]]
        paths = index.paths_ending_like(written)
        return index.by_path[paths[0]] if len(paths) == 1 else []
