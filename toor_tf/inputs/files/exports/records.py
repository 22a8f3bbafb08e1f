"""The step that all readers of exports share: from records to a table."""

import csv
import io
import itertools
import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from toor_tf.errors import ToorError
from toor_tf.inputs.files.exports.limits import MOST_CELL_BYTES, check_bytes, check_limit, check_table
from toor_tf.inputs.files.labels import clean_label
from toor_tf.inputs.files.request import Request
from toor_tf.inputs.files.tables.headers import is_label_header, is_path_header
from toor_tf.storage.locating import Locator
from toor_tf.storage.spreadsheet import guarded

Record = dict[str, Any]
_NESTED_SHOWN = 200


class Export(NamedTuple):
    text: str  # Comma-separated.
    is_vetted: bool = False  # Whether its reader has already weighed every column.


def columns_of(path: Path, records: Sequence[Record]) -> list[str]:
    columns = list(dict.fromkeys(column for record in records for column in record))
    check_table(path, len(records), len(columns), len(records) * len(columns))
    return columns


def in_image_folder(path: Path, records: list[Record], folders: Sequence[str]) -> list[Record]:
    """Puts before the paths the first of a format's usual `folders` that holds the images."""
    locator = Locator(path.parent)
    for prefix in ("", *(f"{folder}/" for folder in folders)):
        if any(locator.is_file(prefix + record["path"]) for record in records[:200]):
            return [{**record, "path": prefix + record["path"]} for record in records] if prefix else records
    return records


def as_text(path: Path, columns: Sequence[str], records: Iterable[Record], request: Request) -> str:
    """Comma-separated text. Several labels on an image are an error if labels are needed, or else none."""
    paths = [column for column in columns if is_path_header(column)]
    others = [column for column in columns if column not in paths and not request.choice.ignores(column)]
    if chosen := request.choice.column_for("label", columns):
        labels = [chosen]
    elif paths and len(others) == 1 and request.needs_labels:
        labels = others
    else:
        labels = list(filter(is_label_header, others))
    cell_of = _shown
    text = io.StringIO()
    writer = csv.writer(text)
    size = writer.writerow(columns)
    for number, record in enumerate(records, 1):
        cells = {column: cell_of(record.get(column)) for column in columns if column not in labels}
        for column in labels:
            names = {clean_label(name): name for name in labels_in(record.get(column)) if name.strip()}
            if len(names) > 1 and request.needs_labels:
                image = next(filter(None, map(cells.get, paths)), f"entry {number}")
                raise ToorError(
                    f"{path} gives {image} several labels: {', '.join(itertools.islice(names, 5))}. "
                    "An image takes one label. Keep one label for it, or give each object a box."
                )
            cells[column] = next(iter(names.values())) if len(names) == 1 else ""
        check_limit(path, max(map(len, cells.values()), default=0), MOST_CELL_BYTES, "characters in a cell")
        size += writer.writerow(guarded(cells[column]) for column in columns)
        check_bytes(path, size)
    return text.getvalue()


def text_of(value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, dict):  # An image of Hugging Face.
        value = value.get("path")
    if isinstance(value, bytes):
        return value.decode("utf-8", "backslashreplace")
    if isinstance(value, list) and len(value) == 4 and all(isinstance(each, int | float) for each in value):
        return str(value)  # A box.
    if value is None or isinstance(value, list | dict) or value != value:  # NaN differs from itself.
        return ""
    # pandas makes floats of whole numbers in a column with gaps.
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def _shown(value: Any) -> str:
    """The start of a nested value stays in the table, where it can be named as left aside."""
    if (text := text_of(value)) or not (isinstance(value, list | dict) and value):
        return text
    return json.dumps(value, default=str)[:_NESTED_SHOWN]


def labels_in(value: Any) -> list[str]:
    if isinstance(value, list):
        return [label for item in value for label in labels_in(item)]
    if not isinstance(value, dict):
        return [text_of(value)]
    if "taxonomy" in value:
        return ["/".join(branch) for branch in value["taxonomy"]]
    # Label Studio has choices, rectanglelabels, polygonlabels and so on.
    return labels_in([item for key, item in value.items() if key.endswith(("choices", "label", "labels"))])
