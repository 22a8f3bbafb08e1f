"""Measures how far the pool and the labeled images extend, which gives the guard against all other images."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from toor_tf.frozen.solver.decision import Guard
from toor_tf.frozen.solver.projection import part_scales
from toor_tf.frozen.solver.vectors import Rows, first_copies, map_rows, one_hot, sample

_PROTOTYPES = 128  # For the pool, and at most as many again for labeled images that lie outside it.
_IMAGES_EACH, _FEWEST_PROTOTYPES = 4, 8  # A small pool gets fewer.
_REGIONS = 16  # Into which the prototypes are grouped. Frames of one track or one site mostly share a region.
_ROUNDS = 5  # Of k-means.
_LEAST_MARGIN, _MOST_MARGIN = 1.2, 1.4  # A radius is so many times the usual distance of a new image,
_COVERED, _SPARE = 0.99, 1.05  # or more, to hold this share of the measured images with some room to spare.
_BADLY_COVERED = 0.2  # A class with this share of its images outside the pool's radius gets its own.
_FEW = 1.5  # A radius from n images is 1 + _FEW / n times as wide, since they show less of what is usual.
_MOST_FITTED = 6000


class GuardedPool(NamedTuple):
    guard: Guard
    distance: np.ndarray  # Of each pool image.


@dataclasses.dataclass(frozen=True)
class PoolExtent:
    """What the guard needs of a pool. It depends on no label, so it is measured once."""

    guard: Guard  # With one radius.
    distance: np.ndarray  # Of each pool image.
    outliers: np.ndarray  # The embeddings of those that lie outside the radius, which a label may yet cover.

    @classmethod
    def of(cls, pool: Rows, fitted: np.ndarray, parts: tuple[int, ...] | None, seed: int) -> "PoolExtent":
        """The prototypes stand for the rows `fitted`, such as a sample of the pool."""
        guard = _fit_guard(fitted, parts or fitted.shape[1:], seed)
        return cls.measured(guard, map_rows(guard.distance, pool if len(pool) else fitted[:0]), pool)

    @classmethod
    def measured(cls, guard: Guard, distance: np.ndarray, pool: Rows) -> "PoolExtent":
        outside = np.flatnonzero(distance > guard.radii)
        return cls(guard, distance, pool[outside] if len(outside) else guard.prototypes[:0])

    @classmethod
    def without_index(
        cls, pool: Rows, labeled: np.ndarray, parts: tuple[int, ...] | None = None
    ) -> "PoolExtent":
        """For other embeddings of the images than those that their index was built from."""
        sets = (rows for rows in (pool, labeled) if len(rows))
        samples = [rows[sample(np.unique(first_copies(rows)), _MOST_FITTED, seed=0)] for rows in sets]
        return cls.of(pool, np.vstack(samples, dtype=np.float32), parts, seed=0)

    def taught(
        self, labeled: Sequence[tuple[np.ndarray, np.ndarray]], answers: np.ndarray, num_classes: int
    ) -> GuardedPool:
        """Extends the guard to every image that has a class.

        Args:
            labeled: Sets of images that are not in the pool: their embeddings, and their classes.
            answers: A class for each pool image. Here as there, a negative number is none.
            num_classes: The guard gets a radius for each.
        """
        guard, distance = self.guard, self.distance
        is_outside, answered = distance > guard.radii, answers >= 0
        classes, measured = [answers[answered]], [distance[answered]]
        far = [self.outliers[answered[is_outside]]]
        for embeddings, labels in labeled:
            own = map_rows(guard.distance, embeddings)
            classes.append(labels[labels >= 0])
            measured.append(own[labels >= 0])
            far.append(embeddings[(labels >= 0) & (own > guard.radii)])
        class_of, held_out = np.concatenate(classes), np.concatenate(measured)

        # Those that lie outside the pool get prototypes of their own.
        if (is_far := held_out > guard.radii).any():
            prototypes, distances = _clustered(guard.scaled(np.vstack(far)), _PROTOTYPES, seed=0)
            held_out[is_far] = np.minimum(held_out[is_far], _without_itself(distances))
            guard = dataclasses.replace(guard, prototypes=np.vstack([guard.prototypes, prototypes]))
            distance = distance.copy()
            distance[is_outside] = map_rows(guard.distance, self.outliers)

        # A class that the pool covers badly, such as a rare defect, may also vary more than the pool does.
        radii = np.full(num_classes, guard.radii[0])
        for label in np.unique(class_of):
            if is_far[class_of == label].mean() >= _BADLY_COVERED:
                of_class = held_out[class_of == label]
                radii[label] = max(radii[label], _radius(_LEAST_MARGIN * np.median(of_class), of_class))
        return GuardedPool(dataclasses.replace(guard, radii=radii), distance)


def _fit_guard(embeddings: np.ndarray, parts: tuple[int, ...], seed: int) -> Guard:
    mean, variance = embeddings.mean(0), embeddings.var(0)
    scale = part_scales(variance, parts).astype(np.float32)
    count = min(max(len(embeddings) // _IMAGES_EACH, _FEWEST_PROTOTYPES), _PROTOTYPES)
    prototypes, distances = _clustered((embeddings - mean) * scale, count, seed)
    if len(prototypes) < 2:  # Nothing shows how much the images may vary.
        return Guard(mean, scale, prototypes, np.full(1, np.finfo(np.float32).max))

    # Near copies would make any image look usual. So each is measured against the other regions only, as
    # if its own were a new site. A region counts once, however many images it has.
    nearest, regions = distances.argmin(1), _clustered(prototypes, _REGIONS, seed)[1].argmin(1)
    elsewhere = np.where(regions[nearest, None] == regions, np.inf, distances).min(1)
    usual = np.median([np.median(elsewhere[regions[nearest] == region]) for region in np.unique(regions)])
    held_out = _without_itself(distances)
    margin = _margin(mean[-parts[-1] :], variance[-parts[-1] :])
    radius = _radius(margin * usual, held_out) * (1 + _FEW / len(embeddings))

    # An odd image must not be its own prototype.
    kept = np.unique(nearest[held_out <= radius])
    return Guard(mean, scale, prototypes[kept], np.full(1, radius, np.float32))


def _margin(mean: np.ndarray, variance: np.ndarray) -> float:
    """Halfway from the pool's images to unrelated ones, as a factor. A narrow pool leaves more room between.

    In the last layer, an unrelated image's embedding is about as long as the pool's, and at right angles.
    """
    unrelated = np.sqrt(1 + 2 * (mean @ mean) / (variance.sum() + 1e-12))  # Its distance from their mean.
    return float(np.clip(np.sqrt(unrelated), _LEAST_MARGIN, _MOST_MARGIN))


def _radius(least: float, held_out: np.ndarray) -> float:
    """The quantile is rounded down, so that the one farthest image never sets it."""
    return max(least, _SPARE * np.quantile(held_out, _COVERED, method="lower"))


def _clustered(rows: np.ndarray, count: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Up to `count` centres by k-means, each nearest to some row, and each row's distance to each."""
    centres = rows[sample(np.unique(first_copies(rows)), count, seed)]
    squares = np.einsum("ij,ij->i", rows, rows)[:, None]

    def distances() -> np.ndarray:
        return np.sqrt((squares - 2 * (rows @ centres.T) + np.einsum("ij,ij->i", centres, centres)).clip(0))

    for _ in range(_ROUNDS):
        used, nearest = np.unique(distances().argmin(1), return_inverse=True)
        members = one_hot(nearest, len(used))
        centres = members.T @ rows / members.sum(0)[:, None]
    final = distances()
    used = np.unique(final.argmin(1))
    return centres[used], final[:, used]


def _without_itself(distances: np.ndarray) -> np.ndarray:
    """Each row's distance to the nearest centre, had it not been part of its own."""
    rows, nearest = np.arange(len(distances)), distances.argmin(1)
    size, moved = np.bincount(nearest)[nearest], distances.copy()
    moved[rows, nearest] = np.where(size > 1, distances[rows, nearest] * size / (size - 1).clip(1), np.inf)
    return moved.min(1)
