"""Reads a manifest: a table with the path of an image, and perhaps its label, in each row."""

import logging
import re
import sys
from pathlib import Path

from toor_tf.errors import ToorError
from toor_tf.files.columns import IMAGE_SUFFIX, Layout, find_layout
from toor_tf.files.decoding import FORMAT_NAMES
from toor_tf.files.locating import Locator
from toor_tf.files.table import DELIMITERS, Row, read_rows
from toor_tf.files.text_encodings import read_text, tidy

_LOG = logging.getLogger(__name__)
_ENCODING_CURE = "Save it as UTF-8, or name its encoding, as in --encoding=cp1251."
# Zip (xlsx, ods, numbers) and the container of xls.
_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_LINE_BREAK = re.compile(r"[\r\n]")


def read_manifest(
    manifest: Path, *, want_labels: bool, need_labels: bool, encoding: str | None
) -> tuple[list[str], list[str], list[str] | None]:
    """The paths, names and labels, in the file's order."""
    _check_is_text(manifest)
    locator = Locator(manifest.parent)

    def count_files(line: str) -> int:
        cells = {line, *(cell for delimiter in DELIMITERS for cell in line.split(delimiter))}
        return sum(locator.is_file(cell.strip('" ')) for cell in cells if not cell.isascii())

    text = read_text(manifest, encoding=encoding, count_files=count_files, cure=_ENCODING_CURE)
    layout = find_layout(text, locator, str(manifest))
    label_column = layout.label_column(need_labels) if want_labels else None
    first_line, width = layout.sample[0].line, layout.width

    paths, names, labels, pathless = [], [], [], []
    for row in read_rows(text, layout.delimiter, str(manifest)):
        is_header = layout.header and row.cells == layout.header.cells  # Joined files repeat it.
        if row.line < first_line or is_header or row.cells == ["```"]:
            continue
        _check_quotes(row, layout, locator)
        written = row.cell(layout.path_column)
        label = "" if label_column is None else tidy(row.cell(label_column))
        is_note = need_labels and not (label or IMAGE_SUFFIX.search(written) or locator.is_file(written))
        if not written or is_note:
            pathless.append(row.line)
            continue
        if label_column is not None:
            _check_label(label, row, width, need_labels, manifest)
            labels.append(sys.intern(label))
        path, name = locator.locate(written)
        paths.append(path)
        names.append(name)

    if not any(map(locator.is_file, paths)):
        example = f", such as {paths[0]}" if paths else ""
        raise ToorError(
            f"None of the files that {manifest} lists exists{example}. Paths are relative to the "
            "manifest's folder, so move the manifest or correct them."
        )
    if pathless:
        _LOG.warning(
            "%s: left out %d row(s) that name no image, first at line %d.",
            *(manifest, len(pathless), pathless[0]),
        )
    return paths, names, labels if any(labels) else None


def _check_is_text(manifest: Path) -> None:
    """Turns other files away by their first bytes, as they may be huge."""
    with manifest.open("rb") as file:
        head = file.read(4096)
    if head.startswith(_WORKBOOK_SIGNATURES):
        raise ToorError(
            f"{manifest} is a spreadsheet workbook or a zip archive. Save a workbook as CSV "
            '("CSV UTF-8" in Excel); unpack an archive and give its folder.'
        )
    # UTF-32 has at most three null bytes in a row, and UTF-16 fewer.
    if (b"\0" * 6 in head) or head.startswith(b"\x1f\x8b") or head[4:8] == b"ftyp":
        raise ToorError(
            f"{manifest} is neither a manifest in text form nor a {FORMAT_NAMES} image. "
            "Unpack it or convert it first."
        )


def _check_quotes(row: Row, layout: Layout, locator: Locator) -> None:
    """An open quote swallows the rows below it, which would otherwise vanish without a word."""
    for cell in row.cells:
        if _LINE_BREAK.search(cell) and IMAGE_SUFFIX.search(cell) and not locator.is_file(cell):
            raise ToorError(
                f"{layout.source}, line {row.line}: a quote opens here and runs on over the next rows. "
                "Close it or remove it."
            )


def _check_label(label: str, row: Row, width: int, required: bool, manifest: Path) -> None:
    if len(row.cells) > width:
        problem = f"{len(row.cells)} values in {width} columns. Quote values that hold the delimiter"
    elif required and not label:
        problem = f"no label in {row.cells}. Fill it in or remove the row"
    elif _LINE_BREAK.search(label):
        problem = f"the label {label[:60]!r} holds a line break. Remove it, or close the quote"
    else:
        return
    raise ToorError(f"{manifest}, line {row.line}: {problem}.")
