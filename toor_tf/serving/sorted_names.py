"""Names in a sorted folder: portable ones for classes and copies, and those of the photos' sidecars."""

import collections
import functools
import itertools
import os
import re
import unicodedata
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import pathvalidate
from pathvalidate.handler import ReservedNameHandler

from toor_tf.inputs.files.companions import COMPANION_SUFFIXES
from toor_tf.inputs.files.formats.kinds import IMAGE_SUFFIX

_DOT_OR_BLANK_AT_AN_END = re.compile(r"^[. ]|[. ]$")  # It would hide the name, or Windows would drop it.
_NUMBERS = re.compile(r"( \(\d+\))+(?=(\.[^.]*)?$)")
_MOST_BYTES = 200  # Of 255, which leaves room for a number and a suffix.
_LONGEST_SUFFIX = 8
# Google Takeout puts the number of IMG(1).jpg last in its sidecar's name: IMG.jpg.ANYTHING(1).json.
_TAKEOUT_NAMESAKE = re.compile(r"(?P<stem>.+?)(?P<tail>\.\w+(\.[\w-]*)?)(?P<number>\(\d+\))\.json")
_TAKEOUT_LONGEST = 46  # It cuts a sidecar's name to this many characters and ".json".


def shortened(text: str) -> str:
    return text.encode("utf-8", "replace")[:_MOST_BYTES].decode("utf-8", "ignore")


def portable(name: str) -> str:
    """`name` as every system takes it."""
    return pathvalidate.sanitize_filename(
        _DOT_OR_BLANK_AT_AN_END.sub("_", name.encode("utf-8", "replace").decode()) or "_",
        replacement_text="_",
        reserved_name_handler=ReservedNameHandler.add_leading_underscore,
    )


def caseless(name: str) -> str:
    """Equal for names that some disk takes for the same."""
    if name.isascii():
        return name.lower()
    return unicodedata.normalize("NFD", unicodedata.normalize("NFD", name).upper().casefold())


def split_suffix(name: str) -> tuple[str, str]:
    return os.path.splitext(name)  # noqa: PTH122 (pathlib is several times slower, once per image)


def file_name(name: str) -> str:
    """A portable `name`, with its suffix kept if it has to be shortened."""
    stem, suffix = split_suffix(name)
    return portable(shortened(stem) + suffix if len(suffix) <= _LONGEST_SUFFIX else shortened(name))


def numbered(name: str) -> Iterator[str]:
    """x.jpg, x (2).jpg, x (3).jpg and so on."""
    yield name
    stem, suffix = split_suffix(name)
    for number in itertools.count(2):
        yield f"{stem} ({number}){suffix}"


def family(name: str) -> str:
    """Equal for a file's name and its numbered forms."""
    return caseless(_NUMBERS.sub("", name))


def folder_names(answers: Iterable[str]) -> dict[str, str]:
    """A folder name of its own for each answer. Names that need no change go first, then earlier ones."""
    wanted = {answer: portable(shortened(answer)) for answer in dict.fromkeys(answers)}
    names: dict[str, str] = {}
    taken: set[str] = set()
    for answer in sorted(wanted, key=lambda answer: wanted[answer] != answer):
        name, numbers = wanted[answer], itertools.count(2)
        while caseless(name) in taken:
            name = f"{wanted[answer]} ({next(numbers)})"
        names[answer] = name
        taken.add(caseless(name))
    return names


class Sidecar(NamedTuple):
    path: str
    tail: str  # What follows the photo's stem in the name of this file beside a renamed copy: ".JPG.xmp".


def _spelled_as_usual(name: str) -> str:
    match = _TAKEOUT_NAMESAKE.fullmatch(name)
    if match and IMAGE_SUFFIX.fullmatch("." + match["tail"].split(".")[1]):
        return f"{match['stem']}{match['number']}{match['tail']}.json"
    return name


def _owners(name: str) -> list[str]:
    """The names or stems of the photos that this file would belong to, in lower case."""
    stem, _, suffix = _spelled_as_usual(name).lower().rpartition(".")
    if suffix not in COMPANION_SUFFIXES:
        return []
    shorter = stem.rpartition(".")[0]  # As in a.jpg.supplemental-metadata.json.
    return [stem, shorter] if IMAGE_SUFFIX.fullmatch(split_suffix(shorter)[1]) else [stem]


def _by_photo(folder: str) -> dict[str, list[str]]:
    """The folder's sidecars, under the names and stems of the photos that they may belong to."""
    found = collections.defaultdict(list)
    try:
        with os.scandir(folder + os.sep) as entries:
            for entry in entries:
                for owner in _owners(entry.name):
                    if entry.is_file():
                        found[owner].append(entry.name)
    except OSError:  # A folder may let its files be read and not be listed.
        return {}
    return found


class Sidecars:
    """Finds the files that belong to photos. It reads each folder once."""

    def __init__(self) -> None:
        self._by_photo = functools.cache(_by_photo)

    def of(self, photo: str) -> list[Sidecar]:
        """Such as IMG_1.JPG.xmp and IMG_1.AAE for IMG_1.JPG."""
        folder, _, name = photo.rpartition(os.sep)
        if not (beside := self._by_photo(folder)):
            return []
        stem, suffix = split_suffix(name)
        whole = {each for key in (name, stem) for each in beside.get(key.lower(), ())} - {name}
        cut = {each for each in beside.get(name[:_TAKEOUT_LONGEST].lower(), ()) if each.endswith(".json")}
        tails = dict.fromkeys(cut, f"{suffix}.json") if len(name) > _TAKEOUT_LONGEST else {}
        tails |= {each: _spelled_as_usual(each)[len(stem) :] for each in whole}
        return [Sidecar(folder + os.sep + each, tail) for each, tail in sorted(tails.items())]
