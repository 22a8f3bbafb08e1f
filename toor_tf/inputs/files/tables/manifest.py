"""Reads a manifest: a table with the path of an image, and perhaps its label, in each row."""

import collections
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from toor_tf.errors import ToorError
from toor_tf.inputs.files.account import some
from toor_tf.inputs.files.formats.signatures import IMAGE_SUFFIX
from toor_tf.inputs.files.labels import clean_label
from toor_tf.inputs.files.request import Request
from toor_tf.inputs.files.tables.annotations import Annotations
from toor_tf.inputs.files.tables.layout import Layout
from toor_tf.inputs.files.tables.manifest_file import ManifestFile, open_manifest
from toor_tf.inputs.files.tables.rows import Row
from toor_tf.storage.locating import Locator
from toor_tf.storage.text_encodings import tidy

_LINE_BREAK = re.compile(r"[\r\n]")
_FEWEST_IDS = 10
_JSON = re.compile(r"""(\[\s*)?\{\s*["']""")


class Columns(NamedTuple):
    """As in a `Listing`."""

    paths: list[str]
    names: list[str]
    labels: list[str] | None
    groups: list[str] | None
    parts: list[str] | None


def read_manifest(manifest: Path, request: Request) -> Columns:
    """The rows that count, in the file's order."""
    file = open_manifest(manifest, request)
    layout, locator = file.layout, file.locator
    if not file.leads_to_files():
        raise _no_files(manifest, file)
    annotations = Annotations(file, request)
    if request.needs_labels and (doubts := annotations.doubts()):
        told = (
            f"{cause}. {cure}. If it does not matter, give {layout.flag('ignore', column)}."
            for column, cause, cure in doubts
        )
        raise ToorError(f"{layout.source}: " + "\nAlso, ".join(told))
    annotations.describe()

    paths, names, labels, groups, parts, lines = [], [], [], [], [], []
    for row, label in _rows_and_labels(file, annotations, request):
        parts.append("" if request.labels == "ignored" else annotations.part_of(row))
        groups.append(annotations.group_of(row))
        if annotations.has_labels:
            check_label(label, row, layout, request, required=request.labels == "required" and not parts[-1])
            labels.append(sys.intern(clean_label(label)))
        path, name = locator.locate(annotations.image_of(row))
        paths.append(path)
        names.append(name)
        lines.append(row.line)

    aside = "".join(f" {line}" for line in request.account.left_aside if "column(s)" not in line)
    if aside and (not paths or (request.needs_labels and not any(labels))):
        raise ToorError(f"{layout.source} has no row that can be used.{aside} --columns changes which count.")
    if not any(map(locator.is_file, paths)):
        raise _no_files(manifest, file)
    if request.needs_labels and not any(labels):
        raise ToorError(f"{layout.source} has no label in any row. Fill in some for each class.")
    is_guessed = request.needs_labels and annotations.label is not None and not layout.named_labels
    if is_guessed and len(set(labels)) == len(labels) >= _FEWEST_IDS:
        raise ToorError(
            f"{layout.source} has no column of labels: each row has another value in the only one that could "
            f"be. If each image is a class of its own, give {layout.flag('label', annotations.label or 0)}."
        )
    if not file.is_vetted and len(set(paths)) < len(paths):
        _check_repeats(layout, annotations.unused, dict(zip(lines, paths, strict=True)), labels, request)
    return Columns(paths, names, *(cells if any(cells) else None for cells in (labels, groups, parts)))


def _rows_and_labels(
    file: ManifestFile, annotations: Annotations, request: Request
) -> Iterator[tuple[Row, str]]:
    """The rows that name an image and count. A label that does not hold is blank."""
    layout, locator, pathless = file.layout, file.locator, []
    for row in layout.rows():
        check_quotes(row, layout, locator)
        written = layout.path_of(row)
        label = tidy(annotations.label_of(row)) if written else ""
        is_note = request.needs_labels and not (
            label or IMAGE_SUFFIX.search(written) or locator.is_file(written)
        )
        if not written or is_note:
            pathless.append(row.line)
        elif (standing := annotations.standing_of(row)) == "sound":
            yield row, label
        elif standing != "unwanted" and (
            not request.needs_labels or (request.labels, standing) == ("partial", "guess")
        ):
            yield row, ""
    if pathless:
        request.account.warnings.append(
            f"Left out {len(pathless):,} row(s) that name no image, first at line {pathless[0]}."
        )


