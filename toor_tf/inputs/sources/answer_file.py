"""The filled-in rows of an answers file, or of answers in memory, each with the images that it means."""

import csv
import logging
import numbers
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from toor_tf.errors import ToorError
from toor_tf.inputs.files.labels import clean_label
from toor_tf.inputs.files.request import Request
from toor_tf.inputs.files.tables.annotations import Annotations
from toor_tf.inputs.files.tables.layout import Layout
from toor_tf.inputs.files.tables.manifest import check_label, check_quotes
from toor_tf.inputs.files.tables.manifest_file import open_manifest
from toor_tf.inputs.images.decoding_rules import DecodingRules
from toor_tf.inputs.sources.answer_matching import AnswerLocator, ImageIndex, Place
from toor_tf.storage.locating import typed_path
from toor_tf.storage.spreadsheet import unguarded
from toor_tf.storage.text_encodings import tidy

_LOG = logging.getLogger(__name__)
_ONLY_A_HEADER = re.compile(rb'(\xef\xbb\xbf)?"?path"?[,;\t]"?label\b[^\r\n]*[\r\n]*', re.IGNORECASE)
_GROUP = re.compile(r"(.*pool\.csv)#group=(\d+)")
# Images and their labels, as a mapping or as pairs. An image is its path, its name in pool.csv, or its
# row in the pool, counted from 0.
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
        if isinstance(image, numbers.Integral) and not isinstance(image, bool):
            if not 0 <= int(image) < (count := len(index.parts["unlabeled"])):
                raise ToorError(
                    f"Answer {number} is about image {image}, and the pool's are 0 to {count - 1}."
                )
            written, places = str(image), [Place("unlabeled", int(image))]
        elif isinstance(image, str | os.PathLike):
            written, places = os.fspath(image), locator.places(os.fspath(image))
        else:
            raise ToorError(f"Answer {number} names its image as {image!r}. Give its path, name or row.")
        if label is not None and label == label and (text := clean_label(str(label))):
            yield AnswerRow(number, written, text, places)


def answers_path(name: str) -> Path:
    path = typed_path(name)
    if not path.is_file():
        raise ToorError(
            f"--answers={name} {'is not a file' if path.exists() else 'does not exist'}. Give the file that "
            "the labeling page saves, or a run's label_next.csv filled in."
        )
    return path


def read_answers(
    name: str, index: ImageIndex, encoding: str | None, rules: DecodingRules
) -> Iterator[AnswerRow]:
    path = answers_path(name)
    request = Request("partial", rules, encoding)
    if path.stat().st_size < 1000 and _ONLY_A_HEADER.fullmatch(path.read_bytes()):
        return
    locator = AnswerLocator(path.parent, index)
    file = open_manifest(path, request, locator)
    layout, annotations = file.layout, Annotations(file, request)
    for doubt in annotations.doubts():
        _LOG.warning(
            "%s: %s. Every row counts as an answer, so remove those that should not.", name, doubt.cause
        )
    for row in layout.rows():
        check_quotes(row, layout, locator)
        written, label = annotations.image_of(row), tidy(annotations.label_of(row))
        check_label(label, row, layout, request)
        if not (label := clean_label(label)) or annotations.standing_of(row) != "sound":
            continue
        if group := _GROUP.fullmatch(written):
            for image in _members(Path(locator.locate(group[1])[0]), group[2], f"{name}, line {row.line}"):
                places = [place for place in index.by_name.get(tidy(image), ()) if place.part == "unlabeled"]
                yield AnswerRow(row.line, image, label, places)
        else:
            yield AnswerRow(row.line, written, label, locator.places(written) if written else [])
    for line in (*request.account.notes, *request.account.left_aside):
        _LOG.info("%s: %s", name, line)
    for line in request.account.warnings:
        _LOG.warning("%s: %s", name, line)


def open_answers(
    path: Path, index: ImageIndex, encoding: str | None, rules: DecodingRules
) -> tuple[Layout, int]:
    """The table as `read_answers` sees it, and its column of labels, for a caller that rewrites the file."""
    request = Request("partial", rules, encoding)
    file = open_manifest(path, request, AnswerLocator(path.parent, index))
    if (column := Annotations(file, request).label) is None:
        raise ToorError(f"{path} has a column for each class. Give it the two columns path and label.")
    return file.layout, column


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
