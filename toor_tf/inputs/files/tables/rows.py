"""The rows of a delimited text file."""

import csv
import re
from collections.abc import Iterator
from typing import NamedTuple

from toor_tf.errors import ToorError
from toor_tf.inputs.files.exports.limits import MOST_COLUMNS
from toor_tf.inputs.files.formats.signatures import IMAGE_SUFFIX
from toor_tf.storage.spreadsheet import unguarded
from toor_tf.storage.text_encodings import lines

# The ASCII unit separator stands for "one column": it lets names hold any of the others.
NO_DELIMITER = "\x1f"
DELIMITERS = ",;\t|"
BLANKS = "blanks"  # Stands for those between a path and a label, either of which may hold more.

_DECLARATION = re.compile(r'\s*"?sep=([^"\r\n])"?[,;\t ]*(?=[\r\n])', re.IGNORECASE)
_EXCEL_TEXT = re.compile(r'="([^"]*)"')
_PATH_FIRST = re.compile(rf'("[^"]*"|.*?{IMAGE_SUFFIX.pattern}|\S+)\s+(?P<rest>.*)', re.IGNORECASE)
_NUMBERS = re.compile(r"[-\d.\s]+")


class TooWide(ToorError):
    """A row has more columns than any manifest needs."""


class Row(NamedTuple):
    line: int
    cells: list[str]  # Trimmed, and without empty ones at the end.
    width: int  # With the empty ones.

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def declared_delimiter(text: str) -> str | None:
    """The delimiter that Excel's opening line `sep=;` names."""
    match = _DECLARATION.match(text)
    return match[1] if match else None


def _value(cell: str) -> str:
    match = _EXCEL_TEXT.fullmatch(cell.strip())
    return (match[1] if match else unguarded(cell)).strip()


def _split_at_blanks(line: str) -> list[str]:
    match = _PATH_FIRST.fullmatch(line.strip())
    if not match:
        return [line]
    rest = match["rest"].split() if _NUMBERS.fullmatch(match["rest"]) else [match["rest"]]
    return [cell.strip('"') for cell in (match[1], *rest)]


def _records(text: str, delimiter: str) -> Iterator[tuple[list[str], int]]:
    """Each with the number of its last line."""
    if delimiter == BLANKS:
        return ((_split_at_blanks(line), number) for number, line in enumerate(lines(text), 1))
    reader = csv.reader(lines(text), delimiter=delimiter, skipinitialspace=delimiter != " ")
    return ((record, reader.line_num) for record in reader)


def read_rows(text: str, delimiter: str, source: str) -> Iterator[Row]:
    """The rows that are not empty. `source` names the file in errors."""
    line = 1
    try:
        for record, last_line in _records(text, delimiter):
            if any(record[MOST_COLUMNS:]):
                raise TooWide(
                    f"{source}, line {line}: the row has over {MOST_COLUMNS:,} columns, which is the limit. "
                    "Keep only the columns that are needed."
                )
            cells = [_value(cell) for cell in record[:MOST_COLUMNS]]
            while cells and not cells[-1]:
                cells.pop()
            if cells and not (line == 1 and declared_delimiter(text)):
                yield Row(line, cells, min(len(record), MOST_COLUMNS))
            line = last_line + 1
    except csv.Error as error:
        raise ToorError(f"{source}, line {line}: {error}. Look for a quote that is never closed.") from error
