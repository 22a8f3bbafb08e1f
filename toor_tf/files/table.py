"""The rows of a delimited text file."""

import csv
import re
from collections.abc import Iterator
from typing import NamedTuple

from toor_tf.errors import ToorError
from toor_tf.files.text_encodings import lines
from toor_tf.storage.spreadsheet import unguarded

# The ASCII unit separator stands for "one column": it lets names hold any of the others.
NO_DELIMITER = "\x1f"
DELIMITERS = ",;\t|"

_DECLARATION = re.compile(r'\s*"?sep=([^"\r\n])"?[,;\t ]*(?=[\r\n])', re.IGNORECASE)
_EXCEL_TEXT = re.compile(r'="([^"]*)"')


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


def read_rows(text: str, delimiter: str, source: str) -> Iterator[Row]:
    """The rows that are not empty. `source` names the file in errors."""
    reader = csv.reader(lines(text), delimiter=delimiter, skipinitialspace=delimiter != " ")
    line = 1
    try:
        for record in reader:
            cells = [_value(cell) for cell in record]
            while cells and not cells[-1]:
                cells.pop()
            if cells and not (line == 1 and declared_delimiter(text)):
                yield Row(line, cells, len(record))
            line = reader.line_num + 1
    except csv.Error as error:
        raise ToorError(f"{source}, line {line}: {error}. Look for a quote that is never closed.") from error
