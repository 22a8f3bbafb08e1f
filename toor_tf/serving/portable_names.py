"""Names for sorted files and folders that every system accepts and can tell apart."""

import itertools
import re
import unicodedata
from collections.abc import Sequence
from pathlib import PurePath

# What some system forbids, and dots and blanks at the ends, which hide a name or which Windows drops.
_FORBIDDEN = re.compile(r'[<>:"/\\|?*\x00-\x1f\ud800-\udfff]|^[. ]|[. ]$')
_DEVICE = re.compile(r"(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[0-9¹²³]) *(\.|$)", re.IGNORECASE)
_NUMBERS = re.compile(r"( \(\d+\))+(?=(\.[^.]*)?$)")
_MOST_BYTES = 200  # Of 255, which leaves room for a number and a suffix.
_LONGEST_SUFFIX = 8


def shortened(text: str) -> str:
    return text.encode("utf-8", "replace")[:_MOST_BYTES].decode("utf-8", "ignore")


def portable(name: str) -> str:
    name = _FORBIDDEN.sub("_", name) or "_"
    return f"_{name}" if _DEVICE.match(name) else name


def caseless(name: str) -> str:
    """Equal for names that some disk takes for the same."""
    return unicodedata.normalize("NFD", unicodedata.normalize("NFD", name).upper().casefold())


def family(name: str) -> str:
    """Equal for a file's name and its numbered forms."""
    return caseless(_NUMBERS.sub("", name))


def file_name(name: str) -> str:
    """`name` as every system takes it, with its suffix kept if it has to be shortened."""
    suffix = PurePath(name).suffix if len(PurePath(name).suffix) <= _LONGEST_SUFFIX else ""
    return portable(shortened(name.removesuffix(suffix)) + suffix)


def folder_names(answers: Sequence[str]) -> dict[str, str]:
    """A folder name of its own for each answer. Names that need no change go first, then earlier ones."""
    wanted = {answer: portable(shortened(answer)) for answer in answers}
    names: dict[str, str] = {}
    taken: set[str] = set()
    for answer in sorted(wanted, key=lambda answer: wanted[answer] != answer):
        name, numbers = wanted[answer], itertools.count(2)
        while caseless(name) in taken:
            name = f"{wanted[answer]} ({next(numbers)})"
        names[answer] = name
        taken.add(caseless(name))
    return names
