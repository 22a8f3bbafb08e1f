"""Tells which tool's export a file is, and turns it into a table."""

import ast
import contextlib
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from toor_tf.errors import ToorError
from toor_tf.inputs.files.exports import camtrap, megadetector
from toor_tf.inputs.files.exports.labeling_tools import cvat_records, json_records
from toor_tf.inputs.files.exports.parquet import PARQUET_SIGNATURE, open_parquet
from toor_tf.inputs.files.exports.records import Export, as_table, as_text, regions_in
from toor_tf.inputs.files.read_options import ReadOptions
from toor_tf.inputs.files.tables.limits import AS_CSV, check_bytes, check_depth, check_limit
from toor_tf.inputs.files.tables.table import Table, table_text

_SUFFIXES = (".json", ".jsonl", ".ndjson", ".xml")
# A comment or a code fence before JSON is let through, for the parser to name it.
_OPENING = re.compile(rb'(?:\s*(?:```json|// |/\*).*\n)*\s*(\{\s*["}]|\[\s*[\[\]{]|(?P<xml><[?!a-zA-Z]))')
_NESTED_CELL = re.compile(r"""(\[\s*)?\{\s*["']|\[\]$""")
_TO_NEXT_BRACKET = re.compile(r'(?:"(?:[^"\\]++|\\.)*+"?|[^"\[\]{}]++)*+(.?)', re.DOTALL)
_BLANKS = re.compile(r"\s*")
# An empty object takes three bytes in the file, and thirty times as many in memory.
_CONTAINERS_FOR_ANY_FILE = 200_000
_LEAST_BYTES_PER_CONTAINER = 10


@contextlib.contextmanager
def _following_a_format(path: Path) -> Iterator[None]:
    try:
        yield
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError, RecursionError) as error:
        problem = f"an entry lacks {error}" if isinstance(error, KeyError) else error
        raise ToorError(f"{path} does not follow its format ({problem}). Export it again.") from error


def read_export(path: Path, head: bytes, options: ReadOptions) -> Export | None:
    """The table of a Parquet, JSON or XML file that starts with `head`. None for any other file."""
    bare = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff")  # Whatever the kind of Unicode.
    with _following_a_format(path):
        if head.startswith(PARQUET_SIGNATURE):
            return _read_parquet(path, options)
        # The suffix counts too, as a row of delimited text may start in the same way.
        if not (path.suffix.lower() in _SUFFIXES and (opening := _OPENING.match(bare))):
            return None
        check_bytes(path, path.stat().st_size)
        if opening["xml"]:
            records = cvat_records(path)
        else:
            values = _parse_json(path, table_text(path, options.encoding))
            top = values[0] if len(values) == 1 and isinstance(values[0], dict) else {}
            if camtrap.is_package(top):
                return camtrap.read_package(path, top, options)
            if megadetector.is_detector_output(top):
                return megadetector.read_detections(path, top, options)
            records = json_records(path, values)
        if records is None:
            raise ToorError(
                f"{path} lists no images in a form that is read: JSON Lines, Label Studio JSON, COCO, "
                "FiftyOne's "
                f'labels.json, "CVAT for images", Camtrap DP or MegaDetector\'s output. {AS_CSV}'
            )
        return as_table(path, records, options)


def _read_parquet(path: Path, options: ReadOptions) -> Export:
    with open_parquet(path) as table:
        if camtrap.are_observations(table.columns):
            return camtrap.read_observations(path, options)
        if table.may_hold_boxes:
            return as_table(path, list(table.records), options)
        return Export(as_text(path, table.columns, table.records, options))  # Streamed, to save memory.


def _parse_json(path: Path, text: str) -> list[Any]:
    """The values that follow one another in the text: one for JSON, and one a line for JSON Lines."""
    most = max(_CONTAINERS_FOR_ANY_FILE, len(text) // _LEAST_BYTES_PER_CONTAINER)
    check_limit(path, text.count("{") + text.count("["), most, "lists and objects")
    depth = 0
    for match in _TO_NEXT_BRACKET.finditer(text):
        depth += 1 if match[1] in ("[", "{") else -1
        check_depth(path, depth)
    decoder, values, end = json.JSONDecoder(), [], 0
    try:
        while (blanks := _BLANKS.match(text, end)) and blanks.end() < len(text):
            value, end = decoder.raw_decode(text, blanks.end())
            values.append(value)
    except ValueError as error:
        raise ToorError(f"{path} is not valid JSON ({error}). Correct it, or export it again.") from error
    return values


def read_export_in_text(path: Path, table: Table, options: ReadOptions) -> Export | None:
    """Camtrap DP's observations, or a table with boxes in its cells, as Label Studio's. None for others."""
    if not table.header:
        return None
    with _following_a_format(path):
        if camtrap.are_observations(table.header.cells):
            return camtrap.read_observations(path, options)
        columns = [
            column
            for column, cells in (table.values.items() if "{" in table.text else ())
            if column not in table.ignored and any(regions_in(_unfolded(each)) for each in cells)
        ]
        if not columns:
            return None
        records = [
            {table.name(at): _unfolded(cell) if at in columns else cell for at, cell in enumerate(row.cells)}
            for row in table.rows()
        ]
        return as_table(path, records, options)


def _unfolded(cell: str) -> Any:
    """The JSON in a cell, also as pandas prints it. Any other cell stays text."""
    for parse in (json.loads, ast.literal_eval) if _NESTED_CELL.match(cell) else ():
        with contextlib.suppress(ValueError, TypeError, SyntaxError, RecursionError, MemoryError):
            return parse(cell)
    return cell
