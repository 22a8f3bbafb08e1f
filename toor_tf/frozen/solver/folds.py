"""Divides labeled images for cross-validation, so that no image is scored by a model that saw its like."""

from collections.abc import Sequence

import numpy as np

from toor_tf.frozen.solver.neighbours import components, search
from toor_tf.frozen.solver.vectors import unit_rows
from toor_tf.inputs.task import NO_ANSWER

NEVER = -1
_FOLDS = 5
# Near copies are nearer than this share of the usual squared distance within their class: as embeddings, or
# as whitened features, in which a turn or a change of light counts for less.
_NEAR, _NEAR_WHITENED = 0.4, 0.6
_FEWEST_WHITENED = 64  # Columns. In fewer, images come that near by chance.
_APART = 0.7  # They are also nearer than this share of the squared distance to any image of another class.
_BACKDROP = 0.4  # Nearly half of the pairs of scenes that are this alike were of one site, and more above it.
_NEIGHBOURS = 10  # Searched for each image. Longer bursts are joined by chains.
_ROWS_AT_ONCE = 256


def _are_near(similarity: np.ndarray, of_class: np.ndarray, share: float) -> np.ndarray:
    """The class's variance is half its mean squared distance, as 1 - similarity is half of one."""
    return 1 - similarity <= share * of_class.var(0).sum() + 1e-4


def _near_pairs(rows: np.ndarray, labels: np.ndarray, share: float, pool: np.ndarray) -> np.ndarray:
    """[2, pairs] of indices, each pair within one class."""
    centre = rows.mean(0) - 1e-3  # The offset gives identical rows a direction.
    rows, pool = unit_rows(rows - centre), unit_rows(pool - centre)
    pairs, gaps = [], []
    for label in np.unique(labels):
        members = np.flatnonzero(labels == label)
        similarity, index = search(rows[members], rows[members], _NEIGHBOURS)
        near = _are_near(similarity, rows[members], share) & (index != np.arange(len(members))[:, None])
        pairs.append(np.stack([members[near.nonzero()[0]], members[index[near]]]))
        gaps.append(1 - similarity[near])
    # What other images share too, such as the black corners of a turn, makes no copy.
    ends, apart = np.hstack(pairs), np.zeros(len(rows), np.float32)
    involved = np.unique(ends)
    for part in np.array_split(involved, len(involved) // _ROWS_AT_ONCE + 1):
        unlike = np.where(labels[part, None] != labels, rows[part] @ rows.T, -1).max(1)
        apart[part] = 1 - np.maximum(unlike, search(pool, rows[part], 1)[0].max(1, initial=-1))
    return ends[:, np.concatenate(gaps) <= _APART * apart[ends].min(0) + 1e-4]


def pairs_within(groups: np.ndarray) -> np.ndarray:
    """[2, images]: each image, and the first one of its group."""
    _, first, group = np.unique(groups, return_index=True, return_inverse=True)
    return np.stack([np.arange(len(groups)), first[group]])


def group_near_copies(
    embeddings: np.ndarray,
    labels: np.ndarray,
    given: np.ndarray,
    whitened: tuple[np.ndarray, np.ndarray] | None = None,
) -> np.ndarray:
    """A number for each image, which near copies and images of one `given` group share.

    `whitened` has such features of the labeled images, and of the pool. They find further copies, but only of
    a kind that the pool lacks. Where the pool has their like, holding them out together would lower the cuts.
    """
    if not len(labels):
        return np.zeros(0, int)
    pairs = [pairs_within(given), _near_pairs(embeddings, labels, _NEAR, embeddings[:0])]
    if whitened is not None and whitened[0].shape[1] >= _FEWEST_WHITENED:
        pairs.append(_near_pairs(whitened[0], labels, _NEAR_WHITENED, whitened[1]))
    return components(np.hstack(pairs), len(labels))


def pairs_on_one_backdrop(features: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """[2, pairs] of scenes of one class, which would give each other away by their site."""
    similarity, index = search(features, features, _NEIGHBOURS)
    is_near = (similarity >= _BACKDROP) & (labels[index] == labels[:, None])
    return np.stack([is_near.nonzero()[0], index[is_near]])


def assign_folds(
    labels: np.ndarray, groups: np.ndarray, seed: int, ages: Sequence[int] | None = None
) -> np.ndarray:
    """Each image's fold, from 0, dealing the groups of each class out evenly.

    NEVER for an image without an answer, and for a class that would lie in one fold alone. The classes take
    their turns in the order of their `ages`, or else of their numbers.
    """
    answered = np.flatnonzero(labels != NO_ANSWER)
    _, first, group = np.unique(groups[answered], return_index=True, return_inverse=True)
    turns = labels[answered[first]]
    turns = turns if ages is None else np.where(turns >= 0, np.asarray(ages)[turns.clip(0)], turns)
    order = np.lexsort((np.random.default_rng(seed).random(len(first)), turns))
    folds = np.full(len(labels), NEVER)
    folds[answered] = np.argsort(order)[group] % _FOLDS
    for label in np.unique(labels[labels >= 0]):
        if np.ptp(folds[labels == label]) == 0:
            folds[labels == label] = NEVER
    held = folds != NEVER
    folds[held] = np.unique(folds[held], return_inverse=True)[1]
    return folds


def folds_of_answers(visits: np.ndarray, own_visits: np.ndarray, own_folds: np.ndarray) -> np.ndarray:
    """From their visits' numbers, so that an answer's fold depends on no other answer.

    A visit that has one of the user's own labeled images is in that one's fold. Other near copies are not
    kept together here. The pool's other images have their like among the labels too.
    """
    folds = dict(zip(own_visits[own_folds != NEVER].tolist(), own_folds[own_folds != NEVER], strict=True))
    return np.array([folds.get(visit, visit % _FOLDS) for visit in visits.tolist()], int)


def has_near_copy(own: np.ndarray, labels: np.ndarray, others: np.ndarray) -> np.ndarray:
    """For the unit-length features of each labeled image, whether one of `others` is a near copy of it."""
    nearest, found = search(others, own, 1)[0].max(1, initial=-1), np.zeros(len(own), bool)
    for label in np.unique(labels):
        found[labels == label] = _are_near(nearest[labels == label], own[labels == label], _NEAR)
    return found
