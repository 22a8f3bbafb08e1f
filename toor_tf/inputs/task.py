"""A learning task: its four sets of images, and what training may see of them."""

import dataclasses
import hashlib
import json
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from toor_tf.inputs.images.image_set import ImageSet

# In an array of answers, which otherwise holds class numbers.
NO_ANSWER = -1
UNKNOWN = -2

_UNKNOWN, _UNKNOWN_BESIDE_SUCH_A_CLASS = "unknown", "(unknown)"


def unknown_word(classes: Iterable[str]) -> str:
    """The answer that means none of `classes`."""
    taken = any(name.casefold() == _UNKNOWN for name in classes)
    return _UNKNOWN_BESIDE_SUCH_A_CLASS if taken else _UNKNOWN


NAMES = "images' names"  # A part of a task's fingerprint.


@dataclasses.dataclass(frozen=True)
class LabeledSet:
    images: ImageSet
    labels: np.ndarray  # Indices into the classes.
    # Images with one number come from one source, and are held out together. None if each stands alone.
    groups: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.labels)

    def subset(self, indices: np.ndarray) -> "LabeledSet":
        groups = None if self.groups is None else self.groups[indices]
        return LabeledSet(self.images.subset(indices), self.labels[indices], groups)

    def digest(self) -> str:
        return _digest(self.images.digests(), self.labels.astype(np.int64))


class Archived(NamedTuple):
    """Answered photos that have left the pool. Only a frozen backbone's solver can learn from them."""

    embeddings: np.ndarray
    answers: np.ndarray  # A class or UNKNOWN.
    photos: np.ndarray  # A number that stands for each.


@dataclasses.dataclass(frozen=True, eq=False)
class WordScores:
    """How well a text fits each of some photos, by a model of text and images. No backbone changes it."""

    contents: np.ndarray  # Of those photos, as `ImageSet.contents` gives them.
    scores: np.ndarray
    pool_size: int  # At the time.

    def to_bytes(self) -> bytes:
        """Projects store this, so it must never change."""
        return np.append(np.uint64(self.pool_size), self.contents).astype("<u8").tobytes() + (
            self.scores.astype("<f4").tobytes()
        )

    @classmethod
    def from_bytes(cls, content: bytes) -> Self:
        count = (len(content) - 8) // 12
        numbers = np.frombuffer(content, "<u8", 1 + count)
        return cls(numbers[1:], np.frombuffer(content, "<f4", count, numbers.nbytes), int(numbers[0]))


@dataclasses.dataclass(frozen=True)
class TrainingData:
    """All that a method may see. The test set and the pool's true classes are not in it."""

    classes: tuple[str, ...]
    labeled: LabeledSet
    pool: ImageSet
    validation: LabeledSet
    # Per pool image: the class that the user's answers gave it, NO_ANSWER or UNKNOWN. An image with a
    # class stays in the pool, and a copy of it follows the user's own images in `labeled`.
    answers: np.ndarray | None = None
    archived: Archived | None = None
    class_ages: tuple[int, ...] | None = (
        None  # An order that no rename changes, if it is not that of `classes`.
    )
    words: tuple[WordScores | None, ...] | None = None  # For each class, of its name or its description.

    @property
    def own_labeled(self) -> LabeledSet:
        """Without the answered images, which are no random sample."""
        answered = 0 if self.answers is None else int(np.sum(self.answers >= 0))
        return self.labeled.subset(np.arange(len(self.labeled) - answered))


@dataclasses.dataclass(frozen=True)
class Task:
    training: TrainingData
    test: LabeledSet | None = None
    pool_truth: Sequence[str] | None = None  # For scoring only. Empty text where it is not known.
    warnings: tuple[str, ...] = ()
    skipped: Sequence[tuple[str, str]] = ()  # Path and reason.
    # What else the pool's manifests say, such as the site or the date: each column's cell for each image.
    pool_columns: Mapping[str, Sequence[str]] = dataclasses.field(default_factory=dict)
    validates_on_labels: bool = False  # Whether the validation images were held out of the user's labels.

    def truly_known(self) -> np.ndarray | None:
        """Per pool image: 1 if its true class is a known one, 0 if not, NaN if nobody said."""
        if self.pool_truth is None or not any(self.pool_truth):
            return None
        known = set(self.training.classes)
        return np.array([name in known if name else np.nan for name in self.pool_truth], np.float32)

    def fingerprint(self) -> dict[str, str]:
        """A digest of each part, to tell whether a run folder was made from the same data."""
        data = self.training
        said = [data.answers, *(data.archived or ())[1:], data.class_ages]
        arrays = [np.asarray(each, np.int64) for each in said if each is not None]
        answers = {"answers": _digest(*arrays)} if arrays else {}
        if any(data.words or ()):
            words = (np.frombuffer(each.to_bytes() if each else b"-", np.uint8) for each in data.words or ())
            answers["words"] = _digest(*words)
        # A run's tables name the images, so those of a finished run go stale when a file is renamed.
        names = [list(data.pool.names), list(data.own_labeled.images.names), self.pool_columns]
        return answers | {
            NAMES: hashlib.sha256(ascii(names).encode()).hexdigest()[:16],
            "class names": hashlib.sha256(json.dumps(data.classes).encode()).hexdigest()[:16],
            "labeled images": data.labeled.digest(),
            "unlabeled images": _digest(data.pool.digests()),
            "validation images": data.validation.digest(),
            "test images": self.test.digest() if self.test else "",
        }

    def describe(self) -> str:
        data = self.training
        counts = Counter(data.labeled.labels.tolist()).values() or [0]
        each = f"{min(counts)}" if min(counts) == max(counts) else f"{min(counts)} to {max(counts)}"
        pool = f"{len(data.pool):,}"
        if (known := self.truly_known()) is not None:
            pool += f" ({np.sum(known == 1):,} of known classes, {np.sum(known == 0):,} of unknown)"
        more = ", ..." if len(data.classes) > 12 else ""
        lines = {
            "classes": f"{len(data.classes)}: {', '.join(data.classes[:12])}{more}",
            "labeled": f"{len(data.labeled):,} ({each} a class)",
            "pool": pool,
            "validation": f"{len(data.validation):,}" if data.validation else "by cross-validation",
            "test": f"{len(self.test):,}" if self.test else "none",
        }
        return "\n".join(f"  {name:<11}{text}" for name, text in lines.items())


def _digest(*arrays: np.ndarray) -> str:
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()[:16]
