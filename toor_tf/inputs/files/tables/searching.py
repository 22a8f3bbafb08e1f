"""Finds a manifest's images in the folders around it, when its rows give ids or a server's paths."""

import collections
import itertools
import os
import re
import urllib.parse
from collections.abc import Iterator
from pathlib import Path

from toor_tf.errors import ToorError
from toor_tf.inputs.files.folders import entries, is_bin
from toor_tf.inputs.files.formats.kinds import IMAGE_SUFFIX
from toor_tf.inputs.files.read_log import ReadLog
from toor_tf.inputs.files.tables.table import FROM_A_ROOT
from toor_tf.storage.locating import Locator, split_box
from toor_tf.storage.text_encodings import tidy

_MOST_FOLDERS = 5000  # A manifest may lie in a home folder.
_PADDING = re.compile(r"^0+(?=\d+(\.[a-z]\w*)?$)")
_UPLOAD_PREFIX = re.compile(r"^[0-9a-f]{8}-")  # Label Studio puts one before the name of each upload.


def _parts(path: str) -> tuple[str, ...]:
    return tuple(tidy(part).casefold() for part in re.split(r"[/\\]", path) if part not in ("", ".", ".."))


def _without_zeros(name: str) -> str:
    """A spreadsheet saves the id 00007 as 7, and pandas may save it as 7.0."""
    return _PADDING.sub("", name.removesuffix(".0"))


def _images_below(root: Path) -> Iterator[str]:
    """Their relative paths, from the nearest folders first."""
    waiting, seen = collections.deque([""]), set[Path]()
    while waiting and len(seen) < _MOST_FOLDERS:
        prefix = waiting.popleft()
        try:
            real = (root / prefix).resolve()
            found = [] if real in seen or real in root.parents else entries(real)
        except OSError:
            continue
        seen.add(real)
        for name, is_folder in found:
            if is_folder and is_bin(name):
                continue
            if is_folder:
                waiting.append(f"{prefix}{name}/")
            elif IMAGE_SUFFIX.fullmatch(name, max(name.rfind("."), 0)):
                yield prefix + name


class SearchingLocator(Locator):
    """Where a path leads nowhere, takes the image below the folder whose path ends most like it."""

    def __init__(self, manifest: Path, log: ReadLog) -> None:
        super().__init__(manifest.parent)
        self._manifest, self._log = manifest, log
        self._by_number = collections.defaultdict(list)
        self._by_name = collections.defaultdict(list)
        self._folder_names: set[str] = set()
        self._claims: dict[str, str] = {}
        self._has_padded = False
        for image in _images_below(manifest.parent.resolve()):
            *folders, name = _parts(image)
            self._folder_names.update(folders)
            for key in (name, name.rpartition(".")[0]):
                self._by_name[key].append(image)
                if key[:1].isdecimal():
                    self._by_number[_without_zeros(key)].append(image)

    def is_file(self, written: str) -> bool:
        return bool(self._candidates(split_box(written)[0])) or super().is_file(written)

    def locate(self, written: str) -> tuple[str, str]:
        written, box = split_box(written)
        candidates = self._candidates(written)
        if not candidates or super().is_file(written + box):
            return super().locate(written + box)
        if len(candidates) > 1:
            raise ToorError(
                f"{self._manifest} lists {written!r}, which could be {candidates[0]} or {candidates[1]}. "
                "If a column holds the folder, name it as in --columns=folder=NAME. Otherwise write the "
                "paths out in full, or move the manifest into the folder that is meant."
            )
        (image,) = candidates
        if not self._claims:
            self._log.notes.append(f"The images are found by name, such as {image} for {written!r}.")
        if (
            not self._has_padded
            and (name := _parts(written)[-1]) not in self._by_name
            and name[:1].isdecimal()
        ):
            self._has_padded = _without_zeros(name) in self._by_number
            note = f"Ids are matched without their leading zeros, such as {written!r} to {image}."
            self._log.notes += [note] if self._has_padded else []
        if _parts(rival := self._claims.setdefault(image, written)) != _parts(written):
            raise ToorError(
                f"{self._manifest} lists {rival!r} and {written!r}, and only {image} is there for both. "
                "Correct the paths: they are relative to the manifest's folder."
            )
        return self._absolute(image.replace("/", os.sep)) + box, image + box

    def _candidates(self, written: str) -> list[str]:
        elsewhere = bool(FROM_A_ROOT.match(written))
        spellings = [_parts(written)]
        if elsewhere and spellings[0]:
            # Label Studio serves local files as /data/local-files/?d=PATH.
            address = _parts(urllib.parse.unquote(written.rpartition("?d=")[2].partition("?")[0])) or ("",)
            spellings += [address, (*address[:-1], _UPLOAD_PREFIX.sub("", address[-1]))]
        return next(filter(None, (self._best(parts, elsewhere) for parts in spellings if parts)), [])

    def _best(self, parts: tuple[str, ...], elsewhere: bool) -> list[str]:
        wanted = parts[-2::-1]  # Folders, from the inside out.
        ranks = collections.defaultdict(list)
        for image in self._by_name.get(parts[-1]) or self._by_number.get(_without_zeros(parts[-1]), []):
            folders = _parts(image)[-2::-1]
            pairs = zip(wanted, folders, strict=False)
            shared = len(list(itertools.takewhile(lambda pair: pair[0] == pair[1], pairs)))
            # With a folder cat at hand, /server/cat/1.jpg is missing, and is not dog/1.jpg.
            if shared == min(len(wanted), len(folders)) or (
                elsewhere and wanted[shared] not in self._folder_names
            ):
                ranks[shared].append(image)
        return ranks[max(ranks)] if ranks else []
