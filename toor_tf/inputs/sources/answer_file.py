"""The filled-in rows of an answers file, or of answers in memory, each with the images that it means."""

import csv
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from toor_tf.errors import ToorError
from toor_tf.inputs.files.annotations import Annotations
from toor_tf.inputs.files.labels import clean_label
from toor_tf.inputs.files.manifest import check_label, check_quotes
from toor_tf.inputs.files.manifest_file import open_manifest
from toor_tf.inputs.files.table import read_rows
from toor_tf.inputs.images.decoding_rules import DecodingRules
from toor_tf.inputs.sources.answer_matching import AnswerLocator, ImageIndex, Place
from toor_tf.storage.locating import typed_path
from toor_tf.storage.spreadsheet import unguarded
from toor_tf.storage.text_encodings import tidy

_GROUP = re.compile(r"(.*pool\.csv)#group=(\d+)")
# Images and their labels, as a mapping or as pairs. An image is its path, or its name in pool.csv.
AnswersInMemory = Mapping[Any, Any] | Iterable[tuple[Any, Any]]


class AnswerRow(NamedTuple):
    line: int
    written: str  # The image's path or name.
    label: str
    places: list[Place]


def rows_in_memory(answers: AnswersInMemory, index: ImageIndex) -> Iterator[AnswerRow]:
    """Relative paths start from the working folder. Labels that are blank, None or NaN are no answers."""
    locator = AnswerLocator(Path(), index)
    for number, pair in enumerate(answers.items() if hasattr(answers, "items") else answers, 1):
        if isinstance(pair, str) or not hasattr(pair, "__len__") or len(pair) != 2:
            raise ToorError(
                f"Answer {number} is {pair!r}. Give each as a pair of an image's path and a label."
            )
        image, label = pair
        if not isinstance(image, str | os.PathLike):
            raise ToorError(f"Answer {number} names its image as {image!r}. Give the image's path or name.")
        if label is not None and label == label and (text := clean_label(str(label))):
            yield AnswerRow(number, os.fspath(image), text, locator.places(os.fspath(image)))


def read_answers(
    name: str, index: ImageIndex, encoding: str | None, rules: DecodingRules
) -> Iterator[AnswerRow]:
    path = typed_path(name)
    if not path.is_file():
        raise ToorError(
            f"--answers={name} {'is not a file' if path.exists() else 'does not exist'}. Give the file that "
            "the report saved, in the folder where your browser put it, or label_next.csv filled in."
        )
    locator = AnswerLocator(path.parent, index)
    text, layout, _ = open_manifest(path, encoding, expand_homes=True, locator=locator, rules=rules)
    annotations = Annotations.find(layout, rules, need_labels=True)
    column = annotations.layout.label_column(required=True)
    assert column is not None
    for row in read_rows(text, layout.delimiter, layout.source):
        if row.line < layout.sample[0].line or (layout.header and row.cells == layout.header.cells):
            continue
        check_quotes(row, layout, locator)
        written, label = annotations.image_of(row), tidy(row.cell(column))
        check_label(label, row, layout.width, False, layout.source)
        if not (label := clean_label(label)):
            continue
        if group := _GROUP.fullmatch(written):
            for image in _members(Path(locator.locate(group[1])[0]), group[2], f"{name}, line {row.line}"):
                places = [place for place in index.by_name.get(tidy(image), ()) if place.part == "unlabeled"]
                yield AnswerRow(row.line, image, label, places)
        else:
            yield AnswerRow(row.line, written, label, locator.places(written) if written else [])


def _members(table: Path, group: str, place: str) -> list[str]:
    """The names of a group's images, from the pool.csv of the run that found it."""
    try:
        with table.open(encoding="utf-8-sig", newline="") as file:
            members = [unguarded(row["image"]) for row in csv.DictReader(file) if row["group"] == group]
    except (OSError, KeyError, ValueError, csv.Error) as error:
        raise ToorError(
            f"{place} names a group of {table}, which is missing or changed. Restore that run's pool.csv, "
            "or correct the path."
        ) from error
    if not members:
        raise ToorError(f"{place}: {table} has no group {group}. Correct the row or remove it.")
    return members
