"""Puts the user's answers into a task: labels for pool images, new classes, and corrections."""

import dataclasses
import logging
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from toor_tf.errors import ToorError
from toor_tf.inputs.answer_words import NO_ANSWER, UNKNOWN, is_slip, meaning, unknown_word
from toor_tf.inputs.images.decoding_rules import DecodingRules
from toor_tf.inputs.images.joined import joined
from toor_tf.inputs.sources.answer_file import AnswerRow, AnswersInMemory, read_answers, rows_in_memory
from toor_tf.inputs.sources.answer_matching import ImageIndex
from toor_tf.inputs.sources.groups import group_numbers
from toor_tf.inputs.sources.options import FileOptions
from toor_tf.inputs.sources.own_images import fewest_classes
from toor_tf.inputs.task import LabeledSet, Task, TrainingData

_LOG = logging.getLogger(__name__)
_ROWS_NAMED = 20
Answers = dict[int, str | None]  # By an image's number in its part: its class, or None for unknown.


def with_answers(
    task: Task,
    options: FileOptions,
    rules: DecodingRules,
    *,
    transfer: bool,
    in_memory: AnswersInMemory | None = None,
) -> Task:
    """The task as the files of `options.answers`, and then the answers `in_memory`, amend it."""
    data = task.training
    known = [data.classes[label] for label in np.unique(data.labeled.labels)]
    answers, warnings = gather_answers(task, options, rules, in_memory)
    own = _names(data.labeled, data.classes, answers["labeled"])
    taught = {name for name in (*own, *answers["unlabeled"].values()) if name is not None}
    if len(taught) < fewest_classes(transfer, data.pool):
        raise ToorError(
            f"After --answers, {len(taught)} class(es) have a labeled image. A classifier needs at least two."
            if taught
            else "No image has a class yet. Give --labeled, or name some pool images' class in --answers."
        )
    classes = [name for name in data.classes if name in taught] + sorted(taught - set(data.classes))
    if list(data.classes) == sorted(data.classes):
        classes.sort()
    numbers = {name: number for number, name in enumerate(classes)}

    pool_answers = np.full(len(data.pool), NO_ANSWER)
    for index, name in answers["unlabeled"].items():
        pool_answers[index] = UNKNOWN if name is None else numbers[name]
    answered = np.flatnonzero(pool_answers >= 0)
    kept = _renumbered(data.labeled, own, numbers)
    images = joined(kept.images, data.pool.subset(answered))
    labeled = LabeledSet(images, np.concatenate([kept.labels, pool_answers[answered]]), group_numbers(images))
    held_out = _names(data.validation, data.classes, answers["validation"])
    tested = _names(task.test, data.classes, {}) if task.test else []

    warnings += _slips(sorted(taught - set(known)), known)
    for name in sorted({*known, *held_out, *tested} - {None} - taught, key=str):
        scored = held_out.count(name) + tested.count(name)
        left_out = f", and its {scored:,} validation and test image(s) are left out" if scored else ""
        warnings.append(f"After --answers no labeled image is a {name!r}, so that is no class{left_out}.")
    _log(answers, own, data, sorted(taught - set(known)), warnings)
    training = TrainingData(
        tuple(classes),
        labeled,
        data.pool,
        _renumbered(data.validation, held_out, numbers),
        pool_answers if answers["unlabeled"] else None,
    )
    if data.validation and not training.validation:
        raise ToorError("After --answers no validation image is left. Give --validation some of each class.")
    test = (_renumbered(task.test, tested, numbers) or None) if task.test else None
    return dataclasses.replace(task, training=training, test=test, warnings=(*task.warnings, *warnings))


