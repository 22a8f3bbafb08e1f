"""What people have said of each image, by the rules of `train --answers`."""

import dataclasses
import functools
from collections.abc import Mapping

import numpy as np

from toor_tf.errors import ToorError, suggestion
from toor_tf.inputs.answer_words import NO_ANSWER, UNKNOWN, unknown_word
from toor_tf.inputs.task import LabeledSet
from toor_tf.labeling.catalogue import Catalogue


@dataclasses.dataclass(frozen=True, eq=False)
class Labels:
    """The labels and answers at one moment. Arrays of them hold a class, UNKNOWN or NO_ANSWER."""

    classes: tuple[str, ...]  # Sorted, as a run has them.
    by_age: tuple[
        str, ...
    ]  # The same names in the order of their first images, which a new one never shifts.
    unknown: str  # The answer that means none of the classes.
    given: np.ndarray  # For each pool image.
    pool: np.ndarray  # The same, with each answer spread to the image's exact copies.
    own: np.ndarray  # For each of the user's labeled images, with its correction. UNKNOWN leaves it out.
    validation: np.ndarray  # Likewise for the validation images.
    given_at: np.ndarray  # For each entry of `pool`, the moment of the answer, or 0 if that is not known.
    added_at: np.ndarray  # For each class, the moment of its first image.
    num_strays: int  # Rows of the answers file that match no image.

    @functools.cached_property
    def num_answers(self) -> int:
        return int(np.count_nonzero(self.given != NO_ANSWER))

    @functools.cached_property
    def everything(self) -> np.ndarray:
        """For each image of the catalogue."""
        return np.append(self.pool, self.own)

    def name(self, label: int) -> str | None:
        """A class's name, the word for unknown, or None for NO_ANSWER."""
        return None if label == NO_ANSWER else self.unknown if label == UNKNOWN else self.classes[label]

    def number_of(self, name: str) -> int:
        if name not in self.classes:
            raise ToorError(f"There is no class {name!r}.{suggestion(str(name), self.classes)}")
        return self.classes.index(name)

    def unknown_before(self, label: int) -> np.ndarray:
        """Which pool images were answered unknown before this class was added, and so may be of it."""
        return (self.pool == UNKNOWN) & (self.given_at < self.added_at[label])


def read_labels(
    meanings: Mapping[str, str | None],
    moments: Mapping[str, int],
    catalogue: Catalogue,
    copies: np.ndarray,
) -> Labels:
    """From each answered key's class, or None for unknown, and the moment at which that was given."""
    data = catalogue.data
    names: dict[str, dict[int, str | None]] = {
        "labeled": _names_of(data.labeled, data.classes),
        "validation": _names_of(data.validation, data.classes),
        "unlabeled": {},
    }
    given_at, num_strays = np.zeros(catalogue.pool_size, np.int64), 0
    for key, name in meanings.items():
        places = catalogue.index.by_path.get(key, ())
        num_strays += not places
        for part, row in places:
            names[part][row] = name
            if part == "unlabeled":
                given_at[row] = moments.get(key, 0)

    taught = (*names["labeled"].values(), *names["unlabeled"].values())
    by_age = tuple(name for name in dict.fromkeys(taught) if name is not None)
    classes = tuple(sorted(by_age))
    numbers: dict[str | None, int] = {name: number for number, name in enumerate(classes)}

    def array(part: str, size: int) -> np.ndarray:
        labels = np.full(size, NO_ANSWER)
        labels[list(names[part])] = [numbers.get(name, UNKNOWN) for name in names[part].values()]
        return labels

    given, own = array("unlabeled", catalogue.pool_size), array("labeled", len(data.labeled))
    answered = np.flatnonzero(given != NO_ANSWER)
    speaker = np.arange(len(given))  # For the first of some copies, the one whose answer counts for all.
    speaker[copies[answered]] = answered
    added_at = np.full(len(classes), np.iinfo(np.int64).max)
    np.minimum.at(added_at, given[given >= 0], given_at[given >= 0])
    added_at[own[own >= 0]] = 0
    return Labels(
        classes=classes,
        by_age=by_age,
        unknown=unknown_word((*data.classes, *classes)),
        given=given,
        pool=given[speaker[copies]],
        own=own,
        validation=array("validation", len(data.validation)),
        given_at=given_at[speaker[copies]],
        added_at=added_at,
        num_strays=num_strays,
    )


def _names_of(labeled: LabeledSet, classes: tuple[str, ...]) -> dict[int, str | None]:
    return {row: classes[label] for row, label in enumerate(labeled.labels.tolist())}
