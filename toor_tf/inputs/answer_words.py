"""What the text in an answer's `label` column stands for."""

import re
from collections.abc import Collection, Iterable

from toor_tf.inputs.spreadsheet_labels import restored

# In an array of answers, which otherwise holds class numbers.
NO_ANSWER = -1
UNKNOWN = -2

_UNKNOWN, _UNKNOWN_BESIDE_SUCH_A_CLASS = "unknown", "(unknown)"


def unknown_word(classes: Iterable[str]) -> str:
    """The answer that means none of `classes`."""
    taken = any(name.casefold() == _UNKNOWN for name in classes)
    return _UNKNOWN_BESIDE_SUCH_A_CLASS if taken else _UNKNOWN


def meaning(label: str, classes: Collection[str], dates: bool = True) -> str | None:
    """The class that `label` names, which may be a new one. None for none of the classes.

    What a spreadsheet changed is matched to its class, or refused, as `restored` says.
    """
    if label in classes:
        return label
    if label.casefold() in (_UNKNOWN, _UNKNOWN_BESIDE_SUCH_A_CLASS):
        return None
    return restored(label, classes, dates)


def is_slip(typed: str, name: str) -> bool:
    """Whether they differ by case, separators, and at most one letter added, changed or swapped."""
    one, other = sorted((re.sub(r"[\s_-]+", " ", text.casefold()) for text in (typed, name)), key=len)
    if one == other:
        return True
    if len(other) < 2 or re.sub(r"\d+", "", one) == re.sub(r"\d+", "", other):  # Such as grade 1, grade 2.
        return False
    at = next((index for index, letter in enumerate(one) if letter != other[index]), len(one))
    if len(one) != len(other):
        return one[at:] == other[at + 1 :]
    swapped = one[at : at + 2][::-1] + one[at + 2 :]
    return one[at + 1 :] == other[at + 1 :] or swapped == other[at:]
