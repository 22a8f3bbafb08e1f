"""The errors that reach a user as a message instead of a traceback."""

import difflib
from collections.abc import Iterable


class ToorError(Exception):
    """Bad input or a failed run. The message names the cause and the cure."""


class Interrupted(ToorError):
    """A signal stopped the run after it had saved."""

    def __init__(self, message: str, signal_number: int) -> None:
        super().__init__(message)
        self.signal_number = signal_number


def suggestion(word: str, known: Iterable[str]) -> str:
    """' Did you mean X?' for the closest of `known`, or nothing."""
    close = difflib.get_close_matches(word, list(known), n=1)
    return f" Did you mean {close[0]}?" if close else ""
