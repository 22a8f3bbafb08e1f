"""Reads a manifest: a table with the path of an image, and perhaps its label, in each row."""

import collections
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from toor_tf.errors import ToorError
from toor_tf.inputs.files.captures import Capture
from toor_tf.inputs.files.exports.reading import read_export, read_export_in_text
from toor_tf.inputs.files.formats.kinds import FORMAT_NAMES, IMAGE_SUFFIX, unsupported_format
from toor_tf.inputs.files.labels import class_key
from toor_tf.inputs.files.read_log import some
from toor_tf.inputs.files.read_options import ReadOptions
from toor_tf.inputs.files.tables.columns import Columns
from toor_tf.inputs.files.tables.searching import SearchingLocator
from toor_tf.inputs.files.tables.table import IsImage, Row, Table, is_compressed_table, table_text
from toor_tf.inputs.files.tables.workbook import WORKBOOK_SIGNATURES, read_sheets
from toor_tf.shell import quoted
from toor_tf.storage.locating import Locator


class Manifest(NamedTuple):
    """The rows that count, in the file's order. The fields are those of a `Listing`."""

    paths: list[str]
    names: list[str]
    labels: list[str] | None
    groups: list[str] | None
    parts: list[str] | None
    captures: list[Capture] | None


class ManifestFile:
    """A manifest of any form as text: one table, or one for each sheet of a workbook."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self._path, self._options = path, options
        with path.open("rb") as file:
            head = file.read(4096)
        self._export = read_export(path, head, options)
        self._sheets = read_sheets(path, options.columns) if head.startswith(WORKBOOK_SIGNATURES) else {}
        if not (self._export or self._sheets):
            _check_is_text(path, head)
            self._text = table_text(path, options.encoding)

    def table(self, is_image: IsImage) -> Table:
        """The table that lists images. Failing that, the likeliest one, for a message about it."""
        path, choice = self._path, self._options.columns
        export = self._export
        if not export:
            table = self._sheet(is_image) if self._sheets else Table(str(path), self._text, is_image, choice)
            if not (export := read_export_in_text(path, table, self._options)):
                return table
        self._export = export
        return Table(
            f"{path} as a table",
            export.text,
            is_image,
            choice,
            is_converted=True,
            is_curated=export.is_curated,
        )

    def _sheet(self, is_image: IsImage) -> Table:
        sheets = {
            name: Table(
                f"{self._path}, sheet {name!r}", text, is_image, self._options.columns, is_converted=True
            )
            for name, text in self._sheets.items()
        }

        def names_images(table: Table) -> bool:
            return any(IMAGE_SUFFIX.search(table.path_of(row)) for row in table.sample)

        meant = [name for name, table in sheets.items() if table.leads_to_images()]
        meant = meant or [name for name, table in sheets.items() if names_images(table)]
        if len(meant) > 1:
            flags = " or ".join(quoted(f"--columns=sheet={name}") for name in meant)
            raise ToorError(
                f"{self._path} has several sheets that list images. Give {flags}. To use all, put them in "
                "one sheet."
            )
        if meant:
            return sheets[meant[0]]
        return max(sheets.values(), key=lambda table: (bool(table.header), len(table.sample)))


def _check_is_text(path: Path, head: bytes) -> None:
    """Turns other files away by their first bytes, as they may be huge."""
    if is_compressed_table(path):
        return
    if what := unsupported_format(head, path):
        raise ToorError(f"{path} is {what}.")
    if b"\0" * 6 in head:  # UTF-32 has at most three null bytes in a row, and UTF-16 fewer.
        raise ToorError(
            f"{path} is neither a manifest in text form nor a {FORMAT_NAMES} image. "
            "Unpack it or convert it first."
        )


def _open(path: Path, options: ReadOptions) -> tuple[Table, Columns, Locator]:
    """Images are searched for only if no path leads to one as it stands, lest a missing one be replaced."""
    file, locator = ManifestFile(path, options), Locator(path.parent)
    table = file.table(locator.is_file)
    if table.leads_to_images():
        columns = Columns(table, options)
        _check_unread_folders(table, columns, locator)
        return table, columns, locator
    searching = SearchingLocator(path, options.log)
    if (searched := file.table(searching.is_file)).leads_to_images():
        return searched, Columns(searched, options), searching
    raise _no_files(path, table, locator)


def _no_files(path: Path, table: Table, locator: Locator) -> ToorError:
    if not table.sample:
        return ToorError(f"{path} lists no images. Give it a row for each, with the image's path.")
    example = locator.locate(table.path_of(table.sample[0]))[0]
    return ToorError(
        f"None of the files that {path} lists exists, such as {example}. Paths are relative to the "
        "manifest's folder, so move the manifest or correct them. If they are in another column, name it as "
        "in --columns=path=NAME,folder=NAME. The table has: "
        f"{some((table.header or table.sample[0]).cells, 40)}."
    )


def _check_unread_folders(table: Table, columns: Columns, locator: Locator) -> None:
    """Cameras number their files alike, so a path may lead to a namesake of the image that is meant."""
    for column in () if table.is_curated or table.has_guesses or table.folder_columns else columns.unused:
        rows = table.rows_with_images_in([column])
        if any(locator.find(table.joined(row, [column])) != locator.find(table.path_of(row)) for row in rows):
            raise ToorError(
                f"{table.source}: the column {table.name(column)!r} names folders that hold files of the "
                f"listed names. If those are meant, give {table.flag('folder', column)}. If not, give "
                f"{table.flag('ignore', column)}."
            )


def read_manifest(path: Path, options: ReadOptions) -> Manifest:
    table, columns, locator = _open(path, options)
    columns.describe()
    paths, names, labels, groups, parts, stamps, lines = [], [], [], [], [], [], []
    for row, label, image, name in _images(table, columns, locator, options):
        parts.append(columns.part_of(row))
        if options.labels == "required" and not (label or parts[-1]):
            raise ToorError(
                f"{table.source}, line {row.line}: no label in {row.cells}. Fill it in or remove the row."
            )
        paths.append(image)
        names.append(name)
        labels.append(sys.intern(label))
        groups.append(columns.group_of(row))
        stamps.append(columns.when.cells_of(row))
        lines.append(row.line)

    aside = "".join(f" {line}" for line in options.log.left_aside if "column(s)" not in line)
    if aside and (not paths or (options.needs_labels and not any(labels))):
        raise ToorError(f"{table.source} has no row that can be used.{aside} --columns changes which count.")
    if not any(map(locator.is_file, paths)):
        raise _no_files(path, table, locator)
    if options.needs_labels and not any(labels):
        raise ToorError(f"{table.source} has no label in any row. Fill in some for each class.")
    if options.needs_labels and not table.is_curated and len(set(paths)) < len(paths):
        _check_repeats(table, columns.unused, dict(zip(lines, zip(paths, labels, strict=True), strict=True)))
    return Manifest(
        paths,
        names,
        labels if any(labels) else None,
        groups if any(groups) else None,
        parts if any(parts) else None,
        columns.when.captures(stamps, options.log),
    )


def _images(
    table: Table, columns: Columns, locator: Locator, options: ReadOptions
) -> Iterator[tuple[Row, str, str, str]]:
    """The rows that name an image and count, each with its label, absolute path and name."""
    # A row whose label does not hold stays, without it, wherever an image needs none.
    kept = {"required": (), "partial": ("guess",)}.get(options.labels, ("guess", "rejected"))
    pathless = []
    for row in columns.rows():
        written = table.path_of(row)
        label = columns.label_of(row) if written else ""
        is_note = options.needs_labels and not (
            label or IMAGE_SUFFIX.search(written) or locator.is_file(written)
        )
        if not written or is_note:
            pathless.append(row.line)
        elif (status := columns.status_of(row)) == "accepted" or status in kept:
            written = columns.image_of(row)
            if columns.sizes:
                written = columns.sizes.fitted(written, row, locator, options.log)
            yield row, label if status == "accepted" else "", *locator.locate(written)
    if pathless:
        options.log.warnings.append(
            f"Left out {len(pathless):,} row(s) that name no image, first at line {pathless[0]}."
        )


def _check_repeats(table: Table, unused: list[int], images: dict[int, tuple[str, str]]) -> None:
    """Rows that give one image different labels may mean different images, as an unread column tells.

    `images` has the path and the label of each line.
    """
    counts = collections.Counter(path for path, _ in images.values())
    first: dict[str, Row] = {}
    for row in table.rows() if unused else ():
        path, label = images.get(row.line, ("", ""))
        if counts[path] < 2 or not label:
            continue
        earlier = first.setdefault(path, row)
        telling = [column for column in unused if row.cell(column) != earlier.cell(column)]
        if telling and class_key(label) != class_key(images[earlier.line][1]):
            raise ToorError(
                f"{table.source}: Lines {earlier.line} and {row.line} both name {table.path_of(row)}, with "
                f"different labels, and differ in {some([*map(table.name, telling)])}, which is not read. If "
                f"that holds a folder, give {table.flag('folder', telling[-1])}, and name a box's columns "
                "likewise. If the rows mean one image, keep one of them, or give "
                f"{table.flag('ignore', telling[-1])}."
            )


def read_other_columns(path: Path, options: ReadOptions) -> dict[str, dict[str, str]]:
    """The cells of the columns that give no path, box or label: by the column's name and the image's path."""
    table, columns, locator = _open(path, options)
    names = {column: table.name(column) for column in columns.descriptive}
    cells: dict[str, dict[str, str]] = {name: {} for name in names.values()}
    for row, _, image, _ in _images(table, columns, locator, options) if names else ():
        for column, name in names.items():
            cells[name][image] = sys.intern(row.cell(column))
    return cells
