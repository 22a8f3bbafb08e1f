"""A table whose header and column of paths are known, and which of its other columns are spoken for."""

import collections
import dataclasses
import functools
from collections.abc import Iterator, Sequence

from toor_tf.errors import ToorError
from toor_tf.inputs.files.account import Account, some
from toor_tf.inputs.files.request import Request
from toor_tf.inputs.files.tables.headers import LABEL_HEADERS, LIKELY_LABELS
from toor_tf.inputs.files.tables.rows import Row, read_rows
from toor_tf.shell import quoted

MOST_VALUES_KEPT = 50


def columns_named(keys: Sequence[str], names: Sequence[str]) -> list[int]:
    return [column for name in names for column, key in enumerate(keys) if key == name]


@dataclasses.dataclass
class Layout:
    source: str
    text: str
    delimiter: str
    header: Row | None
    sample: list[Row]  # The first rows of data.
    keys: list[str]  # Each column's `header_key`, or the role that --columns gives it. Empty if ignored.
    chosen: dict[str, list[int]]  # The columns that --columns gives a role.
    path_column: int = 0
    folder_columns: Sequence[int] = ()  # They come before the path.
    set_aside: set[int] = dataclasses.field(default_factory=set)  # Columns that are known to be no labels.

    @property
    def width(self) -> int:
        return self.header.width if self.header else max(len(row.cells) for row in self.sample)

    def name(self, column: int) -> str:
        """As --columns takes it."""
        return (self.header.cell(column) if self.header else "") or str(column + 1)

    def flag(self, role: str, column: int, value: str = "") -> str:
        return quoted(f"--columns={role}={self.name(column)}{value}")

    def rows(self) -> Iterator[Row]:
        """All rows of data. Files that were joined repeat their header, which is left out."""
        first, header = self.sample[0].line, self.header.cells if self.header else None
        for row in read_rows(self.text, self.delimiter, self.source):
            if row.line >= first and row.cells not in (header, ["```"]):
                yield row

    def path_of(self, row: Row) -> str:
        written = row.cell(self.path_column)
        if not (self.folder_columns and written):
            return written
        return "/".join([*filter(None, map(row.cell, self.folder_columns)), written])

    @functools.cached_property
    def values(self) -> dict[int, dict[str, Row]]:
        """By column, the first different values of the whole table, each with the first row that has it."""
        found: dict[int, dict[str, Row]] = collections.defaultdict(dict)
        for row in self.rows():
            if row.cell(self.path_column):
                for column, cell in enumerate(row.cells):
                    if cell and len(found[column]) < MOST_VALUES_KEPT:
                        found[column].setdefault(cell, row)
        return found

    @property
    def free_columns(self) -> list[int]:
        """Those that have a name, or values where there is no header, and no use yet."""
        rows = [self.header] if self.header else self.sample
        taken = {self.path_column, *self.folder_columns, *self.set_aside}
        return [
            column
            for column in range(self.width)
            if column not in taken and any(row.cell(column) for row in rows)
        ]

    @property
    def named_labels(self) -> list[int]:
        return self.chosen.get("label") or columns_named(self.keys, LABEL_HEADERS)

    def label_column(self, request: Request) -> int | None:
        """The column named like a label or, failing that, the only other one."""
        if self.named_labels:
            return self._first_of(self.named_labels, request.account)
        others, required = self.free_columns, request.needs_labels
        # A pool's further column, under a name of another kind, is more likely a note than the truth.
        if len(others) == 1 and (required or not self.header):
            return others[0]
        if not required:
            return None
        if not others:
            raise ToorError(
                f"{self.source} has no labels. Give it the columns path and label, "
                "separated by a comma, a semicolon or a tab."
            )
        # Earlier versions do not see which labels of such a table are guesses, so they do not pick one.
        for pattern in LIKELY_LABELS:
            if len(likely := [column for column in others if pattern.fullmatch(self.keys[column])]) == 1:
                return likely[0]
        widest = self.header or max(self.sample, key=lambda row: len(row.cells))
        raise ToorError(
            f"{self.source}, line {widest.line}: cannot tell which of {some(widest.cells, 40)} is the label. "
            f"Call that column label, or name it as in {self.flag('label', others[-1])}. "
            "Values that hold the delimiter need quotes."
        )

    def _first_of(self, columns: list[int], account: Account) -> int:
        chosen = columns[0]
        for rival in columns[1:]:
            if all(row.cell(rival) == row.cell(chosen) for row in self.sample):
                continue
            if self.header and self.keys[rival] == self.keys[chosen]:
                raise ToorError(
                    f"{self.source}, line {self.header.line}: two columns are called {self.name(chosen)!r}, "
                    "and they differ. Rename or remove one."
                )
            account.warnings.append(
                f"The labels are those of the column {self.name(chosen)!r}. "
                f"To use {self.name(rival)!r}, give {self.flag('label', rival)}."
            )
        return chosen
