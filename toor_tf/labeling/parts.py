"""The ways to divide a pool for counting: by sub-folder, or by a column of its manifest."""

import functools
import itertools
import os
import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from toor_tf.errors import ToorError, suggestion
from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.storage.locating import split_box

Columns = Mapping[str, Mapping[str, str]]  # For each column's name, each image's cell by its location.

_DEEPEST_FOLDER = 3
_DATE = re.compile(r"(\d{4})[-:/](\d\d)[-:/]\d\d")  # As ISO 8601 and EXIF write it.
_BLANK, _TOP_FOLDER = "(blank)", "."


class Parts(NamedTuple):
    names: list[str]
    numbers: np.ndarray  # For each pool image its part, or -1 if it is not counted.

    def tally(self, chosen: np.ndarray) -> np.ndarray:
        """How many of the images that the mask picks lie in each part."""
        return np.bincount(self.numbers[chosen] + 1, minlength=len(self.names) + 1)[1:]

    def joined(self) -> "Parts":
        """The same images as one part."""
        return Parts([""], np.minimum(self.numbers, 0))

    def only(self, chosen: np.ndarray) -> "Parts":
        return Parts(self.names, np.where(chosen, self.numbers, -1))


def _natural_order(name: str) -> list[str]:
    """Puts site 2 before site 10."""
    return [piece.zfill(20) if piece.isdigit() else piece.casefold() for piece in re.split(r"(\d+)", name)]


def _parts_named(values: Sequence[str]) -> Parts:
    names = sorted(set(values), key=lambda name: (_natural_order(name), name))
    numbers = {name: number for number, name in enumerate(names)}
    return Parts(names, np.fromiter(map(numbers.__getitem__, values), np.int32, len(values)))


def _coarser(parts: Parts, name_for: Callable[[str], str]) -> Parts:
    merged = _parts_named([name_for(name) for name in parts.names])
    return Parts(merged.names, merged.numbers[parts.numbers])


def _month(cell: str) -> str:
    return f"{date[1]}-{date[2]}" if (date := _DATE.match(cell)) else _BLANK


class Divisions:
    """Reads nothing until it is first asked, since a large manifest takes seconds."""

    def __init__(self, pool: ImageSet, read_columns: Callable[[], Columns]) -> None:
        self._pool, self._read_columns = pool, read_columns

    def _by_folder(self) -> dict[str, Parts]:
        folders = _parts_named([split_box(path)[0].rpartition(os.sep)[0] for path in self._pool.paths or ()])
        steps = {folder: folder.split(os.sep) for folder in folders.names}  # noqa: PTH206 (pathlib is slow)
        levels = zip(*steps.values(), strict=False)
        shared = len(list(itertools.takewhile(lambda names: len(set(names)) == 1, levels)))
        divisions, num_parts = {}, 1
        for depth in range(1, _DEEPEST_FOLDER + 1):
            names = {
                name: "/".join(path[shared : shared + depth]) or _TOP_FOLDER for name, path in steps.items()
            }
            parts = _coarser(folders, names.__getitem__)
            if len(parts.names) > num_parts:
                divisions["folder" if depth == 1 else f"folder, {depth} deep"] = parts
                num_parts = len(parts.names)
        return divisions

    @functools.cached_property
    def by_name(self) -> dict[str, Parts]:
        """A column of dates also divides the pool by month. A column called folder wins over the folders."""
        divisions = self._by_folder()
        for name, cells in self._read_columns().items():
            parts = _parts_named([cells.get(location) or _BLANK for location in self._pool.locations])
            if (months := _coarser(parts, _month)).names != [_BLANK]:
                divisions[f"{name}, by month"] = months
            divisions[name] = parts
        return divisions

    def parts(self, by: str | None) -> Parts:
        """Without `by`, the whole pool is one part, whose name is empty."""
        if by is None or (by == "folder" and by not in self.by_name):
            return Parts([_TOP_FOLDER if by else ""], np.zeros(len(self._pool), np.int32))
        if by not in self.by_name:
            known = ", ".join(map(repr, self.by_name or ["folder"]))
            raise ToorError(
                f"The pool can't be counted by {by!r}.{suggestion(by, self.by_name)} Give one of: {known}."
            )
        return self.by_name[by]
