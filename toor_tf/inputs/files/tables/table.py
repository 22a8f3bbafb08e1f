"""A table of images in delimited text: its rows, its header, and the columns that give each image's path.

Workbooks and exports are turned into such text first, so all that follows holds for them too.
"""

import collections
import contextlib
import csv
import functools
import gzip
import itertools
import re
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from toor_tf.errors import ToorError
from toor_tf.inputs.files.formats.kinds import IMAGE_SUFFIX
from toor_tf.inputs.files.read_options import ColumnChoice, plain
from toor_tf.inputs.files.tables.limits import MOST_BYTES, MOST_COLUMNS, check_bytes
from toor_tf.shell import quoted
from toor_tf.storage.spreadsheet import unguarded
from toor_tf.storage.text_encodings import NotUnicode, decoded, lines

IsImage = Callable[[str], bool]  # Whether a path, as it is written in a table, leads to an image.

DELIMITERS = ",;\t|"
_ONE_COLUMN = "\x1f"  # No text holds the ASCII unit separator, so names may then hold any of the others.
_BLANKS = "blanks"  # Stands for those between a path and a label, either of which may hold more.
_ROWS_SAMPLED, _CHARACTERS_SAMPLED = 200, 2**20
MOST_VALUES_KEPT = 50

# As `header_key` spells them, the most telling first.
PATH_HEADERS = (
    *("path", "filepath", "imagepath", "imgpath", "relativepath", "image", "file", "filename", "imagefile"),
    *("imagename", "img", "fname", "photo", "picture", "pfad", "datei", "bild", "chemin", "fichier", "ruta"),
)
ID_HEADERS = ("imageid", "imgid", "fileid", "photoid", "idcode", "observationid", "id", "name")
LABEL_HEADERS = (
    *("label", "truelabel", "trueclass", "class", "classname", "labelname", "classlabel", "category"),
    *("target", "groundtruth", "truth", "klasse", "classe", "clase", "choice"),
)
_KNOWN_HEADERS = (*PATH_HEADERS, *ID_HEADERS, *LABEL_HEADERS)
_FOLDER_HEADER = re.compile(
    r".*(folder|directory)(name|path)?|(sub)?dir|(relative)?path|ordner|dossier|carpeta"
)
_PROJECT_HEADER = re.compile(r"fingerprint|saved\d{8}t\d+z")  # What a project adds to its answers file.

FROM_A_ROOT = re.compile(r"[/\\~]|[A-Za-z]:[/\\]|\w+://")
_DECLARATION = re.compile(r'\s*"?sep=([^"\r\n])"?[,;\t ]*(?=[\r\n])', re.IGNORECASE)  # Excel's first line.
_EXCEL_TEXT = re.compile(r'="([^"]*)"')
_PATH_FIRST = re.compile(rf'("[^"]*"|.*?{IMAGE_SUFFIX.pattern}|\S+)\s+(?P<rest>.*)', re.IGNORECASE)
_NUMBERS = re.compile(r"[-\d.\s]+")
_COLUMN_TYPE = re.compile(r"\[[a-z]\]")  # EcoTaxa has a row of [t] and [f] below its header.


def header_key(header: str) -> str:
    key = plain(header)
    singular = (key, key.removesuffix("s"), key.removesuffix("es"))
    return next((word for word in singular if word in PATH_HEADERS + LABEL_HEADERS), key)


def is_compressed_table(path: Path) -> bool:
    return path.name.lower().endswith((".csv.gz", ".tsv.gz"))


def table_text(path: Path, encoding: str | None) -> str:
    """The text of a table's file. One flag serves all tables, so `encoding` is for those that need it."""
    try:
        "a".encode(encoding or "utf-8")
    except (LookupError, ValueError) as error:
        raise ToorError(
            f"--encoding={encoding} is not a text encoding. Give one such as cp1252, cp1251 or shift_jis."
        ) from error
    data = _decompressed(path) if is_compressed_table(path) else path.read_bytes()
    try:
        return decoded(data, path)
    except NotUnicode as error:
        if encoding:
            return decoded(data, path, encoding)
        raise ToorError(
            f"{error.place}: the text is not UTF-8, and the file does not say what it is. If that line "
            f"should read {error.content[-100:].decode('cp1252', 'replace')!r}, give --encoding=cp1252. "
            "Otherwise name "
            'its encoding, as in --encoding=cp1251, or save it as UTF-8 ("CSV UTF-8" in Excel).'
        ) from error


