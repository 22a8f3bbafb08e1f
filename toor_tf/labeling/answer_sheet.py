"""The content of an answers file, in a form that can be changed and written again without losing a cell."""

import csv
import dataclasses
import functools
import io
import re
import shutil
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from toor_tf.inputs.files.tables.rows import DELIMITERS, read_rows
from toor_tf.inputs.images.decoding_rules import DecodingRules
from toor_tf.inputs.sources.answer_file import AnswerRow, open_answers, read_answers
from toor_tf.inputs.sources.answer_matching import ImageIndex
from toor_tf.storage.atomic import replacing
from toor_tf.storage.spreadsheet import as_written, guarded

# An empty column's heading says when the file was saved. A spreadsheet keeps that heading, so a copy that it
# saves later tells which answers it never saw.
_STAMP = re.compile(r"saved (\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z)")
_ONLY_A_HEADER = re.compile(rb'(\xef\xbb\xbf)?("?path\b[^\r\n]*)?[\s,;]*', re.IGNORECASE)


class Row(NamedTuple):
    cells: tuple[str, ...]
    key: str  # The image's location, or what is written if that matches no image. Empty without a label.
    label: str


@dataclasses.dataclass(frozen=True)
class AnswerSheet:
    """Other columns, rows without a label and rows that match no image all stay as they are."""

    header: tuple[str, ...] = ("path", "label")
    rows: tuple[Row, ...] = ()
    path_column: int = 0
    label_column: int = 1
    delimiter: str = ","
    stamp: str = ""  # When a project last saved the file. Empty if none has.
    titles: tuple[tuple[str, ...], ...] = ()  # The rows above the header.

    @functools.cached_property
    def labels(self) -> dict[str, str]:
        """The label of each key. Of two rows about one image, the later wins."""
        return {row.key: row.label for row in self.rows if row.key}

    def with_labels(self, labels: Mapping[str, str | None], stamp: str) -> "AnswerSheet":
        """Changes the rows of these keys in place, and adds rows for new ones. None takes an answer away."""
        blank = ("",) * len(self.header)
        rows = []
        for row in self.rows:
            if row.key not in labels:
                rows.append(row)
            elif (label := labels[row.key]) is not None:
                rows.append(Row(_with_cell(row.cells, self.label_column, label), row.key, label))
            elif sum(map(bool, row.cells)) > 2:  # The row holds a note, which stays.
                rows.append(Row(_with_cell(row.cells, self.label_column, ""), "", ""))
        for key, label in labels.items():
            if label is not None and key not in self.labels:
                cells = _with_cell(blank, self.path_column, as_written(key))
                rows.append(Row(_with_cell(cells, self.label_column, label), key, label))
        return dataclasses.replace(self, rows=tuple(rows), stamp=stamp)

    def write(self, path: Path) -> None:
        """Replaces the file whole, and returns once it is on the disk."""
        column = next((at for at, name in enumerate(self.header) if _STAMP.fullmatch(name)), len(self.header))
        header = _with_cell(self.header, column, f"saved {self.stamp}")
        buffer = io.StringIO()
        writer = csv.writer(buffer, delimiter=self.delimiter)
        writer.writerows(map(guarded, cells) for cells in (*self.titles, header))
        writer.writerows(
            [*map(guarded, cells), *[""] * (len(header) - len(cells))] for cells, *_ in self.rows
        )
        text = buffer.getvalue()
        with replacing(path) as partial:
            # Excel needs a byte-order mark to read anything but ASCII.
            partial.write_bytes(text.encode("utf-8" if text.isascii() else "utf-8-sig", "backslashreplace"))
            if path.exists():
                shutil.copymode(path, partial)


def _with_cell(cells: tuple[str, ...], column: int, text: str) -> tuple[str, ...]:
    return (*cells[:column], *[""] * (column - len(cells)), text, *cells[column + 1 :])


def _stamp_in(text: str) -> str:
    return found[1] if (found := _STAMP.search(text)) else ""


def read_sheet(path: Path, index: ImageIndex, encoding: str | None, rules: DecodingRules) -> AnswerSheet:
    """Reads the file as `train --answers` does.

    Raises:
        ToorError: If `train` would refuse the file's form.
    """
    if _ONLY_A_HEADER.fullmatch(content := path.read_bytes()):
        return AnswerSheet(stamp=_stamp_in(content.decode("latin-1")))
    answers = defaultdict(list)
    for answer in read_answers(str(path), index, encoding, rules):
        answers[answer.line].append(answer)
    layout, label_column = open_answers(path, index, encoding, rules)
    header = (*(layout.header.cells if layout.header else ()), *[""] * layout.width)[: layout.width]
    if not layout.header:
        header = _with_cell(_with_cell(header, layout.path_column, "path"), label_column, "label")

    titles: list[tuple[str, ...]] = []
    rows: list[Row] = []
    for row in read_rows(layout.text, layout.delimiter, layout.source):
        if layout.header and row.cells == layout.header.cells:
            continue
        if row.line < layout.sample[0].line:
            titles.append(tuple(row.cells))
        else:
            rows += _rows_of(tuple(row.cells), answers[row.line], index, layout.path_column)
    delimiter = layout.delimiter if layout.delimiter in DELIMITERS else ","
    stamp = _stamp_in(" ".join(header))
    return AnswerSheet(header, tuple(rows), layout.path_column, label_column, delimiter, stamp, tuple(titles))


def _rows_of(
    cells: tuple[str, ...], answers: list[AnswerRow], index: ImageIndex, path_column: int
) -> Iterator[Row]:
    """A row that stands for several images, such as a group's, becomes a row for each."""
    labels = {
        key: answer.label
        for answer in answers
        for key in [index.parts[part].locations[number] for part, number in answer.places] or [answer.written]
    }
    if not labels:
        yield Row(cells, "", "")
    for key, label in labels.items():
        yield Row(cells if len(labels) == 1 else _with_cell(cells, path_column, as_written(key)), key, label)
