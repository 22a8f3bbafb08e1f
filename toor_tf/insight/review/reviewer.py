"""Groups the rejected images, picks what to label next, and judges the labels."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from toor_tf.inputs.task import TrainingData
from toor_tf.insight.review.label_issues import doubt_labels
from toor_tf.insight.review.review import Doubt, Request, Review
from toor_tf.insight.review.suggestions import suggest
from toor_tf.solver.groups import find_groups
from toor_tf.solver.index import PoolIndex
from toor_tf.solver.solution import Solution
from toor_tf.storage.pool_table import IN_DISTRIBUTION, PoolTable


class ModelView(NamedTuple):
    """What the trained model makes of the images, a row for each."""

    labeled_features: np.ndarray
    pool_features: np.ndarray
    pool_membership: np.ndarray  # The probability of each class, where an image may be of none.


def rough_membership(table: PoolTable, probabilities: np.ndarray) -> np.ndarray:
    """For a detector without probabilities. A rejected image counts by how near it came to being kept."""
    kept = table.verdict == IN_DISTRIBUTION
    lowest_kept = max(table.known_score[kept].min(initial=table.known_score.max()), 1e-9)
    return probabilities * np.where(kept, 1, (table.known_score / lowest_kept).clip(1e-3, 1) / 2)[:, None]


def _doubts(
    labeled: np.ndarray, labels: np.ndarray, pool: np.ndarray, num_classes: int, seed: int
) -> list[Doubt]:
    """Of the images that have a class, the most doubtful first."""
    images = np.flatnonzero(labels >= 0)
    if num_classes < 2 or not len(images):
        return []
    found = doubt_labels(labeled[images], labels[images], pool, num_classes=num_classes, seed=seed)
    return [
        Doubt(int(images[row]), int(found.likelier[row]), float(found.score[row]), bool(found.doubtful[row]))
        for row in np.argsort(-found.score, kind="stable")
    ]


def review_run(data: TrainingData, table: PoolTable | None, view: ModelView, seed: int) -> Review:
    """For a network that was trained from scratch."""
    doubts = _doubts(view.labeled_features, data.labeled.labels, view.pool_features, len(data.classes), seed)
    if table is None:
        return Review(doubts=doubts)
    kept = table.verdict == IN_DISTRIBUTION
    groups = find_groups(view.pool_features, seed).among(~kept)
    suggestions = suggest(
        view.pool_features, view.pool_membership, kept, groups=groups, answers=data.answers, seed=seed
    )
    return Review(
        groups.all_members(),
        [Request(each.index, each.label, each.explain(data.classes)) for each in suggestions],
        doubts,
    )


def requests_for(
    index: PoolIndex, solution: Solution, classes: Sequence[str], count: int = 200
) -> list[Request]:
    """The unanswered pool images that are most worth labeling, best first. Copies are asked once."""
    kept = solution.found >= 0
    suggestions = suggest(
        index.neighbour_features,
        solution.membership,
        kept,
        groups=index.groups.among(~kept),
        answers=solution.answers,
        distinct=index.copies == np.arange(len(index)),
        count=count,
    )
    return [Request(each.index, each.label, each.explain(classes)) for each in suggestions]


def doubts_for(index: PoolIndex, solution: Solution) -> list[Doubt]:
    """Judges each label by the others, the most doubtful first.

    The images are numbered as in `TrainingData.labeled`: the user's own, and then the pool images that were
    answered with a class, in the pool's order.
    """
    answered = np.flatnonzero(solution.given_answers >= 0)
    labeled = np.vstack([solution.features, index.features[answered]])
    labels = np.append(solution.labels, solution.answers[answered])
    return _doubts(labeled, labels, index.features, solution.membership.shape[1], seed=0)


def review_solution(index: PoolIndex, solution: Solution, classes: Sequence[str]) -> Review:
    groups = index.groups.among(solution.found < 0)
    return Review(groups.all_members(), requests_for(index, solution, classes), doubts_for(index, solution))