def _decompressed(path: Path) -> bytes:
    try:
        with gzip.open(path) as file:
            data = file.read(MOST_BYTES + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise ToorError(f"{path} is a damaged gzip file ({error}). Copy or export it again.") from error
    check_bytes(path, len(data))
    return data


class Row(NamedTuple):
    line: int
    cells: list[str]  # Trimmed, and without empty ones at the end.
    width: int  # With the empty ones.

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def _value(cell: str) -> str:
    match = _EXCEL_TEXT.fullmatch(cell.strip())
    return (match[1] if match else unguarded(cell)).strip()


def _split_at_blanks(line: str) -> list[str]:
    match = _PATH_FIRST.fullmatch(line.strip())
    if not match:
        return [line]
    rest = match["rest"].split() if _NUMBERS.fullmatch(match["rest"]) else [match["rest"]]
    return [cell.strip('"') for cell in (match[1], *rest)]


def _records(text: str, delimiter: str) -> Iterator[tuple[list[str], int]]:
    """Each with the number of its last line."""
    if delimiter == _BLANKS:
        return ((_split_at_blanks(line), number) for number, line in enumerate(lines(text), 1))
    reader = csv.reader(lines(text), delimiter=delimiter, skipinitialspace=delimiter != " ")
    return ((record, reader.line_num) for record in reader)


def read_rows(text: str, delimiter: str, source: str) -> Iterator[Row]:
    """The rows that are not empty. `source` names the file in errors."""
    value = _value if "'" in text or '="' in text else str.strip
    line = 1
    try:
        for record, last_line in _records(text, delimiter):
            if any(record[MOST_COLUMNS:]):
                raise ToorError(
                    f"{source}, line {line}: the row has over {MOST_COLUMNS:,} columns, which is the limit. "
                    "Keep only the columns that are needed."
                )
            cells = list(map(value, record[:MOST_COLUMNS]))
            width = len(cells)
            while cells and not cells[-1]:
                cells.pop()
            if cells and not (line == 1 and _DECLARATION.match(text)):
                yield Row(line, cells, width)
            line = last_line + 1
    except csv.Error as error:
        raise ToorError(f"{source}, line {line}: {error}. Look for a quote that is never closed.") from error


def _first_rows(text: str, delimiter: str, source: str) -> Iterator[Row]:
    for row in itertools.islice(read_rows(text, delimiter, source), _ROWS_SAMPLED):
        if 2 * sum(bool(_COLUMN_TYPE.fullmatch(cell)) for cell in row.cells) <= len(row.cells):
            yield row


def _has_image_suffix(cell: str) -> bool:
    return bool(IMAGE_SUFFIX.fullmatch(cell, max(cell.rfind("."), 0)))


def find_delimiter(text: str, is_image: IsImage, headers: Sequence[str]) -> str:
    """The one under which most rows lead to an image or, failing that, one of `headers` is a cell."""
    if declared := _DECLARATION.match(text):
        return declared[1]

    def merit(delimiter: str) -> tuple[int, ...]:
        rows = []
        with contextlib.suppress(csv.Error):  # A wrong delimiter can break the quoting.
            for record, _ in itertools.islice(_records(start, delimiter), _ROWS_SAMPLED):
                rows.append(list(filter(None, map(_value, record[:MOST_COLUMNS]))))
        return (
            sum(any(map(is_image, cells)) for cells in rows),
            delimiter != _BLANKS and any(header_key(cell) in headers for cells in rows for cell in cells),
            sum(any(map(_has_image_suffix, cells)) for cells in rows),
            delimiter != _BLANKS,  # Blanks are the last resort, as paths and labels hold them too.
            sum(len(cells) > 1 and any(map(IMAGE_SUFFIX.search, cells)) for cells in rows),
        )

    start = text[:_CHARACTERS_SAMPLED]
    return max((_ONE_COLUMN, *DELIMITERS, _BLANKS), key=merit)


def _header_and_data(
    rows: list[Row], is_image: IsImage, chosen: Sequence[str]
) -> tuple[Row | None, list[Row]]:
    """Titles are in neither."""

    def is_data(row: Row) -> bool:
        return any(_has_image_suffix(cell) or is_image(cell) for cell in row.cells)

    first = next((index for index, row in enumerate(rows) if is_data(row)), len(rows))
    # Above a table, a lone "Photos" is a title.
    least_width = 2 if any(len(row.cells) > 1 for row in rows[first : first + 1] or rows) else 1
    known = {*chosen, *_KNOWN_HEADERS}
    counts = [
        len(known.intersection(map(header_key, row.cells))) if len(row.cells) >= least_width else 0
        for row in rows[:first]
    ]
    if any(counts):
        index = max(range(first), key=lambda index: (counts[index], index if first < len(rows) else -index))
        return rows[index], [row for row in rows[index + 1 :] if row.cells != rows[index].cells]
    if first == len(rows):
        return None, rows
    # A header in words of its own is as wide as the data.
    if first and 1 < len(rows[first - 1].cells) >= len(rows[first].cells):
        return rows[first - 1], rows[first:]
    return None, rows[first:]


class Table:
    """The rows are parsed again for each pass, since a table takes far more memory in cells than as text.

    Args:
        source: Names the table in messages.
        text: Its content.
        is_image: Helps to find the delimiter, the header and the paths.
        choice: What --columns says.
        is_converted: The text was made from a workbook or an export, and has commas.
        is_curated: The reader of its format has weighed every column, so none needs to be asked about.
    """

    def __init__(
        self,
        source: str,
        text: str,
        is_image: IsImage,
        choice: ColumnChoice,
        *,
        is_converted: bool = False,
        is_curated: bool = False,
    ) -> None:
        self.source, self.text, self.is_converted, self.is_curated = source, text, is_converted, is_curated
        self.is_image = is_image
        is_image = functools.cache(is_image)
        chosen = [header_key(name) for name in choice.names if not name.isdecimal()]
        self.delimiter = "," if is_converted else find_delimiter(text, is_image, (*_KNOWN_HEADERS, *chosen))
        rows = list(_first_rows(text, self.delimiter, source))
        self.header, self.sample = _header_and_data(rows, is_image, chosen)  # The first rows of data.
        top = self.header or next(iter(self.sample), None)
        self.titles = [row for row in rows if top and row.line < top.line]
        self.width = (
            self.header.width if self.header else max((len(row.cells) for row in self.sample), default=1)
        )
        self._name_columns(choice)
        (self.path_column,) = self.chosen.get("path") or [self._find_path_column(is_image)]
        self.folder_columns: Sequence[int] = self.chosen.get("folder") or self._find_folder_columns()

    def _name_columns(self, choice: ColumnChoice) -> None:
        """A column that --columns gives a role goes by that name, and another of that name is passed over."""
        header = [self.header.cell(column) if self.header else "" for column in range(self.width)]
        self.keys = list(map(header_key, header))
        self.has_guesses = "knownscore" in self.keys or (
            "answer" in self.keys and not {"classname", "predictedclass"}.isdisjoint(self.keys)
        )  # As the tables of `predict` and pool.csv have.
        self.ignored = {
            column
            for column, key in enumerate(self.keys)
            if choice.ignores(self.name(column)) or _PROJECT_HEADER.fullmatch(key)
        }
        self.keys = ["" if column in self.ignored else key for column, key in enumerate(self.keys)]
        self.chosen: dict[str, list[int]] = {}
        for role, names in choice.roles.items():
            if columns := [column for name in names if (column := choice.find(name, header)) is not None]:
                self.chosen[role] = columns
                self.keys = ["" if key == plain(role) else key for key in self.keys]
        for role, columns in self.chosen.items():
            if role != "folder":  # The labels may name the folders too.
                self.keys[columns[0]] = plain(role)

    def _find_path_column(self, is_image: IsImage) -> int:
        """A column called path that leads to any image at all is the one. Otherwise the images decide."""
        paths, ids = self.columns_named(PATH_HEADERS), self.columns_named(ID_HEADERS)
        taken = {*self.ignored, *itertools.chain(*self.chosen.values())}

        def merit(column: int) -> tuple[int, ...]:
            # Taken as ids, the labels 0 and 1 may lead to images as well, but to the same two.
            cells = {row.cell(column) for row in self.sample} - {""}
            images, suffixes = (
                sum(map(is_image, cells)),
                sum(bool(IMAGE_SUFFIX.search(cell)) for cell in cells),
            )
            is_named = column in paths or column in ids
            return (
                column not in taken,
                bool(images and column in paths),
                bool(images and suffixes),
                bool(images and is_named),
                images,
                bool(suffixes),
                is_named,
            )

        return max(dict.fromkeys([*paths, *ids, *range(self.width)]), key=merit)

    def _find_folder_columns(self) -> Sequence[int]:
        """Those named like folders, outermost first, unless the images are found only without them."""
        named = [
            column
            for column, key in enumerate(self.keys)
            if _FOLDER_HEADER.fullmatch(key) and column != self.path_column
        ]
        if not named or self.has_guesses or self.is_curated:
            return ()
        for columns in (named, *([column] for column in named)):
            if any(self.rows_with_images_in(columns)):
                return columns
        paths = [row.cell(self.path_column) for row in self.sample]
        if any(FROM_A_ROOT.match(path) or self.is_image(path) for path in paths):
            return ()
        return [column for column in named if not any(map(IMAGE_SUFFIX.search, self.values[column]))]

    def rows_with_images_in(self, folders: Sequence[int]) -> Iterator[Row]:
        """Of one row for each value of these columns, those whose image is found in that folder."""
        for row in (row for column in folders for row in self.values[column].values()):
            if not FROM_A_ROOT.match(row.cell(self.path_column)) and self.is_image(self.joined(row, folders)):
                yield row

    def leads_to_images(self) -> bool:
        return any(self.is_image(self.path_of(row)) for row in self.rows())

    def columns_named(self, keys: Sequence[str]) -> list[int]:
        """In the order of `keys`."""
        return [column for wanted in keys for column, key in enumerate(self.keys) if key == wanted]

    def name(self, column: int) -> str:
        """As --columns takes it."""
        return (self.header.cell(column) if self.header else "") or str(column + 1)

    def flag(self, role: str, column: int, value: str = "") -> str:
        name = str(column + 1) if "," in self.name(column) else self.name(column)
        return quoted(f"--columns={role}={name}{value}")

    def rows(self) -> Iterator[Row]:
        """All rows of data. Files that were joined repeat their header, which is left out."""
        left_out = (self.header.cells if self.header else None, ["```"])
        for row in read_rows(self.text, self.delimiter, self.source) if self.sample else ():
            if row.line >= self.sample[0].line and row.cells not in left_out:
                yield row

    def joined(self, row: Row, folders: Sequence[int]) -> str:
        written = row.cell(self.path_column)
        return "/".join([*filter(None, map(row.cell, folders)), written]) if folders and written else written

    def path_of(self, row: Row) -> str:
        return self.joined(row, self.folder_columns)

    @functools.cached_property
    def values(self) -> dict[int, dict[str, Row]]:
        """By column, the first different values of the whole table, each with the first row that has it."""
        found: dict[int, dict[str, Row]] = collections.defaultdict(dict)
        for row in self.rows():
            if row.cell(self.path_column):
                for column, cell in enumerate(row.cells):
                    if cell and len(found[column]) < MOST_VALUES_KEPT:
                        found[column].setdefault(cell, row)
        return found
