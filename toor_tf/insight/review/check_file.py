"""Reads the answers to check_next.csv back into the order of the run's plan."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from toor_tf.errors import ToorError
from toor_tf.inputs.answer_words import NO_ANSWER, UNKNOWN, is_slip, meaning, unknown_word
from toor_tf.inputs.images.decoding_rules import NEWEST_RULES
from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.inputs.sources.answer_file import read_answers
from toor_tf.inputs.sources.answer_matching import ImageIndex
from toor_tf.storage.locating import Locator

MOST_SKIPPED = 0.25  # Of the rows up to the last answer. Beyond it, the answers are a choice and no sample.


class Checks(NamedTuple):
    labels: np.ndarray  # For the plan's first rows: a class, UNKNOWN, or NO_ANSWER where skipped.
    other_names: list[str]  # Answers that name none of the run's classes.


def read_checks(path: Path, listed: Sequence[str], classes: Sequence[str], encoding: str | None) -> Checks:
    """`listed` has the paths of the plan's images. The file's rows may come in any order."""
    if not path.is_file():
        raise ToorError(
            f"--checks={path} is not a file. Give the run's check_next.csv, with its first rows filled in."
        )
    locator = Locator(path.parent)  # A listed path spells out the bytes of a name that are no text.
    files = [locator.find(each) or each for each in listed]
    without_pixels = ImageSet(np.empty((0, 0, 0, 3), np.uint8), np.arange(len(listed)), listed, paths=files)
    labels, others = np.full(len(listed), NO_ANSWER), set()
    for row in read_answers(str(path), ImageIndex({"checks": without_pixels}), encoding, NEWEST_RULES):
        if not row.places:
            raise ToorError(
                f"{path}, line {row.line}: this run did not ask for {row.written}. Checks count only for "
                "the run that drew them. Give that --run_dir, or train with them as --answers."
            )
        name = meaning(row.label, classes)
        if name is not None and name not in classes:
            if alike := [each for each in (*classes, unknown_word(classes)) if is_slip(name, each)]:
                raise ToorError(f"{path}, line {row.line}: {name!r} is no class. Did you mean {alike[0]!r}?")
            others.add(name)
        labels[[place.number for place in row.places]] = classes.index(name) if name in classes else UNKNOWN
    answered = np.flatnonzero(labels != NO_ANSWER)
    advice = f"Answer from the top, with a class or {unknown_word(classes)!r} in each row's label."
    if not len(answered):
        raise ToorError(f"{path} has no answers. {advice}")
    rows = answered[-1] + 1
    if rows - len(answered) > MOST_SKIPPED * rows:
        raise ToorError(
            f"{path} answers {len(answered)} of the first {rows} images that this run asked for, which is no "
            f"random sample. Rows were skipped, or the checks belong to another run. {advice}"
        )
    return Checks(labels[:rows], sorted(others))
