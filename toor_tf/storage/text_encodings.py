"""Turns a file's bytes into text, and text into a form in which what looks equal is equal."""

import contextlib
import io
import json
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from toor_tf.errors import ToorError

_INVISIBLE = "\N{ZERO WIDTH SPACE}\N{WORD JOINER}\N{LEFT-TO-RIGHT MARK}\u202a\u202c"


class NotUnicode(ToorError):
    """A file is in a code page. Which one cannot be told, as a few accented letters are valid in most."""

    def __init__(self, path: Path, line: int, content: bytes) -> None:
        self.place = f"{path}, line {line}"
        self.content = content  # That line.
        super().__init__(f"{self.place}: the text is not UTF-8. Save the file as UTF-8.")


def lines(text: str) -> Iterator[str]:
    """Lines with their ends, which may be LF, CRLF or CR."""
    return io.StringIO(text, newline="")


def tidy(text: str) -> str:
    """`text` without blanks around it and with composed accents, so that what looks equal is equal."""
    if text.isascii():
        return text.strip()
    # In an ASCII locale, Python gives a file's UTF-8 name as escaped bytes.
    with contextlib.suppress(UnicodeError):
        text = text.encode("utf-8", "surrogateescape").decode("utf-8")
    return unicodedata.normalize("NFC", text.strip().strip(_INVISIBLE).strip())


def read_text(path: Path) -> str:
    """The text of a file in UTF-8, UTF-16 or UTF-32."""
    try:
        return decoded(path.read_bytes(), path)
    except OSError as error:
        raise ToorError(f"Cannot read {path}: {error.strerror}. Check the path and permissions.") from error


def decoded(data: bytes, path: Path, encoding: str | None = None) -> str:
    """The text of the bytes of `path`. Without an `encoding`, they must be some form of Unicode."""
    try:
        text = data.decode(encoding or json.detect_encoding(data))
    except UnicodeDecodeError as error:
        line = len((error.object[: error.start] + b".").splitlines())
        if encoding or error.encoding != "utf-8":
            raise ToorError(
                f"{path}, line {line}: the text is not valid {encoding or error.encoding}. Save it as UTF-8."
            ) from error
        raise NotUnicode(path, line, error.object.splitlines()[line - 1]) from error
    if "\0" in text:
        raise ToorError(f"{path} is damaged or not a text file: it holds null bytes. Save it as UTF-8 text.")
    # Joined files have marks in the middle, and DOS tools end a file with Ctrl-Z.
    return text.replace("\ufeff", "").removesuffix("\x1a")