def _no_files(manifest: Path, file: ManifestFile) -> ToorError:
    layout = file.layout
    collections.deque(layout.rows(), maxlen=0)  # A quote that is never closed is the likelier cause.
    example = file.locator.locate(layout.path_of(layout.sample[0]))[0]
    columns = some(layout.header.cells if layout.header else layout.sample[0].cells, 40)
    return ToorError(
        f"None of the files that {manifest} lists exists, such as {example}. Paths are relative to the "
        "manifest's folder, so move the manifest or correct them. If they are in another column, name it as "
        f"in --columns=path=NAME,folder=NAME. The table has: {columns}."
    )


def _check_repeats(
    layout: Layout, unused: list[int], paths: dict[int, str], labels: list[str], request: Request
) -> None:
    """Rows that name one image may mean different ones, and a column that was passed over tells how.

    `paths` has the image of each line, in the order of `labels`.
    """
    counts = collections.Counter(paths.values())
    label_at = dict(zip(paths, labels, strict=False))
    first: dict[str, Row] = {}
    warning = None
    for row in layout.rows() if unused else ():
        if counts[path := paths.get(row.line, "")] < 2:
            continue
        earlier = first.setdefault(path, row)
        if not (telling := [column for column in unused if row.cell(column) != earlier.cell(column)]):
            continue
        both = {label_at.get(earlier.line), label_at.get(row.line)}
        clash = request.needs_labels and len(both) == 2 and all(both)
        if warning and not clash:
            continue
        warning = (
            f"Lines {earlier.line} and {row.line} both name {layout.path_of(row)}"
            f"{', with different labels' if clash else ''}, and differ in "
            f"{some([*map(layout.name, telling)])}, which is not read. If that holds a folder, give "
            f"{layout.flag('folder', telling[-1])}, and name a box's columns likewise. If the rows mean one "
            f"image, keep one of them, or give {layout.flag('ignore', telling[-1])}."
        )
        if clash:
            raise ToorError(f"{layout.source}: {warning}")
    request.account.warnings += [warning] if warning else []


def read_other_columns(manifest: Path, request: Request) -> dict[str, dict[str, str]]:
    """The cells of the columns that give no path, box or label: by the column's name and the image's path."""
    file = open_manifest(manifest, request)
    annotations, layout = Annotations(file, request), file.layout
    columns = [column for column in annotations.descriptive if column not in layout.named_labels]
    cells: dict[str, dict[str, str]] = {layout.name(column): {} for column in columns}
    for row, _ in _rows_and_labels(file, annotations, request) if columns else ():
        path = file.locator.locate(annotations.image_of(row))[0]
        for column in columns:
            cells[layout.name(column)][path] = sys.intern(row.cell(column))
    return cells


def check_quotes(row: Row, layout: Layout, locator: Locator) -> None:
    """An open quote swallows the rows below it, which would otherwise vanish without a word."""
    for cell in row.cells:
        if _LINE_BREAK.search(cell) and IMAGE_SUFFIX.search(cell) and not locator.is_file(cell):
            raise ToorError(
                f"{layout.source}, line {row.line}: a quote opens here and runs on over the next rows. "
                "Close it or remove it."
            )


def check_label(label: str, row: Row, layout: Layout, request: Request, required: bool = False) -> None:
    if len(row.cells) > layout.width:
        problem = f"{len(row.cells)} values in {layout.width} columns. Quote values that hold the delimiter"
    elif required and not label:
        problem = f"no label in {row.cells}. Fill it in or remove the row"
    elif _LINE_BREAK.search(label):
        problem = f"the label {label[:60]!r} holds a line break. Remove it, or close the quote"
    elif label.startswith('{"choices"'):  # How Label Studio exports several.
        problem = f"several classes are chosen in {label[:60]}. Keep one"
    elif request.needs_labels and _JSON.match(label):
        problem = f"the label {label[:60]} is JSON of a kind that is not read. Give the class's name alone"
    else:
        return
    raise ToorError(f"{layout.source}, line {row.line}: {problem}.")
