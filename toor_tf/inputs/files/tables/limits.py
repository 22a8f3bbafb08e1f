"""How large a table may be in the formats that let a small file stand for a huge one."""

from pathlib import Path

from toor_tf.errors import ToorError

MOST_BYTES = 2**28
MOST_DEPTH = 100
MOST_ROWS = 5_000_000
MOST_COLUMNS = 5000
MOST_CELL_BYTES = 2**17  # That of Python's CSV reader, through which every table passes.
MOST_CELLS = 50_000_000
_CELLS_FOR_ANY_FILE = 1_000_000
_CELLS_PER_BYTE = 10
AS_CSV = "Save its paths and labels as CSV, with the columns path and label."


def check_limit(path: Path, count: int, most: int, unit: str) -> None:
    if count > most:
        raise ToorError(f"{path} holds over {most:,} {unit}, which is the limit for its format. {AS_CSV}")


def check_bytes(path: Path, size: int) -> None:
    check_limit(path, size, MOST_BYTES, "bytes")


def check_depth(path: Path, depth: int) -> None:
    check_limit(path, depth, MOST_DEPTH, "levels of nesting")


def most_cells(path: Path) -> int:
    """Empty cells count too. The limit grows with the file, so that a small file is always read quickly."""
    return min(MOST_CELLS, max(_CELLS_FOR_ANY_FILE, _CELLS_PER_BYTE * path.stat().st_size))


def check_table(path: Path, rows: int, columns: int, cells: int) -> None:
    check_limit(path, rows, MOST_ROWS, "rows")
    check_limit(path, columns, MOST_COLUMNS, "columns")
    check_limit(path, cells, most_cells(path), "cells")
