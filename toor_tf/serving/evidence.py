"""A fair sample of a model's verdicts, and the precision and recall that it shows at any cut.

Each figure is a share A / (A + B) of two weighted counts. A count is given the gamma distribution with its
mean and variance, and the side that speaks against a bound gets one imagined image more, as heavy as any
that could lie there (Fay and Feuer, 1997). That image keeps the bound honest about the tail of a ranking,
where few checks stand for many images. With equal weights the bounds are exactly Clopper and Pearson's.
"""

import dataclasses
import functools
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
from scipy.special import betaincinv

from toor_tf.frozen.solver.decision import Verdicts
from toor_tf.inputs.task import UNKNOWN
from toor_tf.storage.formats import open_arrays, write_arrays

EVIDENCE_FILE = "evidence.npz"
CHECKS, TEST, VALIDATION = "checks", "test images", "validation images"
_TAIL = 0.025  # On each side of a 95% interval.


class Count(NamedTuple):
    """A sum of weights, at each of some cuts."""

    total: np.ndarray
    variance: np.ndarray

    def plus(self, other: "Count") -> "Count":
        return Count(self.total + other.total, self.variance + other.variance)


class Share(NamedTuple):
    """What a sample says of A / (A + B), at each of some cuts."""

    hits: Count  # A.
    misses: Count  # B.
    open_hits: Count  # Skipped checks that may belong to A,
    open_misses: Count  # and to B.
    heaviest_hit: np.ndarray  # The weight of the imagined image on each side.
    heaviest_miss: np.ndarray

    @property
    def value(self) -> np.ndarray:
        """NaN where there is nothing to divide by."""
        with np.errstate(invalid="ignore"):
            return self.hits.total / (self.hits.total + self.misses.total)

    def low(self, tail: float = _TAIL, times: float = 1.0) -> np.ndarray:
        """With `times`, the bound that a sample so many times as large would give, if it went alike."""
        return _lower_bound(self.hits, self.misses.plus(self.open_misses), self.heaviest_miss, tail, times)

    def high(self, tail: float = _TAIL) -> np.ndarray:
        return 1 - _lower_bound(self.misses, self.hits.plus(self.open_hits), self.heaviest_hit, tail, 1.0)


def _lower_bound(ours: Count, theirs: Count, imagined: np.ndarray, tail: float, times: float) -> np.ndarray:
    theirs = theirs.plus(Count(imagined / times, imagined**2 / times))
    with np.errstate(invalid="ignore", divide="ignore"):
        our_scale, their_scale = (count.variance / count.total / times for count in (ours, theirs))
        share = betaincinv(ours.total / our_scale, theirs.total / their_scale, tail)
        bound = our_scale * share / (our_scale * share + their_scale * (1 - share))
    return np.where(ours.total > 0, bound, 0.0)


