"""What people have said of each image at one moment, and the task that follows from it."""

import dataclasses
import functools
import hashlib
import logging
from collections.abc import Mapping, Sequence

import numpy as np

from toor_tf.errors import ToorError, suggestion
from toor_tf.inputs.images.image_set import joined
from toor_tf.inputs.sources.duplicates import without_seen_images
from toor_tf.inputs.sources.groups import group_numbers
from toor_tf.inputs.task import NO_ANSWER, UNKNOWN, Archived, LabeledSet, Task, TrainingData, WordScores

_LOG = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True, eq=False)
class Labels:
    """Its arrays hold a class's place in `classes`, UNKNOWN or NO_ANSWER, unless they say otherwise."""

    classes: tuple[str, ...]  # Sorted, as a run has them.
    keys: Mapping[str, int]  # Each class's lasting number, for its key and its colour.
    unknown: str  # The answer that means none of the classes.
    given: np.ndarray  # For each pool image. Of exact copies, only the first has the answer.
    pool: np.ndarray  # The same, with the answer on every copy.
    own: np.ndarray  # For each of the user's labeled images, with its correction. UNKNOWN leaves it out.
    validation: np.ndarray  # Likewise for the validation images.
    given_at: np.ndarray  # For each pool image the moment of its answer, or 0.
    added_at: np.ndarray  # For each class, the moment at which it became one.
    # The answered photos that have left the pool: their ids, and their answers.
    archived_photos: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(0, int))
    archived: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(0, int))
    descriptions: Mapping[str, str] = dataclasses.field(default_factory=dict)  # Of the classes that have one.
    words: Mapping[str, WordScores] = dataclasses.field(default_factory=dict)  # Of those that words teach.
    # Classes with no photo and no words. They are not among `classes`, since nothing could find them.
    waiting: tuple[str, ...] = ()

    @functools.cached_property
    def num_answers(self) -> int:
        """About the pool as it is now."""
        return int(np.count_nonzero(self.given != NO_ANSWER))

    @property
    def num_archived(self) -> int:
        return len(self.archived)

    @functools.cached_property
    def by_age(self) -> tuple[str, ...]:
        return tuple(sorted(self.classes, key=self.keys.__getitem__))

    @functools.cached_property
    def everything(self) -> np.ndarray:
        """For each image of the catalogue."""
        return np.append(self.pool, self.own)

    @property
    def all_classes(self) -> tuple[str, ...]:
        return tuple(sorted((*self.classes, *self.waiting)))

    @functools.cached_property
    def without_photos(self) -> set[str]:
        used = np.concatenate([self.everything, self.archived])
        return set(self.all_classes) - {self.classes[label] for label in np.unique(used[used >= 0])}

    def text_of(self, name: str) -> str:
        """The words that stand for a class."""
        return self.descriptions.get(name, name)

    def words_of(self, classes: Sequence[str]) -> tuple[WordScores | None, ...] | None:
        return tuple(map(self.words.get, classes)) if self.words else None

    def name(self, label: int) -> str | None:
        """A class's name, the word for unknown, or None for NO_ANSWER."""
        return None if label == NO_ANSWER else self.unknown if label == UNKNOWN else self.classes[label]

    def check_class(self, name: str) -> None:
        if name not in self.all_classes:
            raise ToorError(f"There is no class {name!r}.{suggestion(str(name), self.all_classes)}")

    def number_of(self, name: str) -> int:
        if name not in self.classes:
            self.check_class(name)
            raise ToorError(f"No image is known of {name!r} yet. Answer one with it, or turn words on.")
        return self.classes.index(name)

    def unknown_before(self, label: int) -> np.ndarray:
        """Which pool images were answered unknown before this class was added, and so may be of it."""
        return (self.pool == UNKNOWN) & (self.given_at < self.added_at[label])

    def ages(self, classes: Sequence[str]) -> tuple[int, ...]:
        """Each class's rank by its lasting number, which unlike its place in `classes` no rename changes."""
        return tuple(np.argsort(np.argsort([self.keys[name] for name in classes])).tolist())


def with_answers(
    task: Task, labels: Labels, archived: Archived | None, renames: Mapping[str, str], fewest_classes: int
) -> Task:
    """The task as training sees it. `archived` has those of `labels.archived` that can teach."""
    data = task.training
    teaching = np.concatenate([labels.own, labels.given, archived.answers if archived else labels.own[:0]])
    taught = {labels.classes[label] for label in np.unique(teaching[teaching >= 0]).tolist()}
    taught |= labels.words.keys()
    if len(taught) < fewest_classes:
        raise ToorError(
            f"After --answers, {len(taught)} class(es) have a labeled image. A classifier needs at least two."
            if taught
            else "No image has a class yet. Give --labeled, or name some pool images' class in --answers."
            + " To find the classes by their names, give --words." * bool(labels.waiting)
        )
    classes = [name for name in data.classes if name in taught] + sorted(taught - set(data.classes))
    if list(data.classes) == sorted(data.classes):  # A named data set has an order of its own.
        classes.sort()
    numbers = {name: number for number, name in enumerate(classes)}
    # Indexed by a label, of which UNKNOWN and NO_ANSWER count from the end.
    renumbered = np.array([*(numbers.get(name, NO_ANSWER) for name in labels.classes), UNKNOWN, NO_ANSWER])

    answers, kept = renumbered[labels.given], _relabeled(data.labeled, renumbered[labels.own])
    answered = np.flatnonzero(answers >= 0)
    images = joined(kept.images, data.pool.subset(answered))
    labeled = LabeledSet(images, np.concatenate([kept.labels, answers[answered]]), group_numbers(images))
    validation = _relabeled(data.validation, renumbered[labels.validation])
    if data.validation and not validation:
        raise ToorError("After --answers no validation image is left. Give --validation some of each class.")

    warnings, test = [], task.test
    for name in sorted({renames.get(name, name) for name in data.classes} - taught):
        warnings.append(
            f"After --answers no labeled image is a {name!r}, so that is no class, and its validation and "
            "test images are left out."
        )
    if test:
        tested = np.array([numbers.get(renames.get(name, name), NO_ANSWER) for name in data.classes])[
            test.labels
        ]
        test = _relabeled(test, tested) or None
    _LOG.info(
        "Answers: %s pool image(s) labeled, %s unknown%s.",
        *(f"{len(answered):,}", f"{np.sum(answers == UNKNOWN):,}"),
        f", and {len(archived.answers):,} about photos that have left the pool" if archived else "",
    )
    for warning in warnings:
        _LOG.warning("%s", warning)
    ages = labels.ages(classes)
    training = TrainingData(
        tuple(classes),
        labeled,
        data.pool,
        validation,
        answers if labels.num_answers else None,
        archived and archived._replace(answers=renumbered[archived.answers]),
        None if list(ages) == sorted(ages) else ages,
        words=labels.words_of(classes),
    )
    task = dataclasses.replace(task, training=training, test=test, warnings=(*task.warnings, *warnings))
    return without_seen_images(task) if len(answered) else task


def _relabeled(labeled: LabeledSet, labels: np.ndarray) -> LabeledSet:
    """Without the images whose label is no class."""
    labels = labels.astype(labeled.labels.dtype)
    return dataclasses.replace(labeled, labels=labels).subset(np.flatnonzero(labels >= 0))


def name_digests(names: Sequence[str]) -> np.ndarray:
    return np.array([hashlib.blake2b(name.encode(), digest_size=8).digest() for name in names], "S8")
