"""The filled-in rows of an answers file."""

from pathlib import Path
from typing import NamedTuple

from toor_tf.errors import ToorError
from toor_tf.files.columns import find_layout
from toor_tf.files.locating import Locator
from toor_tf.files.table import read_rows
from toor_tf.files.text_encodings import read_text, tidy


class AnswerRow(NamedTuple):
    line: int
    written: str  # The image's path or name.
    label: str


def read_answers(path: Path, encoding: str | None) -> list[AnswerRow]:
    if not path.is_file():
        raise ToorError(
            f"--answers={path} is no file. Give the CSV that the report saved, or label_next.csv filled in."
        )
    cure = "Save it as UTF-8, or name its encoding, as in --encoding=cp1251."
    text = read_text(path, encoding=encoding, count_files=lambda line: 0, cure=cure)
    layout = find_layout(text, Locator(path.parent), str(path))
    column = layout.label_column(required=True)
    assert column is not None
    return [
        AnswerRow(row.line, row.cell(layout.path_column), tidy(row.cell(column)))
        for row in read_rows(text, layout.delimiter, str(path))
        if row.line >= layout.sample[0].line and tidy(row.cell(column))
    ]
