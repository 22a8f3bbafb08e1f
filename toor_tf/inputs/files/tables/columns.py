"""Works out a manifest's delimiter, header and columns from its first rows."""

import contextlib
import functools
import itertools
import re
from collections.abc import Callable

from toor_tf.errors import ToorError
from toor_tf.inputs.files.column_choice import ColumnChoice, plain
from toor_tf.inputs.files.formats.signatures import IMAGE_SUFFIX
from toor_tf.inputs.files.tables.headers import ID_HEADERS, LABEL_HEADERS, PATH_HEADERS, header_key
from toor_tf.inputs.files.tables.layout import Layout, columns_named
from toor_tf.inputs.files.tables.rows import (
    BLANKS,
    DELIMITERS,
    NO_DELIMITER,
    Row,
    TooWide,
    declared_delimiter,
    read_rows,
)
from toor_tf.inputs.files.tables.searching import SearchingLocator
from toor_tf.storage.locating import Locator

_ROWS_SAMPLED = 200
_COLUMN_TYPE = re.compile(r"\[[a-z]\]")  # EcoTaxa has a row of [t] and [f] below its header.
_IsFile = Callable[[str], bool]


def _has_any(row: Row, names: tuple[str, ...]) -> bool:
    return any(header_key(cell) in names for cell in row.cells)


def no_rows(source: str) -> ToorError:
    return ToorError(f"{source} lists no images. Give it a row for each, with the image's path.")


def find_layout(
    text: str, locator: Locator, source: str, choice: ColumnChoice, delimiter: str | None = None
) -> Layout:
    is_file = functools.cache(locator.is_file)
    chosen = tuple(header_key(name) for name in choice.names if not name.isdecimal())
    declared = delimiter or declared_delimiter(text)
    samples = {each: _sample(text, each, source) for each in declared or (NO_DELIMITER, *DELIMITERS)}
    merits = {each: _merit(rows, is_file, chosen) for each, rows in samples.items()}
    delimiter = max(merits, key=merits.__getitem__)
    # Blanks are the last resort, as paths and labels hold them too.
    if not (declared or (merits[delimiter][0] and delimiter != NO_DELIMITER)):
        samples[BLANKS] = _sample(text, BLANKS, source)
        if _merit(samples[BLANKS], is_file, chosen)[0] > merits[delimiter][0]:
            delimiter = BLANKS
    if not any(merits[each][0] for each in merits) and delimiter != BLANKS:
        for each in merits:
            _refuse_if_too_wide(text, each, source)
    header, rows = _split_header(samples[delimiter], is_file, chosen)
    if not rows:
        raise no_rows(source)
    layout = Layout(source, text, delimiter, header, rows, [], {})
    _name_columns(layout, choice)
    searching = isinstance(locator, SearchingLocator)
    (layout.path_column,) = layout.chosen.get("path") or [_path_column(layout, is_file, searching)]
    layout.folder_columns = layout.chosen.get("folder", ())
    return layout


def _name_columns(layout: Layout, choice: ColumnChoice) -> None:
    """A column that --columns gives a role goes by that name, and another of that name is passed over."""
    header = [layout.header.cell(column) if layout.header else "" for column in range(layout.width)]
    layout.set_aside = {column for column in range(layout.width) if choice.ignores(layout.name(column))}
    layout.keys = [
        "" if column in layout.set_aside else header_key(name) for column, name in enumerate(header)
    ]
    for role, names in choice.roles.items():
        if columns := [column for name in names if (column := choice.find(name, header)) is not None]:
            layout.chosen[role] = columns
            layout.keys = ["" if key == plain(role) else key for key in layout.keys]
    for role, columns in layout.chosen.items():
        layout.keys[columns[0]] = plain(role)


def _path_column(layout: Layout, is_file: _IsFile, searching: bool) -> int:
    rows = layout.sample
    named = columns_named(layout.keys, PATH_HEADERS + ID_HEADERS * searching)

    def suffixes_in(column: int) -> int:
        return sum(bool(IMAGE_SUFFIX.search(row.cell(column))) for row in rows)

    def files_in(column: int) -> int:
        cells = [row.cell(column) for row in rows]
        # Searched for as ids, the labels 0 and 1 lead to files as well, but to the same two.
        return sum(map(is_file, set(cells) if searching else cells))

    columns = named + [column for column in range(max(len(row.cells) for row in rows)) if column not in named]
    spoken_for = {*layout.set_aside, *itertools.chain(*layout.chosen.values())}
    # A column called path that leads to any file at all is the one; otherwise the files decide.
    return max(
        [column for column in columns if column not in spoken_for] or columns,
        key=lambda column: (
            column in named and files_in(column) > 0,
            searching and files_in(column) > 0 and suffixes_in(column) > 0,
            files_in(column),
            column in named,
            suffixes_in(column),
        ),
    )


def _sample(text: str, delimiter: str, source: str) -> list[Row]:
    rows: list[Row] = []
    # A wrong delimiter can break the quoting. Under the right one, reading in full reports it.
    with contextlib.suppress(ToorError):
        rows.extend(itertools.islice(read_rows(text, delimiter, source), _ROWS_SAMPLED))
    return [row for row in rows if not _states_types(row)]


def _refuse_if_too_wide(text: str, delimiter: str, source: str) -> None:
    """For a table in which no file was found, since its width may be the cause."""
    try:
        list(itertools.islice(read_rows(text, delimiter, source), _ROWS_SAMPLED))
    except TooWide:
        raise
    except ToorError:
        return


def _states_types(row: Row) -> bool:
    return 2 * sum(bool(_COLUMN_TYPE.fullmatch(cell)) for cell in row.cells) > len(row.cells)


def _merit(rows: list[Row], is_file: _IsFile, chosen: tuple[str, ...]) -> tuple[int, bool, int]:
    """How well a delimiter did: by files found, then by a header found, then by rows of images split."""
    return (
        sum(any(map(is_file, row.cells)) for row in rows),
        any(_has_any(row, PATH_HEADERS + chosen) for row in rows),
        sum(len(row.cells) > 1 and any(map(IMAGE_SUFFIX.search, row.cells)) for row in rows),
    )


def _split_header(rows: list[Row], is_file: _IsFile, chosen: tuple[str, ...]) -> tuple[Row | None, list[Row]]:
    """The header, if there is one, and the rows of data. Titles are in neither."""

    def names_image(row: Row) -> bool:
        return any(IMAGE_SUFFIX.fullmatch(cell, max(cell.rfind("."), 0)) for cell in row.cells)

    def is_data(row: Row) -> bool:
        return names_image(row) or any(map(is_file, row.cells))

    first = next((index for index, row in enumerate(rows) if is_data(row)), len(rows))
    is_table = first < len(rows) and len(rows[first].cells) > 1
    for names in (chosen, PATH_HEADERS, LABEL_HEADERS):
        for index in reversed(range(first)):
            # Above a table, a lone "Photos" is a title.
            if _has_any(rows[index], names) and (len(rows[index].cells) > 1 or not is_table):
                return rows[index], rows[index + 1 :]
    if first == len(rows):
        return None, rows
    # A header in words of its own is as wide as the data.
    if first and 1 < len(rows[first - 1].cells) >= len(rows[first].cells):
        return rows[first - 1], rows[first:]
    return None, rows[first:]
