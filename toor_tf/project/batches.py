"""The rounds of checks, laid over the pool as it is now. Each is of one batch of photos.

A round stays a valid sample of those of its photos that are still in the pool, since which photos leave does
not depend on the random order.
"""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from toor_tf.inputs.task import NO_ANSWER, UNKNOWN
from toor_tf.project.labels import Labels
from toor_tf.project.rounds import Round


@dataclasses.dataclass(frozen=True, eq=False)
class Batch:
    round: Round
    photos: np.ndarray  # For each of the population.
    images: np.ndarray  # Likewise its number in the pool, or -1 if it has left.
    examples: np.ndarray  # For each of the round's examples, its number in the catalogue or -1.

    @functools.cached_property
    def listed(self) -> np.ndarray:
        """The pool image of each row, or -1."""
        return self.images[self.round.rows]

    @functools.cached_property
    def heads(self) -> list[np.ndarray]:
        """For each class of the draw, the places in the population of its finds that are still here."""
        ranks, is_here = self.round.ranks, self.images >= 0
        return [
            np.flatnonzero((ranks[:, at] < size) & is_here) for at, size in enumerate(self.round.found[:-1])
        ]

    def answers(self, labels: Labels) -> np.ndarray:
        """For each row: a class, UNKNOWN, or NO_ANSWER if it is still to be checked or its photo has left."""
        said, is_old = labels.pool[self.listed], labels.given_at[self.listed] <= self.round.drawn_at
        is_void = (self.listed < 0) | (self.round.asked_again & (said == UNKNOWN) & is_old)
        return np.where(is_void, NO_ANSWER, said)

    def open_rows(self, labels: Labels, skipped: np.ndarray) -> np.ndarray:
        return np.flatnonzero(
            (self.answers(labels) == NO_ANSWER) & (self.listed >= 0) & ~skipped[self.listed]
        )

    def sample(self, labels: Labels, skipped: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows above the first open one whose photos are here, and one over the odds of each."""
        end = int(self.open_rows(labels, skipped).min(initial=len(self.listed)))
        rows = np.flatnonzero(self.listed[:end] >= 0)
        return rows, 1 / self.round.inclusion_probabilities(end)[rows]

    def targets_of(self, label: int, labels: Labels) -> list[int]:
        """The classes of the draw that a present one stems from: several after a merge, none if it is new."""
        now = np.append(labels.everything, NO_ANSWER)[self.examples]
        targets = []
        for target, name in enumerate(self.round.classes.tolist()):
            heirs = now[(self.round.example_targets == target) & (now >= 0)]
            if np.bincount(heirs).argmax() == label if len(heirs) else name == labels.classes[label]:
                targets.append(target)
        return targets


def in_turns(
    batches: Sequence[Batch], labels: Labels, skipped: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """All rows in the order of the checks: each one's image, its photo, and whether it is still open.

    The batches take turns, so that each comes to have checks in proportion to its size. Exact copies are
    listed once.
    """
    columns, turns = [np.zeros((3, 0), int)], [np.zeros(0)]
    for batch in batches:
        rows = np.flatnonzero(batch.listed >= 0)
        is_open = np.isin(rows, batch.open_rows(labels, skipped))
        columns.append(np.stack([batch.listed[rows], batch.photos[batch.round.rows[rows]], is_open]))
        turns.append(np.arange(len(rows)) / max(int(np.sum(batch.images >= 0)), 1))
    images, photos, is_open = np.hstack(columns)[:, np.argsort(np.concatenate(turns), kind="stable")]
    first = np.sort(np.unique(photos, return_index=True)[1])
    return images[first], photos[first], is_open[first] > 0
