"""Reads a table of images and labels as it is written, without looking for the images: an answers file."""

import dataclasses
import itertools
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from toor_tf.errors import ToorError
from toor_tf.inputs.files.column_choice import ColumnChoice
from toor_tf.inputs.files.labels import clean_label
from toor_tf.inputs.files.request import Request
from toor_tf.inputs.files.tables.annotations import Annotations
from toor_tf.inputs.files.tables.manifest import check_label, check_quotes
from toor_tf.inputs.files.tables.manifest_file import open_manifest
from toor_tf.inputs.files.tables.rows import DELIMITERS, read_rows
from toor_tf.storage.locating import Locator

_ONLY_A_HEADER = re.compile(r'("?path\b[^\r\n]*)?[\s,;]*', re.IGNORECASE)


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


class _Asking(Locator):
    def __init__(self, folder: Path, is_image: Callable[[str], bool]) -> None:
        super().__init__(folder)
        self._is_image = is_image

    def is_file(self, written: str) -> bool:
        return bool(written) and self._is_image(written)

    def knows_folder(self, written: str) -> bool:
        return bool(written)


def read_label_table(
    path: Path, *, encoding: str | None, columns: Sequence[str] | None = None, is_image: Callable[[str], bool]
) -> LabelTable:
    """Reads a manifest of any form. `is_image` helps to find the column of paths where no header names it."""
    if path.stat().st_size < 1000 and _ONLY_A_HEADER.fullmatch(
        text := path.read_bytes().decode("utf-8-sig", "replace")
    ):
        delimiter = max(DELIMITERS, key=text.count)
        first = next(read_rows(text, delimiter, str(path)), None)
        return LabelTable(tuple(first.cells), delimiter=delimiter) if first else LabelTable()
    request = Request("partial", encoding=encoding, choice=ColumnChoice(columns))
    locator = _Asking(path.parent, is_image)
    file = open_manifest(path, request, locator)
    layout = file.layout
    if "knownscore" in layout.keys and "label" not in layout.keys:
        raise ToorError(f"{path} holds a model's guesses. Put your corrections in a new column called label.")
    annotations = Annotations(file, request)
    for column, cause, cure in annotations.doubts():
        raise ToorError(
            f"{path}: {cause}. {cure}. If it does not matter, give {layout.flag('ignore', column)}."
        )
    rows = []
    for row in layout.rows():
        check_quotes(row, layout, locator)
        check_label(label := annotations.label_of(row), row, layout, request)
        label = clean_label(label) if annotations.standing_of(row) == "sound" else ""
        rows.append(LabelRow(row.line, tuple(row.cells), annotations.image_of(row), label))
    header = [layout.header.cell(column) if layout.header else "" for column in range(layout.width)]
    label_column = annotations.label or 0
    if not layout.header:
        header[layout.path_column], header[label_column] = "path", "label"
    top = (layout.header or layout.sample[0]).line
    above = itertools.takewhile(lambda row: row.line < top, read_rows(layout.text, layout.delimiter, ""))
    is_plain = layout.source == str(path) and annotations.label is not None
    return LabelTable(
        tuple(header),
        tuple(tuple(row.cells) for row in above),
        layout.delimiter if layout.delimiter in DELIMITERS else ",",
        layout.path_column,
        label_column,
        is_plain and not (layout.folder_columns or annotations.box),
        rows,
    )
