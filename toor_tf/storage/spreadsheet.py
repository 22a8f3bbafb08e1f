"""CSV files in which users' text stays text when a spreadsheet opens them."""

import codecs
import csv
import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from toor_tf.storage.atomic import replacing

# What a spreadsheet would run as a formula, and text that already looks guarded.
_FORMULA = re.compile(r"'*(\s*[=+\-@]|[\t\r])")
_BLOCK = 2**20


def guarded(text: str) -> str:
    return f"'{text}" if _FORMULA.match(text) else text


def unguarded(cell: str) -> str:
    """The inverse of `guarded`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def as_written(text: str) -> str:
    """With the bytes of a file's name that are no text spelled out, as `write_csv` does."""
    return text.encode("utf-8", "backslashreplace").decode()


def _cell(value: Any) -> Any:
    if isinstance(value, float | np.floating):
        return "" if math.isnan(value) else f"{value:.6g}"
    return guarded(value) if isinstance(value, str) else value


def write_rows(file: TextIO, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Floats get six significant digits; None and NaN are empty."""
    writer = csv.writer(file)
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)


def write_csv(target: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Streams `rows` into a UTF-8 file that appears whole.

    Excel needs a byte-order mark to read anything but ASCII. Other readers trip over it, so only such a
    file gets one, and a pipe never does.
    """
    with replacing(target) as partial:
        with partial.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
            write_rows(file, header, rows)
        if partial.is_file():
            _mark_unless_ascii(partial)


def _mark_unless_ascii(path: Path) -> None:
    with path.open("r+b") as file:
        if all(block.isascii() for block in iter(lambda: file.read(_BLOCK), b"")):
            return
        # From the end, so that the text moves back in place.
        for start in reversed(range(0, path.stat().st_size, _BLOCK)):
            file.seek(start)
            block = file.read(_BLOCK)
            file.seek(start + len(codecs.BOM_UTF8))
            file.write(block)
        file.seek(0)
        file.write(codecs.BOM_UTF8)
