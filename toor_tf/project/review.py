"""Groups the rejected images, picks what to label next, and judges the labels."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from toor_tf.frozen.solver.decision import KNOWN_CUT
from toor_tf.frozen.solver.groups import find_groups
from toor_tf.frozen.solver.index import PoolIndex, graph_columns
from toor_tf.frozen.solver.neighbours import centred, smoothed
from toor_tf.frozen.solver.solution import Solution
from toor_tf.frozen.solver.vectors import one_hot, sample
from toor_tf.inputs.task import NO_ANSWER, TrainingData
from toor_tf.project.suggestions import suggest
from toor_tf.storage.pool_table import IN_DISTRIBUTION, PoolTable


class Request(NamedTuple):
    """A pool image that is worth labeling."""

    image: int
    suggestion: int  # A class, or negative for none of them.
    reason: str


class Doubt(NamedTuple):
    """A labeled image, judged without its label."""

    image: int
    suggestion: int  # The likeliest class.
    score: float  # 0 to 1. It is 0 where the class has too few other images to judge by.
    doubtful: bool


@dataclasses.dataclass(frozen=True)
class Review:
    # Of rejected pool images: the largest first, each from its most typical.
    groups: Sequence[np.ndarray] = ()
    requests: Sequence[Request] = ()  # The best first.
    doubts: Sequence[Doubt] = ()  # The most doubtful first.

    def group_numbers(self, pool_size: int) -> np.ndarray:
        """Each pool image's index in `groups`, or -1."""
        numbers = np.full(pool_size, -1)
        for number, members in enumerate(self.groups):
            numbers[members] = number
        return numbers


_POOL_SAMPLE = 2000
_REACH = 0.6
_RIDGE = 1.0
_FEWEST_PEERS = 2  # Other images of its class, without which a label can't be judged.
_DOUBTFUL_LEAD = 0.7  # The other class's lead, as a share of a typical image's vote for its likeliest class.


@dataclasses.dataclass(frozen=True)
class LabelDoubts:
    score: np.ndarray  # 0 to 1; a label is doubtful above one half. 0 where there is no telling.
    likelier: (
        np.ndarray
    )  # For a doubtful label the class that the others speak for, and else the label itself.
    doubtful: np.ndarray


def doubt_labels(
    labeled_features: np.ndarray,
    labels: np.ndarray,
    pool_features: np.ndarray,
    *,
    num_classes: int,
    seed: int = 0,
) -> LabelDoubts:
    """Judges each label by a ridge regression on all the others, with features smoothed through the pool."""
    pool = pool_features[sample(np.arange(len(pool_features)), _POOL_SAMPLE, seed)]
    points = np.concatenate([labeled_features, pool])
    points = smoothed(centred(points, points.mean(0)), _REACH)[: len(labels)]
    targets, counts = one_hot(labels, num_classes), np.bincount(labels)[labels]
    # Without weights, a large class would outvote a small one on the small one's own images.
    votes = leave_one_out(points, targets, np.sqrt(np.median(counts) / counts))
    own = votes[np.arange(len(labels)), labels]
    lead = np.where(targets > 0, -np.inf, votes).max(1) - own
    excess = lead - _DOUBTFUL_LEAD * max(float(np.median(votes.max(1))), 0.5)
    score = np.where(counts > _FEWEST_PEERS, 0.5 + 0.5 * np.tanh(excess), 0)
    return LabelDoubts(score, np.where(score > 0.5, votes.argmax(1), labels), score > 0.5)


def leave_one_out(points: np.ndarray, targets: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """What a weighted ridge regression on all other rows predicts for each row, in closed form."""
    weighted = points * weights[:, None]
    solved = linalg.solve(weighted.T @ points + _RIDGE * np.eye(points.shape[1]), weighted.T, assume_a="pos")
    leverage = np.einsum("ij,ji->i", points, solved)[:, None]
    return (points @ (solved @ targets) - leverage * targets) / (1 - leverage)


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
        view.pool_features,
        view.pool_membership,
        kept,
        groups=groups,
        labeled=view.labeled_features,
        answers=data.answers,
        seed=seed,
    )
    return Review(
        groups.all_members(),
        [Request(each.index, each.label, each.explain(data.classes)) for each in suggestions],
        doubts,
    )


def _best_of_each(groups: np.ndarray, merit: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """A mask of the image with the highest merit in each group, among those that are `chosen`."""
    images, best = np.flatnonzero(chosen), np.zeros(len(groups), bool)
    images = images[np.argsort(-merit[images], kind="stable")]
    best[images[np.unique(groups[images], return_index=True)[1]]] = True
    return best


def _to_ask(index: PoolIndex, solution: Solution) -> np.ndarray:
    """Of each visit that nobody has seen, the frame that shows most. Once there is none, any other frame."""
    is_open = (index.copies == np.arange(len(index))) & (solution.answers == NO_ANSWER)
    if not (said := solution.pooling.said):
        return is_open
    unseen = is_open & ~np.isin(index.visits, said.visits)
    if unseen.any():
        return _best_of_each(index.visits, solution.scores.max(1), unseen)
    return _best_of_each(index.visits, -abs(solution.pool.known_score - KNOWN_CUT), is_open)


def requests_for(
    index: PoolIndex, solution: Solution, classes: Sequence[str], count: int = 200
) -> list[Request]:
    """The unanswered pool images that are most worth labeling, best first. A visit is asked once."""
    kept = solution.found >= 0
    suggestions = suggest(
        index.neighbour_features,
        solution.membership,
        kept,
        groups=index.groups.among(~kept),
        labeled=solution.features[:, graph_columns(index.projection)[-1]],
        answers=solution.answers,
        distinct=_to_ask(index, solution),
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
    answers = solution.answers[answered]
    if index.has_visits:  # The frames of a visit would vouch for each other, so one stands for them.
        groups = index.visits[answered] * solution.scores.shape[1] + answers
        merit = solution.scores[answered, answers]
        answers = np.where(_best_of_each(groups, merit, answers >= 0), answers, NO_ANSWER)
    labels = np.append(solution.labels, answers)
    return _doubts(labeled, labels, index.features, solution.membership.shape[1], seed=0)


def review_solution(index: PoolIndex, solution: Solution, classes: Sequence[str]) -> Review:
    groups = index.groups.among(solution.found < 0)
    return Review(groups.all_members(), requests_for(index, solution, classes), doubts_for(index, solution))
