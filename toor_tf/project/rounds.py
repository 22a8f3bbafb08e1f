"""A round of checks: a random order of some pool images, with the odds that weigh each check back.

Each image draws an exponential waiting time at a rate of its own, and the images are listed by that time. Any
first rows are then a bottom-k sample (Cohen and Kaplan, 2007), whose inclusion probabilities are known.

The draw freezes the images that can be drawn, the model's ranking of them, and their order. An image that has
been answered elsewhere by the time its turn comes is not passed over: that answer is its check. So the checks
are always the first rows of one random order, whatever the model has learnt from them.
"""

import dataclasses
import io
import zlib
from collections.abc import Mapping
from typing import Self

import numpy as np

from toor_tf.inputs.task import UNKNOWN
from toor_tf.project.catalogue import Fingerprints
from toor_tf.project.labels import Labels

_MAX_CHECKS = 3200  # Rows. A hundred screenfuls are more than anyone answers.
_RANK_OFFSET = 60  # Images. A class draws by 1 / (rank + this), so its first few don't take all its checks.
_BLIND_SHARE = 0.2  # Of the odds, spread evenly, so that what the model overlooks is met too.
_EXAMPLES = 25  # Of each class, by which it is recognised after a rename or a merge.


@dataclasses.dataclass(frozen=True, eq=False)
class Round:
    """A target is a class or, in the last place, any of the classes."""

    population: np.ndarray  # [2, images]: the fingerprints of those that could be drawn.
    ranks: np.ndarray  # [images, targets]: from 0, the found ones first.
    found: np.ndarray  # [targets]: how many of them the model gave to each.
    rows: np.ndarray  # Places in the population, in the order of the checks.
    rates: np.ndarray  # [rows].
    times: np.ndarray  # [rows + 1], rising. The last is infinite if every image is listed.
    asked_again: np.ndarray  # [rows]: answered unknown before, but before the newest class was added too.
    classes: np.ndarray  # Their names at the time.
    examples: np.ndarray  # [2, examples]: the fingerprints of some labeled and answered images,
    example_targets: np.ndarray  # and their classes at the time.
    drawn_at: np.ndarray  # A moment. This and the next are scalars.
    num_answers: np.ndarray

    def inclusion_probabilities(self, rows: int) -> np.ndarray:
        """Of each of the first `rows` images, given the other images' times."""
        return -np.expm1(-self.rates[:rows] * self.times[rows])

    def ranking(self, targets: list[int]) -> tuple[np.ndarray, int]:
        """The population's ranks for these targets together, and how many images the model found."""
        if len(targets) <= 1:
            target = targets[0] if targets else -1
            return self.ranks[:, target], int(self.found[target])
        beyond_cut = (self.ranks[:, targets] - self.found[targets]).min(1)
        return np.argsort(np.argsort(beyond_cut, kind="stable")), int((beyond_cut < 0).sum())

    def is_same(self, other: "Round") -> bool:
        return np.array_equal(self.times, other.times) and np.array_equal(self.population, other.population)

    def to_arrays(self, prefix: str = "") -> dict[str, np.ndarray]:
        return {prefix + name: array for name, array in vars(self).items()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray], prefix: str = "") -> Self:
        return cls(*(arrays[prefix + field.name] for field in dataclasses.fields(cls)))

    def to_bytes(self) -> bytes:
        np.savez(buffer := io.BytesIO(), allow_pickle=False, **self.to_arrays())
        return buffer.getvalue()

    @classmethod
    def from_bytes(cls, content: bytes) -> Self:
        with np.load(io.BytesIO(content)) as arrays:
            return cls.from_arrays(arrays)


def _ranks(found: np.ndarray, membership: np.ndarray) -> np.ndarray:
    """Each image's place in each target's ranking. `membership` orders those on either side of a cut."""
    size, num_classes = membership.shape
    ranks = np.empty((size, num_classes + 1), np.int32)
    for target in range(num_classes + 1):
        is_class = target < num_classes
        inside = found == target if is_class else found >= 0
        score = membership[:, target] if is_class else membership.sum(1)
        ranks[np.lexsort((-score, ~inside)), target] = np.arange(size)
    return ranks


def examples_among(labels: np.ndarray) -> np.ndarray:
    """The first few images of each class."""
    return np.concatenate(
        [
            labels[:0],
            *(np.flatnonzero(labels == label)[:_EXAMPLES] for label in np.unique(labels[labels >= 0])),
        ]
    ).astype(int)


def draw_round(
    images: np.ndarray,
    labels: Labels,
    found: np.ndarray,
    membership: np.ndarray,
    fingerprints: Fingerprints,
    *,
    moment: int,
    seed: int,
) -> Round:
    """Draws the order of some pool `images`.

    Args:
        images: Their numbers, rising.
        labels: The answers so far.
        found: For each pool image the model's class, or a negative number.
        membership: [pool images, classes]: the probability of each class.
        fingerprints: Of the catalogue.
        moment: Later than every answer so far.
        seed: The run's.
    """
    size, num_classes, found = len(images), len(labels.classes), found[images]
    ranks, by_rank = _ranks(found, membership[images]), 1 / (np.arange(size) + _RANK_OFFSET)
    rates = np.full(size, _BLIND_SHARE / max(size, 1))
    for target in range(num_classes):
        rates += (1 - _BLIND_SHARE) / num_classes * by_rank[ranks[:, target]] / by_rank.sum()
    # A later round must not reuse the times: its answers and its model may stem from the shortest.
    state = zlib.crc32(images.astype(np.int64).tobytes() + fingerprints.digests[images].tobytes())
    times = np.random.default_rng([seed, state]).exponential(size=size) / rates
    order, examples = np.argsort(times), examples_among(labels.everything)
    rows, by_class = order[:_MAX_CHECKS], np.bincount(found[found >= 0], minlength=num_classes)
    return Round(
        population=np.stack(fingerprints.take(images)),
        ranks=ranks,
        found=np.append(by_class, by_class.sum()),
        rows=rows,
        rates=rates[rows],
        times=np.append(times[order[: _MAX_CHECKS + 1]], np.inf)[: len(rows) + 1],
        asked_again=labels.pool[images[rows]] == UNKNOWN,
        classes=np.array(labels.classes),
        examples=np.stack(fingerprints.take(examples)),
        example_targets=labels.everything[examples],
        drawn_at=np.array(moment),
        num_answers=np.array(labels.num_answers + labels.num_archived),
    )
