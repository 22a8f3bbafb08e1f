"""Parquet tables."""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from toor_tf.errors import ToorError
from toor_tf.inputs.files.exports.records import Record
from toor_tf.inputs.files.formats.kinds import format_of
from toor_tf.inputs.files.tables.limits import MOST_CELL_BYTES, check_bytes, check_limit, check_table

PARQUET_SIGNATURE = b"PAR1\x15"  # "PAR1" alone would also match a manifest that starts with "PAR1/a.jpg".
_BATCH_ROWS = 8192


class ParquetTable(NamedTuple):
    columns: list[str]
    records: Iterator[Record]
    may_hold_boxes: bool  # In nested cells.


@contextlib.contextmanager
def open_parquet(path: Path) -> Iterator[ParquetTable]:
    import pyarrow
    import pyarrow.parquet

    try:
        with path.open("rb") as file:
            chunks = _checked_chunks(path, pyarrow.parquet.read_metadata(file))
            # A long value that is stored once may fill every row, so it is measured before it is copied.
            shared = {chunk.path_in_schema for chunk in chunks if chunk.physical_type == "BYTE_ARRAY"}
            shared -= {
                chunk.path_in_schema for chunk in chunks if any("DELTA" in each for each in chunk.encodings)
            }
            table = pyarrow.parquet.ParquetFile(file, read_dictionary=sorted(shared))
            columns = [name for name in table.schema_arrow.names if not name.startswith("__index_level_")]
            nested = {step for chunk in chunks for step in chunk.path_in_schema.split(".")[1:]}
            yield ParquetTable(
                columns, _records(path, table, columns), bool(nested & {"bbox", "original_width"})
            )
    except (pyarrow.ArrowException, OSError) as error:
        raise ToorError(f"{path} is a damaged Parquet file ({error}). Save it again, or as CSV.") from error


def _checked_chunks(path: Path, metadata: Any) -> list[Any]:
    """The stored pieces of the columns, once the sizes that they state are within the limits."""
    check_table(path, metadata.num_rows, metadata.num_columns, 0)
    groups = [metadata.row_group(index) for index in range(metadata.num_row_groups)]
    chunks = [group.column(index) for group in groups for index in range(group.num_columns)]
    check_bytes(path, sum(chunk.total_uncompressed_size for chunk in chunks))
    check_table(path, 0, 0, sum(chunk.num_values for chunk in chunks))
    for chunk in (chunk for chunk in chunks if not chunk.path_in_schema.endswith(".bytes")):
        mean = chunk.total_uncompressed_size // max(chunk.num_values, 1)
        check_limit(path, mean, MOST_CELL_BYTES, "bytes in a cell")
    return chunks


def _text_bytes(path: Path, column: str, array: Any) -> int:
    """How long the texts in the array are together, once each row has its own copy."""
    import pyarrow
    from pyarrow import compute, types

    if types.is_struct(array.type):
        return sum(_text_bytes(path, column, field) for field in array.flatten())
    if hasattr(array, "values") and not types.is_dictionary(array.type):  # A list of any kind.
        return _text_bytes(path, column, array.values)
    texts = array.dictionary if types.is_dictionary(array.type) else array
    is_binary = texts.type in (pyarrow.binary(), pyarrow.large_binary())
    if not (is_binary or texts.type in (pyarrow.string(), pyarrow.large_string())):
        return 0
    if is_binary and any(format_of(head or b"") for head in compute.binary_slice(texts, 0, 64).to_pylist()):
        raise ToorError(
            f"{path} holds the images themselves, in the column {column!r}. "
            "Save them as files, and list their paths in its place."
        )
    lengths = compute.binary_length(texts)
    check_limit(path, compute.max(lengths).as_py() or 0, MOST_CELL_BYTES, "bytes in a cell")
    return compute.sum(lengths if texts is array else lengths.take(array.indices)).as_py() or 0


def _with_class_names(value: Any, feature: Any) -> Any:
    """Hugging Face stores classes as numbers, with their names in the schema and -1 for none."""
    feature = feature[0] if isinstance(feature, list) and feature else feature
    if not isinstance(feature, dict):
        return value
    if isinstance(value, list):
        return [_with_class_names(each, feature) for each in value]
    if "feature" in feature:
        return _with_class_names(value, feature["feature"])
    if isinstance(value, dict):
        return {key: _with_class_names(each, feature.get(key)) for key, each in value.items()}
    if (
        feature.get("_type") == "ClassLabel"
        and isinstance(value, int)
        and -1 <= value < len(feature["names"])
    ):
        return None if value == -1 else feature["names"][value]
    return value


def _records(path: Path, table: Any, columns: list[str]) -> Iterator[Record]:
    notes = json.loads((table.schema_arrow.metadata or {}).get(b"huggingface", "{}"))
    features, size = notes.get("info", {}).get("features", {}), 0
    # Row groups are read one by one, as a batch of nested columns cannot span two dictionaries.
    for group in range(table.num_row_groups):
        for batch in table.iter_batches(_BATCH_ROWS, [group], use_threads=False):
            size += sum(
                _text_bytes(path, *named) for named in zip(batch.schema.names, batch.columns, strict=True)
            )
            check_bytes(path, size)
            for record in batch.to_pylist():
                yield {column: _with_class_names(record[column], features.get(column)) for column in columns}
