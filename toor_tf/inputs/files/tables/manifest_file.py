"""Opens a manifest, whether text, a workbook or an export, and works out where its images are."""

import contextlib
from pathlib import Path
from typing import NamedTuple

from toor_tf.errors import ToorError
from toor_tf.inputs.files.exports.camtrap import camtrap_table, is_observations
from toor_tf.inputs.files.exports.reading import (
    looks_like_export,
    read_export,
    unknown_export,
    with_cells_unfolded,
)
from toor_tf.inputs.files.formats.signatures import FORMAT_NAMES, unsupported_format
from toor_tf.inputs.files.request import Request
from toor_tf.inputs.files.tables.columns import find_layout, no_rows
from toor_tf.inputs.files.tables.folder_columns import find_folder_columns
from toor_tf.inputs.files.tables.layout import Layout
from toor_tf.inputs.files.tables.rows import DELIMITERS, TooWide
from toor_tf.inputs.files.tables.searching import SearchingLocator
from toor_tf.inputs.files.tables.workbook import WORKBOOK_SIGNATURES, read_sheets
from toor_tf.storage.locating import Locator
from toor_tf.storage.text_encodings import read_text

_ENCODING_CURE = "Save it as UTF-8, or name its encoding, as in --encoding=cp1251."


class ManifestFile(NamedTuple):
    layout: Layout
    locator: Locator
    is_vetted: bool = False  # The reader of its format knows every column, so none of them raises a doubt.

    def leads_to_files(self) -> bool:
        with contextlib.suppress(ToorError):  # Reading it in full will tell.
            return any(self.locator.is_file(self.layout.path_of(row)) for row in self.layout.rows())
        return False


def open_manifest(manifest: Path, request: Request, locator: Locator | None = None) -> ManifestFile:
    """Images are searched for only if no path leads to one as it stands, lest a missing one be replaced.

    A caller that knows where the images are gives its own `locator`, and nothing is searched.
    """
    with manifest.open("rb") as file:
        head = file.read(4096)

    def read_text(path: Path) -> str:
        return _read_text(path, request.encoding)

    if export := read_export(manifest, head, read_text, request):
        return _located(
            manifest, {f"{manifest} as a table": export.text}, ",", request, locator, export.is_vetted
        )
    if head.startswith(WORKBOOK_SIGNATURES):
        sheets = read_sheets(manifest).items()
        tables = {f"{manifest}, sheet {name!r}": text for name, text in sheets if text.strip(',\r\n" ')}
        found = _located(manifest, tables, ",", request, locator)
    else:
        _check_is_text(manifest, head)
        if is_observations(text := read_text(manifest)) and not locator:
            export = camtrap_table(manifest, None, read_text, request)
            return _located(manifest, {f"{manifest} as a table": export.text}, ",", request, None, True)
        found = _located(manifest, {str(manifest): text}, None, request, locator)
        if looks_like_export(manifest, head) and not found.leads_to_files():
            raise unknown_export(manifest)
    if export := with_cells_unfolded(manifest, found.layout, request):
        return _located(manifest, {f"{manifest} as a table": export.text}, ",", request, locator)
    return found


def _located(
    manifest: Path,
    tables: dict[str, str],
    delimiter: str | None,
    request: Request,
    locator: Locator | None,
    is_vetted: bool = False,
) -> ManifestFile:
    """The first of the `tables` whose rows lead to files, or else the first that has rows."""

    def read_with(each: Locator) -> list[ManifestFile]:
        with_rows = []
        for source, text in tables.items():
            try:
                layout = find_layout(text, each, source, request.choice, delimiter)
            except TooWide:
                raise
            except ToorError:
                continue
            if not (layout.folder_columns or is_vetted):
                layout.folder_columns = find_folder_columns(layout, each, by_name_only=bool(locator))
            with_rows.append(ManifestFile(layout, each, is_vetted))
        return with_rows

    plain = read_with(locator or Locator(manifest.parent))
    if not plain:
        raise no_rows(str(manifest))
    found = list(filter(ManifestFile.leads_to_files, plain))
    if not (found or locator):
        found = list(filter(ManifestFile.leads_to_files, read_with(SearchingLocator(manifest, request))))
    if len(found) > 1:
        request.account.warnings.append(
            f"Reading {found[0].layout.source} alone, though {found[1].layout.source} lists images too. "
            "To use both, put them in one sheet."
        )
    return (found or plain)[0]


def _read_text(manifest: Path, encoding: str | None) -> str:
    locator = Locator(manifest.parent)

    def count_files(line: str) -> int:
        cells = {line, *(cell for delimiter in DELIMITERS + " " for cell in line.split(delimiter))}
        return sum(locator.is_file(cell.strip('" ')) for cell in cells if not cell.isascii())

    return read_text(manifest, encoding=encoding, count_files=count_files, cure=_ENCODING_CURE)


def _check_is_text(manifest: Path, head: bytes) -> None:
    """Turns other files away by their first bytes, as they may be huge."""
    if what := unsupported_format(head, manifest):
        raise ToorError(f"{manifest} is {what}.")
    if b"\0" * 6 in head:  # UTF-32 has at most three null bytes in a row, and UTF-16 fewer.
        raise ToorError(
            f"{manifest} is neither a manifest in text form nor a {FORMAT_NAMES} image. "
            "Unpack it or convert it first."
        )