@dataclasses.dataclass(frozen=True, eq=False)
class Evidence:
    """Images whose class a person gave, with the verdicts of a model that had not seen those answers.

    A *target* is a class's number, or None for the known images: those of any class, whichever the model
    takes them for.
    """

    kind: str  # CHECKS, TEST or VALIDATION.
    size: int  # How many of those there are. Other answers may stand beside checks, each for itself alone.
    classes: Sequence[str]
    known_score: np.ndarray
    predicted: np.ndarray  # The likeliest class.
    truth: np.ndarray  # A class or UNKNOWN.
    left_open: np.ndarray  # [images, classes]: whether an UNKNOWN may yet be of the class, as after a skip.
    weights: np.ndarray  # How many images each stands for.
    groups: np.ndarray  # Images with one number may be right or wrong together, and so count as one.

    @classmethod
    def of_set(
        cls,
        kind: str,
        classes: Sequence[str],
        verdicts: Verdicts,
        truth: np.ndarray,
        groups: np.ndarray | None,
    ) -> Self:
        """A test or validation set, in which all images weigh the same."""
        size = len(truth)
        return cls(
            kind,
            size,
            tuple(classes),
            verdicts.known_score,
            verdicts.predicted,
            truth,
            np.zeros((size, len(classes)), bool),
            np.ones(size),
            np.arange(size) if groups is None else groups,
        )

    def __str__(self) -> str:
        return f"{self.size:,} {self.kind}"

    @property
    def sees_other_things(self) -> bool:
        """Checks meet whatever the pool holds. A set of the classes alone flatters the precision."""
        return self.kind == CHECKS or bool(np.any(self.truth == UNKNOWN))

    def members(self, target: int | None) -> np.ndarray:
        return self.truth >= 0 if target is None else self.truth == target

    def undecided(self, target: int | None) -> np.ndarray:
        return np.asarray(self.left_open.any(1)) if target is None else self.left_open[:, target]

    def precision(self, target: int | None, cuts: np.ndarray) -> Share:
        """The share of the images above each cut that belong to the target."""
        members, undecided, claimed = self.members(target), self.undecided(target), self._claimed(target)
        right, wrong, unsure = (
            self._split(chosen, claimed, cuts)[0] for chosen in (members, ~members & ~undecided, undecided)
        )
        heaviest = self._heaviest_found(claimed, cuts)
        return Share(right, wrong, unsure, unsure, heaviest, heaviest)

    def recall(self, target: int | None, cuts: np.ndarray) -> Share:
        """The share of the target's images that are found at each cut. One that is lost may lie anywhere."""
        claimed = self._claimed(target)
        return Share(
            *self._split(self.members(target), claimed, cuts),
            *self._split(self.undecided(target), claimed, cuts),
            self._heaviest_found(claimed, cuts),
            np.full(len(cuts), self._group_weights.max()),
        )

    def _claimed(self, target: int | None) -> np.ndarray:
        """The images that would be found as the target if their score passed the cut."""
        return np.ones(len(self.truth), bool) if target is None else self.predicted == target

    @functools.cached_property
    def _group_weights(self) -> np.ndarray:
        """For each image, the weight of all in its group that have its class."""
        units = np.unique(np.stack([self.groups, self.truth]), axis=1, return_inverse=True)[1].ravel()
        return np.bincount(units, self.weights)[units]

    def _by_score(self, chosen: np.ndarray, cuts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The chosen images from the highest score down, and how many of them lie above each cut."""
        images = np.flatnonzero(chosen)
        images = images[np.argsort(-self.known_score[images], kind="stable")]
        return images, np.searchsorted(-self.known_score[images], -np.asarray(cuts, np.float32))

    def _split(self, chosen: np.ndarray, claimed: np.ndarray, cuts: np.ndarray) -> tuple[Count, Count]:
        """Of the chosen images, those that are found at each cut, and the others."""
        (images, above), terms = self._by_score(chosen & claimed, cuts), self._terms
        ordered = terms[:, images]
        from_top, from_bottom = (
            np.pad(each.cumsum(1), ((0, 0), (1, 0))) for each in (ordered, ordered[:, ::-1])
        )
        lost = from_bottom[:, len(images) - above] + terms[:, chosen & ~claimed].sum(1, keepdims=True)
        return Count(*from_top[:, above]), Count(*lost)

    @functools.cached_property
    def _terms(self) -> np.ndarray:
        """What each image adds to a count's total, and to its variance."""
        return np.stack([self.weights, self.weights * self._group_weights])

    def _heaviest_found(self, claimed: np.ndarray, cuts: np.ndarray) -> np.ndarray:
        """Where no image of the sample is found, the heaviest of all."""
        images, above = self._by_score(claimed, cuts)
        return np.append(self._group_weights.max(), np.maximum.accumulate(self._group_weights[images]))[above]

    def save(self, folder: Path) -> None:
        """Into a run folder, or among an export's assets."""
        fields = dataclasses.fields(self)
        write_arrays(folder / EVIDENCE_FILE, {field.name: getattr(self, field.name) for field in fields})

    @classmethod
    def load(cls, folder: Path) -> Self | None:
        """None for a model that has none."""
        if not (folder / EVIDENCE_FILE).exists():
            return None
        with open_arrays(folder / EVIDENCE_FILE) as stored:
            kind, size, classes, *arrays = (stored[field.name] for field in dataclasses.fields(cls))
            return cls(str(kind), int(size), tuple(classes.tolist()), *arrays)
