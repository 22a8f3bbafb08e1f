"""One folder of sorted images, in which each image gets a name of its own."""

import collections
import contextlib
import filecmp
import os
from collections.abc import Sequence
from pathlib import Path

from toor_tf.serving.placing import copy_whole, is_unfinished_copy, link_to
from toor_tf.serving.sorted_names import caseless, family, file_name, portable


def _stands_for(present: Path, source: Path, link: bool) -> bool:
    """A link is no copy: it would be lost with its original."""
    try:
        if present.is_symlink():
            return link and present.samefile(source)
        return filecmp.cmp(source, present, shallow=False)
    except OSError:
        return False


def _beside(copy: Path, source: Path, sidecar: Path) -> Path:
    """Where a sidecar goes: IMG.JPG.xmp follows its photo to IMG (2).JPG.xmp."""
    return copy.with_name(portable(copy.stem + sidecar.name[len(source.stem) :]))


class SortedFolder:
    """Other processes may sort into it at the same time."""

    def __init__(self, path: Path) -> None:
        path.mkdir(parents=True, exist_ok=True)
        self._path = path
        self._taken: set[str] = set()
        # Files that others made. Each stands for one image at most, so that equal images all arrive.
        self._unclaimed: dict[str, list[str]] = collections.defaultdict(list)
        self._last_number: collections.Counter[str] = collections.Counter()
        for name in sorted((entry.name for entry in path.iterdir()), key=lambda name: (len(name), name)):
            if is_unfinished_copy(name):
                with contextlib.suppress(OSError):
                    (path / name).unlink()
            else:
                self._note(name)

    def _note(self, name: str) -> None:
        self._taken.add(caseless(name))
        self._unclaimed[family(name)].append(name)

    def add(self, source: Path, sidecars: Sequence[Path], *, link: bool) -> tuple[Path, bool]:
        """Puts `source` and its sidecars here. Returns its path, and False if it was here already."""
        place, wanted = link_to if link else copy_whole, Path(file_name(source.name))
        is_new = False
        while not (copy := self._claim(wanted.name, source, link)):
            copy = self._free_path(wanted, source, sidecars, link)
            try:
                place(source, copy)
            except FileExistsError:  # Another sort was quicker, perhaps with this very image.
                self._note(copy.name)
            else:
                self._taken.add(caseless(copy.name))
                is_new = True
                break
        for sidecar in sidecars:
            self._taken.add(caseless(_beside(copy, source, sidecar).name))
            with contextlib.suppress(FileExistsError, FileNotFoundError):
                if not os.path.lexists(_beside(copy, source, sidecar)):
                    place(sidecar, _beside(copy, source, sidecar))
        return copy, is_new

    def _claim(self, name: str, source: Path, link: bool) -> Path | None:
        candidates = self._unclaimed.get(family(name), [])
        for candidate in candidates:
            if _stands_for(self._path / candidate, source, link):
                candidates.remove(candidate)
                return self._path / candidate
        return None

    def _free_path(self, wanted: Path, source: Path, sidecars: Sequence[Path], link: bool) -> Path:
        """A name that is free, and beside which no other photo's sidecar lies in the way of this one's."""

        def is_free(copy: Path) -> bool:
            pairs = ((_beside(copy, source, sidecar), sidecar) for sidecar in sidecars)
            return caseless(copy.name) not in self._taken and all(
                caseless(path.name) not in self._taken or _stands_for(path, sidecar, link)
                for path, sidecar in pairs
            )

        copy = self._path / wanted
        while not is_free(copy):
            self._last_number[wanted.name] += 1
            copy = self._path / f"{wanted.stem} ({self._last_number[wanted.name] + 1}){wanted.suffix}"
        return copy