def gather_answers(
    task: Task, options: FileOptions, rules: DecodingRules, in_memory: AnswersInMemory | None = None
) -> tuple[dict[str, Answers], list[str]]:
    """The answers about the parts labeled, validation and unlabeled, and warnings of rows that were no use.

    Of two answers about one image, the later wins. The answers `in_memory` come after those of the files.
    """
    data = task.training
    parts = {"labeled": data.labeled.images, "validation": data.validation.images, "unlabeled": data.pool}
    index = ImageIndex(parts)
    answers: dict[str, Answers] = defaultdict(dict)
    warnings, blanks = [], options.blank_labels or ()
    sources = [
        (f"--answers={name}", read_answers(name, index, options.encoding, rules))
        for name in options.answers or ()
    ]
    if in_memory is not None:
        sources.append(("the answers given", rows_in_memory(in_memory, index)))
    for source, all_rows in sources:
        rows = [row for row in all_rows if row.label not in blanks]
        meanings = _meanings(source, rows, data.classes, rules)
        strays = [row for row in rows if not row.places]
        for row in rows:
            for part, number in row.places:
                answers[part][number] = meanings[row.label]
        if not rows and source.startswith("--"):
            warnings.append(f"{source} holds no answer. Fill in its column `label`.")
        elif strays and len(strays) == len(rows):
            raise ToorError(
                f"No row of {source} names a labeled or unlabeled image of this run: "
                f"{_listed(strays[:3])}. Give the same images as in the run that asked for these answers."
            )
        elif strays:
            warnings.append(
                f"In {source}, left out {len(strays):,} row(s) that match no single labeled or "
                f"unlabeled image: {_listed(strays)}."
            )
    return answers, warnings


def _meanings(
    source: str, rows: Sequence[AnswerRow], classes: Sequence[str], rules: DecodingRules
) -> dict[str, str | None]:
    meanings: dict[str, str | None] = {}
    for row in (row for row in rows if row.label not in meanings):
        try:
            name = meanings[row.label] = meaning(row.label, classes, rules.restores_dates)
        except ToorError as error:
            raise ToorError(f"In {source}, line {row.line}: {error}") from error
        if name not in (None, row.label):
            _LOG.info("In %s, the label %r is taken for the class %r.", source, row.label, name)
    return meanings


def _listed(rows: Sequence[AnswerRow]) -> str:
    more = f"; and {len(rows) - _ROWS_NAMED:,} more" if len(rows) > _ROWS_NAMED else ""
    return "; ".join(f"line {row.line}, {row.written}" for row in rows[:_ROWS_NAMED]) + more


def _names(labeled: LabeledSet, classes: Sequence[str], corrections: Answers) -> list[str | None]:
    return [corrections.get(number, classes[label]) for number, label in enumerate(labeled.labels)]


def _renumbered(labeled: LabeledSet, names: Sequence[str | None], numbers: Mapping[str, int]) -> LabeledSet:
    """Without the images whose class is not in `numbers`."""
    labels = np.array([-1 if name is None else numbers.get(name, -1) for name in names], labeled.labels.dtype)
    return dataclasses.replace(labeled, labels=labels).subset(np.flatnonzero(labels >= 0))


def _slips(new: Sequence[str], known: Collection[str]) -> list[str]:
    return [
        f"--answers adds the class {name!r}, which is one slip away from {near!r}. "
        "If they are the same, correct the answer."
        for index, name in enumerate(new)
        for near in (*known, *new[:index], unknown_word(known))
        if is_slip(name, near)
    ]


def _log(
    answers: Mapping[str, Answers],
    own: Sequence[str | None],
    data: TrainingData,
    new: Sequence[str],
    warnings: Sequence[str],
) -> None:
    unknown = list(answers["unlabeled"].values()).count(None)
    corrected = sum(name != data.classes[label] for name, label in zip(own, data.labeled.labels, strict=True))
    _LOG.info(
        "Answers: %d pool image(s) labeled, %d unknown, %d label(s) corrected%s.",
        *(len(answers["unlabeled"]) - unknown, unknown, corrected, f"; new: {', '.join(new)}" if new else ""),
    )
    for warning in warnings:
        _LOG.warning("%s", warning)
