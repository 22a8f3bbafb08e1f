"""Divides labeled images for cross-validation, so that no image is scored by a model that saw its like."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from toor_tf.inputs.answer_words import NO_ANSWER
from toor_tf.solver.neighbours import search
from toor_tf.solver.vectors import unit_rows

NEVER = -1
_FOLDS = 5
_NEAR = 0.4  # Near copies are nearer than this share of the usual squared distance within their class.
_NEIGHBOURS = 10  # Searched for each image. Longer bursts are joined by chains.


def _directions(embeddings: np.ndarray, centre: np.ndarray) -> np.ndarray:
    return unit_rows(embeddings - centre + 1e-3)  # The offset gives identical rows a direction.


def _are_near(similarity: np.ndarray, of_class: np.ndarray) -> np.ndarray:
    """The class's variance is half its mean squared distance, as 1 - similarity is half of one."""
    return 1 - similarity <= _NEAR * of_class.var(0).sum() + 1e-4


def group_near_copies(embeddings: np.ndarray, labels: np.ndarray, given: np.ndarray) -> np.ndarray:
    """A number for each image, which near copies and images of one `given` group share."""
    if not len(labels):
        return np.zeros(0, int)
    rows = _directions(embeddings, embeddings.mean(0))
    first = np.unique(given, return_index=True, return_inverse=True)
    starts, ends = [np.arange(len(rows))], [first[1][first[2]]]
    for label in np.unique(labels):
        members = np.flatnonzero(labels == label)
        similarity, index = search(rows[members], rows[members], _NEIGHBOURS)
        near = _are_near(similarity, rows[members])
        starts.append(members[near.nonzero()[0]])
        ends.append(members[index[near]])
    pairs = np.concatenate(starts), np.concatenate(ends)
    joins = sparse.coo_array((np.ones(len(pairs[0])), pairs), (len(rows), len(rows)))
    return csgraph.connected_components(joins, directed=False)[1]


def assign_folds(labels: np.ndarray, groups: np.ndarray, seed: int) -> np.ndarray:
    """Each image's fold, from 0, dealing the groups of each class out evenly.

    NEVER for an image without an answer, and for a class that would lie in one fold alone.
    """
    answered = np.flatnonzero(labels != NO_ANSWER)
    _, first, group = np.unique(groups[answered], return_index=True, return_inverse=True)
    order = np.lexsort((np.random.default_rng(seed).random(len(first)), labels[answered[first]]))
    folds = np.full(len(labels), NEVER)
    folds[answered] = np.argsort(order)[group] % _FOLDS
    for label in np.unique(labels[labels >= 0]):
        if np.ptp(folds[labels == label]) == 0:
            folds[labels == label] = NEVER
    held = folds != NEVER
    folds[held] = np.unique(folds[held], return_inverse=True)[1]
    return folds


def folds_of_answers(images: np.ndarray) -> np.ndarray:
    """From their indices in the pool, so that an answer's fold depends on no other answer.

    Near copies are not kept together here. The pool's other images have their like among the labels too.
    """
    return images % _FOLDS


def has_near_copy(own: np.ndarray, labels: np.ndarray, others: np.ndarray) -> np.ndarray:
    """For the unit-length features of each labeled image, whether one of `others` is a near copy of it."""
    nearest, found = search(others, own, 1)[0].max(1, initial=-1), np.zeros(len(own), bool)
    for label in np.unique(labels):
        found[labels == label] = _are_near(nearest[labels == label], own[labels == label])
    return found
