"""The sheets of an Excel workbook, as the text that they would be saved as."""

import csv
import io
import re
import zipfile
import zlib
from pathlib import Path
from xml.parsers import expat

import python_calamine

from toor_tf.errors import ToorError
from toor_tf.inputs.files.read_options import ColumnChoice
from toor_tf.inputs.files.tables.limits import MOST_COLUMNS, check_bytes, check_limit, check_table
from toor_tf.storage.spreadsheet import guarded

# Zip (xlsx, ods, numbers) and the container of xls.
WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_MOST_BYTES = 2**30  # Unpacked. A full sheet of a million rows takes a fraction of it.
_MOST_GROWTH = 100  # Times the file's own size, once it unpacks to more than
_ANY_GROWTH_BYTES = 2**24
_SHARED_STRINGS = "xl/sharedstrings.xml"
_CELL = re.compile(r"([A-Z]+)(\d+)")
_DAMAGE = (
    *(python_calamine.CalamineError, zipfile.BadZipFile, zlib.error, expat.ExpatError),
    *(EOFError, LookupError, RuntimeError, ValueError),
)


def read_sheets(path: Path, choice: ColumnChoice) -> dict[str, str]:
    """The sheets that --columns names, or else the visible ones, as comma-separated text. A line is a row."""
    try:
        _check_size(path)
        with path.open("rb") as file, python_calamine.CalamineWorkbook.from_filelike(file) as book:
            visible = [
                sheet.name
                for sheet in book.sheets_metadata
                if sheet.visible == python_calamine.SheetVisibleEnum.Visible
                and sheet.typ == python_calamine.SheetTypeEnum.WorkSheet
            ]
            names = choice.sheets_among(book.sheet_names) or visible
            texts = {name: _as_text(book.get_sheet_by_name(name, load_merged_cells=False)) for name in names}
    except _DAMAGE as error:
        raise ToorError(f"{path} is a damaged workbook ({error}). Save it again, or as CSV.") from error
    return texts or {"": ""}


def _as_text(sheet: python_calamine.CalamineSheet) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(map(_shown, row) for row in sheet.to_python(skip_empty_area=False))
    return text.getvalue()


def _shown(value: object) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    return guarded(str(int(value) if isinstance(value, float) and value.is_integer() else value))


def _check_size(path: Path) -> None:
    """Calamine lays out every cell up to the last, with a copy of its text, so the limits come first."""
    parts = []
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as package:
            parts = [part for part in package.infolist() if not part.filename.startswith("xl/media/")]
    if not any(part.filename == "xl/workbook.xml" for part in parts):
        raise ToorError(
            f"{path} is a zip archive, or a workbook that is damaged, protected or not of the xlsx kind. "
            'Save a workbook as CSV ("CSV UTF-8" in Excel) or as xlsx; unpack an archive and give its folder.'
        )
    most = min(_MOST_BYTES, max(_ANY_GROWTH_BYTES, _MOST_GROWTH * path.stat().st_size))
    check_limit(path, sum(part.file_size for part in parts), most, "bytes when unpacked")
    meter = _SizeMeter(path)
    with zipfile.ZipFile(path) as package:
        for part in sorted(parts, key=lambda part: part.filename.lower() != _SHARED_STRINGS):
            if part.filename.lower().endswith(".xml"):
                with package.open(part) as file:
                    meter.parser().ParseFile(file)


class _SizeMeter:
    """Adds up the cells and the text of a workbook's parts as they stream by, and refuses too much."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._lengths: list[int] = []  # Of the shared strings, which any number of cells may refer to.
        self._cells = self._bytes = 0
        self._row = self._column = self._height = self._width = 0
        self._is_shared = self._in_shared_string = False
        self._text = ""  # Since the last tag.

    def parser(self) -> expat.XMLParserType:
        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._add_text
        return parser

    def _add_text(self, text: str) -> None:
        self._text += text

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag, self._text = tag.rpartition(":")[2], ""
        if tag == "si":
            self._in_shared_string = True
            self._lengths.append(0)
        elif tag == "sheetData":
            self._row = self._height = self._width = 0
        elif tag == "row" and attributes.get("r", "0").isdecimal():
            self._row, self._column = int(attributes.get("r", self._row + 1)), 0
        elif tag == "c":
            self._column, self._is_shared = self._column + 1, attributes.get("t") == "s"
            if place := _CELL.fullmatch(attributes.get("r", "").upper()):
                digits = [ord(letter) - ord("A") + 1 for letter in reversed(place[1])]
                self._row, self._column = int(place[2]), sum(each * 26**at for at, each in enumerate(digits))

    def _end(self, tag: str) -> None:
        tag = tag.rpartition(":")[2]
        if tag == "t" and self._in_shared_string:
            self._lengths[-1] += len(self._text)
        elif tag == "si":
            self._in_shared_string = False
        elif tag in ("v", "is"):  # A cell that is not empty.
            self._height, self._width = max(self._height, self._row), max(self._width, self._column)
            self._bytes += (
                self._lengths[int(self._text)] if self._is_shared and self._text else len(self._text)
            )
        elif tag == "sheetData":
            if self._width > MOST_COLUMNS:
                raise ToorError(
                    f"{self._path} has a cell in column {self._width:,}, past the limit of {MOST_COLUMNS:,} "
                    "columns. Clear the cells that far to the right."
                )
            self._cells += self._height * self._width
            check_table(self._path, self._height, self._width, self._cells)
            check_bytes(self._path, self._bytes)
