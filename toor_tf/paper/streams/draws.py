"""Which images each step takes. It follows from the seed, the step and, for uneven draws, a verdict.

A verdict is a mask of the pool images that the method rejects as out of distribution.
"""

import functools
from typing import NamedTuple

import numpy as np

# Periods whose verdicts are held at once: this one, the next, and the last, which a chunk of steps
# that began in it still follows.
HELD_PERIODS = 3
_MOST_BOOST = 4  # A kept image's most draws, in times the even rate, or a few would fill every batch.


class Shuffle:
    """An endless run of seeded permutations of range(size), with random access."""

    def __init__(self, size: int, seed: list[int]) -> None:
        self._size = size
        self._epoch = functools.lru_cache(2)(
            lambda epoch: np.random.default_rng([*seed, epoch]).permutation(size)
        )

    def take(self, start: int, count: int) -> np.ndarray:
        size, end = self._size, start + count
        epochs = range(start // size, (end - 1) // size + 1)
        return np.concatenate([self._epoch(n)[max(start - n * size, 0) : end - n * size] for n in epochs])


class Drawn(NamedTuple):
    """The images drawn, with a row per step."""

    indices: np.ndarray
    weights: np.ndarray  # Importance weights, of mean 1, under which a batch stands for the whole pool.


class UnevenDraws:
    """Gives rejected images at most `rejected_share` of a batch. Both kinds keep at least one place.

    The run is cut into periods, each with a verdict that was fixed a period before it began. So a
    stream that reads ahead draws the same images however far it has read.
    """

    def __init__(self, size: int, batch: int, rejected_share: float, period: int, seed: int) -> None:
        self.period, self._batch, self._seed = period, batch, seed
        self._places = max(round(rejected_share * batch), 1)
        self.follow(np.zeros((HELD_PERIODS, size), bool))

    def follow(self, rejected: np.ndarray) -> None:
        """Row `number % HELD_PERIODS` says which images the period of that number counts as rejected."""

        @functools.lru_cache(HELD_PERIODS)
        def sides(number: int) -> list[tuple[np.ndarray, Shuffle]]:
            members = (np.flatnonzero(rejected[number % HELD_PERIODS] == side) for side in (False, True))
            return [(each, Shuffle(len(each), [self._seed, 6, number, n])) for n, each in enumerate(members)]

        self._sides = sides

    def take(self, first_step: int, steps: int) -> Drawn | None:
        """Draws by the verdict of the first step's period. None where even draws are as good."""
        number, start = divmod(first_step, self.period)
        sides = self._sides(number)
        kept, rejected = (len(members) for members, _ in sides)
        share = rejected / (kept + rejected)
        places = max(self._places, self._batch - _MOST_BOOST * self._batch * kept // (kept + rejected))
        if share * self._batch <= places:
            return None
        # Spread over the batch, so that each replica gets its part of them.
        is_rejected = np.diff(np.arange(self._batch + 1) * places // self._batch) > 0
        indices = np.empty((steps, self._batch), np.int64)
        for (members, order), columns in zip(sides, (~is_rejected, is_rejected), strict=True):
            count = int(columns.sum())
            indices[:, columns] = members[order.take(start * count, steps * count)].reshape(steps, count)
        weights = self._batch * np.where(is_rejected, share / places, (1 - share) / (self._batch - places))
        return Drawn(indices, np.tile(weights.astype(np.float32), (steps, 1)))
