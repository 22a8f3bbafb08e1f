"""Finds the files that belong to a photo and lie beside it."""

import collections
import functools
import os
from pathlib import Path

from toor_tf.inputs.files.companions import COMPANION_SUFFIXES
from toor_tf.inputs.files.formats.signatures import IMAGE_SUFFIX


def _owners(name: str) -> list[str]:
    """The names or stems of the photos that this file would belong to, in lower case."""
    stem, _, suffix = name.lower().rpartition(".")
    if suffix not in COMPANION_SUFFIXES:
        return []
    shorter = stem.rpartition(".")[0]  # As in a.jpg.supplemental-metadata.json.
    return [stem, shorter] if IMAGE_SUFFIX.fullmatch(Path(shorter).suffix) else [stem]


def _by_photo(folder: Path) -> dict[str, list[str]]:
    """The folder's sidecars, under the names and stems of the photos that they may belong to."""
    found = collections.defaultdict(list)
    try:
        with os.scandir(folder) as entries:
            for entry in entries:
                for owner in _owners(entry.name):
                    if entry.is_file():
                        found[owner].append(entry.name)
    except OSError:  # A folder may let its files be read and not be listed.
        return {}
    return found


class Sidecars:
    """Reads each folder once, however many of its photos are asked about."""

    def __init__(self) -> None:
        self._by_photo = functools.cache(_by_photo)

    def of(self, photo: Path) -> list[Path]:
        """Such as IMG_1.JPG.xmp and IMG_1.AAE for IMG_1.JPG."""
        beside = self._by_photo(photo.parent)
        names = {name for key in (photo.name, photo.stem) for name in beside.get(key.lower(), ())}
        return [photo.with_name(name) for name in sorted(names - {photo.name})]
