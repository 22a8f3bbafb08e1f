"""Picks the reader for an export."""

import ast
import contextlib
import functools
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from toor_tf.errors import ToorError
from toor_tf.inputs.files.exports.camtrap import ReadText, camtrap_table, tables_of_package
from toor_tf.inputs.files.exports.cvat import read_cvat
from toor_tf.inputs.files.exports.json_files import json_records, parse_json
from toor_tf.inputs.files.exports.limits import AS_CSV, check_bytes
from toor_tf.inputs.files.exports.megadetector import is_detector_output, read_detections
from toor_tf.inputs.files.exports.parquet import PARQUET_SIGNATURE, read_parquet
from toor_tf.inputs.files.exports.records import Export, Record, as_text, columns_of
from toor_tf.inputs.files.exports.regions import regions_in, with_boxes_apart, with_regions_as_labels
from toor_tf.inputs.files.request import Request
from toor_tf.inputs.files.tables.layout import Layout

_SUFFIXES = (".json", ".jsonl", ".ndjson", ".xml")
# A comment or a code fence before JSON is let through, for the parser to name it.
_OPENING = re.compile(rb'(?:\s*(?:```json|// |/\*).*\n)*\s*(\{\s*["}]|\[\s*[\[\]{]|(?P<xml><[?!a-zA-Z]))')
_NESTED_CELL = re.compile(r"""(\[\s*)?\{\s*["']|\[\]$""")


def _opening(path: Path, head: bytes) -> re.Match[bytes] | None:
    """The suffix counts too, as a row of delimited text may start in the same way."""
    bare = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff")  # Whatever the kind of Unicode.
    return _OPENING.match(bare) if path.suffix.lower() in _SUFFIXES else None


def looks_like_export(path: Path, head: bytes) -> bool:
    return head.startswith(PARQUET_SIGNATURE) or bool(_opening(path, head))


def unknown_export(path: Path) -> ToorError:
    return ToorError(
        f"{path} lists no images in a form that is read: JSON Lines, Label Studio JSON, COCO, FiftyOne's "
        f'labels.json, "CVAT for images", Camtrap DP or MegaDetector\'s output. {AS_CSV}'
    )


@contextlib.contextmanager
def _following_a_format(path: Path) -> Iterator[None]:
    try:
        yield
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError, RecursionError) as error:
        problem = f"an entry lacks {error}" if isinstance(error, KeyError) else error
        raise ToorError(f"{path} does not follow its format ({problem}). Export it again.") from error


def read_export(path: Path, head: bytes, read_text: ReadText, request: Request) -> Export | None:
    """None if the file is no export of a known kind."""
    with _following_a_format(path):
        if head.startswith(PARQUET_SIGNATURE):
            return read_parquet(path, request, functools.partial(_as_table, path, request=request))
        if not (opening := _opening(path, head)):
            return None
        check_bytes(path, path.stat().st_size)
        if opening["xml"]:
            records = read_cvat(path)
            return None if records is None else _as_table(path, records, request)
        values = parse_json(path, read_text(path))
        top = values[0] if len(values) == 1 and isinstance(values[0], dict) else {}
        if tables := tables_of_package(path, top):
            return camtrap_table(*tables, read_text, request)
        if is_detector_output(top):
            records = read_detections(path, top, request)
            return Export(as_text(path, columns_of(path, records), records, request), is_vetted=True)
        records = json_records(path, values)
        return None if records is None else _as_table(path, records, request)


def _as_table(path: Path, records: list[Record], request: Request) -> Export:
    """Each box is a row, unless the rules make its label that of the whole image."""
    columns = columns_of(path, records)
    records = with_regions_as_labels(records, columns, request)
    records = list(with_boxes_apart(path, records, request))
    return Export(as_text(path, columns_of(path, records), records, request))


def _unfolded(cell: str) -> Any:
    """The JSON in a cell, also as pandas prints it. Any other cell stays text."""
    for parse in (json.loads, ast.literal_eval) if _NESTED_CELL.match(cell) else ():
        with contextlib.suppress(ValueError, TypeError, SyntaxError, RecursionError, MemoryError):
            return parse(cell)
    return cell


def with_cells_unfolded(path: Path, layout: Layout, request: Request) -> Export | None:
    """The table with a row for each box in its cells, as Label Studio's CSV has them. None if it has none."""
    if not layout.header or "{" not in layout.text:
        return None
    with _following_a_format(path):
        columns = [
            column
            for column, cells in layout.values.items()
            if not request.choice.ignores(layout.name(column))
            and any(regions_in(_unfolded(each)) for each in cells)
        ]
        if not columns:
            return None
        records = [
            {
                layout.name(column): _unfolded(cell) if column in columns else cell
                for column, cell in enumerate(row.cells)
            }
            for row in layout.rows()
        ]
        return _as_table(path, records, request)
