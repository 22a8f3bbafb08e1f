"""Finds labels that the other labels speak against."""

import dataclasses

import numpy as np
from scipy import linalg

from toor_tf.solver.neighbours import centred, smoothed
from toor_tf.solver.vectors import one_hot, sample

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
