"""What a typed label means: one of the classes, none of them, or a new class."""

import re
import unicodedata
from collections.abc import Collection

from toor_tf.errors import ToorError
from toor_tf.inputs.files.labels import class_key
from toor_tf.inputs.spreadsheet_labels import restored

NONE_OF_THEM = "(unknown)"  # How a project stores that answer, since a class may be called unknown.
NEW = " (new)"  # Written after a name, it says that the name is meant as it stands.
_LONGEST_NAME = 200


class NearMiss(ToorError):
    """A name that is no class, and so like one that it is probably a slip."""

    def __init__(self, typed: str, near: str, place: str = "") -> None:
        super().__init__(
            f"{place}{typed!r} is no class. Did you mean {near!r}? If it is a new class, write it once as "
            f"{typed + NEW!r}."
        )
        self.typed, self.near = typed, near


def is_slip(typed: str, name: str, *, any_letter: bool = True) -> bool:
    """Whether they differ by separators and one letter: added, swapped or, if `any_letter`, changed."""
    one, other = sorted((re.sub(r"[\s_-]+", " ", class_key(text)) for text in (typed, name)), key=len)
    if one == other or (one[-1:] == "y" and other == one[:-1] + "ies"):
        return True
    if len(other) < 3 or re.sub(r"\d+", "", one) == re.sub(r"\d+", "", other):  # Such as grade 1, grade 2.
        return False
    if one.split()[:-1] == other.split()[:-1] and len(one.split()[-1]) == len(other.split()[-1]) == 1:
        return False  # Such as type a, type b.
    at = next((index for index, letter in enumerate(one) if letter != other[index]), len(one))
    if len(one) != len(other):
        return one[at:] == other[at + 1 :]
    swapped = one[at : at + 2][::-1] + one[at + 2 :]
    return swapped == other[at:] or (any_letter and one[at + 1 :] == other[at + 1 :])


def _is_plain(text: str) -> bool:
    return len(text) <= _LONGEST_NAME and not any(unicodedata.category(each) in ("Cc", "Cs") for each in text)


def checked_words(typed: object) -> str:
    """A description or the words of a search, on one line. It may be empty."""
    if not isinstance(typed, str) or not _is_plain(text := " ".join(typed.split())):
        raise ToorError(f"{ascii(typed)[:60]} is no plain text of up to {_LONGEST_NAME} characters.")
    return unicodedata.normalize("NFC", text)


def meaning(text: str, classes: Collection[str]) -> str:
    """One of `classes`, NONE_OF_THEM, or else `text` itself. A spreadsheet's changes are taken back."""
    if text in classes:
        return text
    if alike := [name for name in classes if class_key(name) == class_key(text)]:
        return alike[0]
    if class_key(text) in ("unknown", NONE_OF_THEM):
        return NONE_OF_THEM
    return restored(text, classes)


def class_for(
    text: str, classes: Collection[str], *, is_meant: bool, lookalikes: Collection[str] = ()
) -> str:
    """As `meaning`, but a new name is checked.

    Args:
        text: A cleaned label.
        classes: The present ones.
        is_meant: Whether the person has said that a name which is no class is a new one.
        lookalikes: Those of `classes` from which a new name may differ by one changed letter, as skirt does
            from shirt.

    Raises:
        NearMiss: If the name seems to be a slip.
        ToorError: If it can't be a class's.
    """
    if text.endswith(NEW) and text not in classes:
        text, is_meant = text.removesuffix(NEW), True
    if (name := meaning(text, classes)) == NONE_OF_THEM or name in classes:
        return name
    if not _is_plain(name) or name.startswith('{"choices"'):
        raise ToorError(
            f"{name[:40]!r} can't be a class's name. Give up to {_LONGEST_NAME} characters of plain text."
        )
    for near in () if is_meant else (*classes, "unknown"):
        if is_slip(name, near, any_letter=near not in lookalikes):
            raise NearMiss(name, near)
    return name
