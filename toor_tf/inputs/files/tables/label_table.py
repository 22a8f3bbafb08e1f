"""Reads a table of images and labels as it is written, without looking for the images: an answers file."""

import dataclasses
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from toor_tf.errors import ToorError
from toor_tf.inputs.files.read_options import ColumnChoice, ReadOptions
from toor_tf.inputs.files.tables.columns import Columns
from toor_tf.inputs.files.tables.manifest import ManifestFile
from toor_tf.inputs.files.tables.table import DELIMITERS, IsImage, Table

_BY_NUMBER = re.compile(r"[^=]*=\s*\d+\s*(:.*)?")


class LabelRow(NamedTuple):
    line: int
    cells: tuple[str, ...]  # Trimmed and unguarded. Empty ones at the end are left off.
    written: str  # The image's path, with its folder columns and its box.
    label: str  # Empty if it is blank, or if another column says that the row does not count.


@dataclasses.dataclass(frozen=True)
class LabelTable:
    header: tuple[str, ...] = ("path", "label")
    titles: tuple[tuple[str, ...], ...] = ()  # The rows above the header.
    delimiter: str = ","
    path_column: int = 0
    label_column: int = 1
    is_plain: bool = True  # Delimited text in which a row's image and label are just those two cells.
    rows: list[LabelRow] = dataclasses.field(default_factory=list)


def read_label_table(
    path: Path, *, encoding: str | None, columns: Sequence[str] | None = None, is_image: Callable[[str], bool]
) -> LabelTable:
    """Reads a manifest of any form, by the rules of --labeled.

    Args:
        path: The file. One that is empty, or has only a header, has no rows.
        encoding: That of the file, if it is not Unicode.
        columns: The items of --columns. Those that the table lacks are passed over.
        is_image: Whether a path as it is written names an image. It only helps to find the column of paths.

    Raises:
        ToorError: If the labels are a model's guesses, or the table does not say which cells are labels.
    """
    # Numbers are for tables that name no columns. In one that does, they were meant for another table.
    items = list(columns or ())
    by_name = [item for item in items if not _BY_NUMBER.fullmatch(item)]
    table, options = _opened(path, encoding, by_name, is_image)
    if by_name != items and "label" not in table.keys:
        table, options = _opened(path, encoding, items, is_image)
    if not table.sample and table.width < 2:
        return LabelTable()
    meaning = Columns(table, options)
    rows = []
    for row in meaning.rows():
        label = meaning.label_of(row)
        counts = meaning.status_of(row) == "accepted"
        rows.append(LabelRow(row.line, tuple(row.cells), meaning.image_of(row), label if counts else ""))

    header = [table.header.cell(column) if table.header else "" for column in range(table.width)]
    if not table.header:
        header[table.path_column], header[meaning.labels[0]] = "path", "label"
    further = (table.folder_columns, meaning.box, meaning.labels[1:], meaning.statuses)
    return LabelTable(
        header=tuple(header),
        titles=tuple(tuple(row.cells) for row in table.titles),
        delimiter=table.delimiter if table.delimiter in DELIMITERS else ",",
        path_column=table.path_column,
        label_column=meaning.labels[0],
        is_plain=not (table.is_converted or any(further)),
        rows=rows,
    )


def _opened(
    path: Path, encoding: str | None, columns: Sequence[str], is_image: IsImage
) -> tuple[Table, ReadOptions]:
    options = ReadOptions("partial", encoding, ColumnChoice(columns))
    try:
        return ManifestFile(path, options).table(lambda written: bool(written) and is_image(written)), options
    except OSError as error:
        raise ToorError(f"Cannot read {path}: {error.strerror}. Check the path and permissions.") from error
