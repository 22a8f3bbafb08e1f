"""Finds the columns that hold the folders of a table's files, by their names or by the files they lead to."""

import itertools
import re

from toor_tf.inputs.files.tables.headers import FOLDER_HEADER
from toor_tf.inputs.files.tables.layout import Layout
from toor_tf.inputs.files.tables.searching import SearchingLocator
from toor_tf.storage.locating import Locator

_FROM_A_ROOT = re.compile(r"[/\\~]|[A-Za-z]:[/\\]|\w+://")
_MOST_CANDIDATES = 6


def find_folder_columns(layout: Layout, locator: Locator, by_name_only: bool) -> tuple[int, ...]:
    """Outermost first. A column that is not named like a folder must lead to files with most values."""
    free = layout.free_columns
    named = [column for column in free if FOLDER_HEADER.fullmatch(layout.keys[column])]
    labels = layout.named_labels or (free if len(free) == 1 else [])
    is_search = isinstance(locator, SearchingLocator)
    unnamed = [] if by_name_only else [column for column in free if column not in named]
    # A label that is also the folder's name may have been corrected since, and a search forgives any folder.
    # Such columns count only where the names alone do not tell the files apart.
    doubtful = [column for column in unnamed if is_search or column in labels]
    if doubtful and not _names_repeat(layout, locator, doubtful):
        unnamed = [column for column in unnamed if column not in doubtful]
    candidates = [
        column for column in (*named, *unnamed) if any(map(locator.knows_folder, layout.values[column]))
    ]
    inner = [column for column in (*named, *unnamed) if column not in labels][:_MOST_CANDIDATES]
    pairs = [pair for pair in itertools.product(candidates[:_MOST_CANDIDATES], inner) if len(set(pair)) == 2]

    def share_found(columns: tuple[int, ...]) -> float:
        rows = [row for column in columns for row in layout.values[column].values()]
        paths = [
            "/".join([*filter(None, map(row.cell, columns)), row.cell(layout.path_column)])
            for row in rows
            if not _FROM_A_ROOT.match(row.cell(layout.path_column))
        ]
        return sum(map(locator.is_file, paths)) / max(len(paths), 1)

    pairs = [pair for pair in pairs if layout.values[pair[1]] and not is_search]
    for columns in (*pairs, *((column,) for column in candidates)):
        if share_found(columns) > (0 if len(columns) == 1 and columns[0] in named else 0.7):
            return columns
    return ()


def _names_repeat(layout: Layout, locator: Locator, columns: list[int]) -> bool:
    if not any(locator.knows_folder(row.cell(column)) for row in layout.sample for column in columns):
        return False
    names = [row.cell(layout.path_column) for row in layout.rows()]
    return len(set(names)) < len(names)
