"""How an answer that names no class is stored and spelled."""

from collections.abc import Iterable

# In an array of answers, which otherwise holds class numbers.
NO_ANSWER = -1
UNKNOWN = -2

_UNKNOWN, _UNKNOWN_BESIDE_SUCH_A_CLASS = "unknown", "(unknown)"


def unknown_word(classes: Iterable[str]) -> str:
    """The answer that means none of `classes`."""
    taken = any(name.casefold() == _UNKNOWN for name in classes)
    return _UNKNOWN_BESIDE_SUCH_A_CLASS if taken else _UNKNOWN
