"""The sheets of an Excel workbook, as the text that they would be saved as."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

from toor_tf.errors import ToorError
from toor_tf.inputs.files.archives.zip_files import count_entries
from toor_tf.inputs.files.exports.limits import MOST_COLUMNS, MOST_ROWS, check_bytes, check_limit, most_cells
from toor_tf.storage.spreadsheet import guarded

# Zip (xlsx, ods, numbers) and the container of xls.
WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_MOST_PARTS = 100_000
_MOST_BYTES = 2**30  # Unpacked. A full sheet of a million rows takes a fraction of it.
_MOST_GROWTH = 100  # Times the file's own size, once it unpacks to more than
_ANY_GROWTH_BYTES = 2**24


def read_sheets(path: Path) -> dict[str, str]:
    """Each visible sheet as comma-separated text, by its name. A line is a row."""
    _check_package(path)
    import openpyxl  # type: ignore[import-untyped]

    try:
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They are about styles and extensions.
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            return _as_texts(path, [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"])
    except ToorError:
        raise
    except Exception as error:  # Each damaged part has an error class of its own.
        raise ToorError(f"{path} is a damaged workbook ({error}). Save it again, or as CSV.") from error


def _check_package(path: Path) -> None:
    check_limit(path, count_entries(path, _MOST_PARTS), _MOST_PARTS, "parts")
    try:
        with zipfile.ZipFile(path) as package:
            sizes = {item.filename: item.file_size for item in package.infolist()}
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        sizes = {}
    if "xl/workbook.xml" not in sizes:
        raise ToorError(
            f"{path} is a zip archive, or a workbook that is damaged, protected or not of the xlsx kind. "
            'Save a workbook as CSV ("CSV UTF-8" in Excel) or as xlsx; unpack an archive and give its folder.'
        )
    most = min(_MOST_BYTES, max(_ANY_GROWTH_BYTES, _MOST_GROWTH * path.stat().st_size))
    unpacked = sum(size for name, size in sizes.items() if not name.startswith("xl/media/"))
    check_limit(path, unpacked, most, "bytes when unpacked")


def _as_texts(path: Path, sheets: list[Any]) -> dict[str, str]:
    """The limits hold for all sheets together, and count the empty cells before a row's last one."""
    texts, cell_limit = {}, most_cells(path)
    rows = cells = size = 0
    for sheet in sheets:
        sheet.reset_dimensions()  # Some writers state wrong ones.
        text = io.StringIO()
        writer = csv.writer(text)
        for row in sheet.iter_rows():
            rows, cells = rows + 1, cells + len(row)
            check_limit(path, rows, MOST_ROWS, "rows")
            check_limit(path, cells, cell_limit, "cells")
            shown = [_shown(cell) for cell in row]
            if any(shown[MOST_COLUMNS:]):
                raise ToorError(
                    f"{path}, sheet {sheet.title!r}: {row[-1].coordinate} lies past the limit of "
                    f"{MOST_COLUMNS:,} columns. Clear the cells that far to the right."
                )
            check_bytes(path, size + sum(map(len, shown)))
            size += writer.writerow(shown[:MOST_COLUMNS])
        texts[sheet.title] = text.getvalue()
    return texts


def _shown(cell: Any) -> str:
    if (value := cell.value) is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float) and value == int(value):
        digits = len(cell.number_format) if re.fullmatch("0+", cell.number_format or "") else 0
        return str(int(value)).zfill(digits)
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return guarded(str(value))
