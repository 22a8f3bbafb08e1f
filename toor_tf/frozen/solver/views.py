"""Linear classifiers on several views of a task, multiplied with weights that held-out labels decide."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from toor_tf.frozen.solver.decision import LinearHead
from toor_tf.frozen.solver.nodes import Nodes


class View(NamedTuple):
    name: str
    block: int  # Of the features.
    pseudo_labels: bool
    ridge: float


VIEWS = (
    View("Last layer, labels only", 0, False, 0.5),
    View("All layers, labels only", 2, False, 1.0),
    View("Last layer, with pseudo-labels", 1, True, 1.0),
    View("All layers, with pseudo-labels", 2, True, 0.3),
)
_SCALES = np.geomspace(1, 40, 25)  # Inverse temperatures that are tried, for scores between about 0 and 1.
_USUAL_SCALE = 8.0  # Where no label can be held out.
_DECISIVENESS = (
    2.0  # Log-odds for a view, per unit of its lead in mean log-loss, times the root of the labels.
)
_WRONG_LABELS = 0.01  # The share that the log-loss allows for, so that one of them can't decide.
_POOL_WEIGHT = 2.0  # The most that a class's pseudo-labels weigh, where its labels weigh 1.
_LEAST_MEMBERSHIP = 0.2  # The probability from which a pool image gets a pseudo-label.
_NEVER = np.float32(-50)  # The logit of a class that has no label yet.
_CLEAR_LEAD = 2.0  # Standard errors.
_IMAGES_AT_ONCE = 256


class ViewScore(NamedTuple):
    name: str
    weight: float
    held_out_accuracy: float | None


class Ensemble(NamedTuple):
    head: LinearHead
    views: list[ViewScore]
    node_logits: np.ndarray  # [nodes, classes], each without its own label if it can be held out.
    pool_helps: bool


def fit_ridge(features: np.ndarray, weighted_targets: np.ndarray, ridge: float) -> LinearHead:
    """Weighted least squares with a free bias. A row's weight is the sum of its targets."""
    used = weighted_targets.any(1)
    if not used.any():
        return LinearHead(features.T @ weighted_targets, weighted_targets.sum(0))
    weights = weighted_targets[used].sum(1, keepdims=True)
    inputs, targets = features[used], weighted_targets[used] / weights
    centre, mean = ((weights * rows).sum(0) / weights.sum() for rows in (inputs, targets))
    inputs, targets = (inputs - centre) * np.sqrt(weights), (targets - mean) * np.sqrt(weights)
    gram = inputs.T @ inputs + ridge * np.eye(inputs.shape[1], dtype=np.float32)
    kernel = linalg.cho_solve(linalg.cho_factor(gram), inputs.T @ targets)
    return LinearHead(kernel, mean - centre @ kernel)


def _log_losses(scores: np.ndarray, labels: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """[scales, images]: for the logits that each scale makes of scores of shape [images, classes]."""
    right = np.empty((len(scales), len(labels)))
    for start in range(0, len(labels), _IMAGES_AT_ONCE):
        part = slice(start, start + _IMAGES_AT_ONCE)
        gaps = scores[part] - scores[part].max(1, keepdims=True)
        for place, scale in enumerate(scales.tolist()):
            powers = np.exp(scale * gaps)
            right[place, part] = powers[np.arange(len(gaps)), labels[part]] / powers.sum(1)
    return -np.log((1 - _WRONG_LABELS) * right + _WRONG_LABELS / scores.shape[1])


def _best_scale(scores: np.ndarray, labels: np.ndarray, weights: np.ndarray) -> float:
    if not len(labels):
        return _USUAL_SCALE
    return float(special.softmax(-len(labels) * (_log_losses(scores, labels, _SCALES) @ weights)) @ _SCALES)


def pseudo_label_weights(
    scores: np.ndarray, membership: np.ndarray | None, nodes: Nodes, rejected_weight: float
) -> np.ndarray:
    """Like `scores`: each pool image's weight for its best class, with that class's labels as the unit.

    Without `membership`, every image counts in full, as in ordinary semi-supervised learning.
    """
    weights = (scores == scores.max(2, keepdims=True)) * nodes.stands_for[:, None, None].astype(np.float32)
    if membership is not None:
        weights *= membership
        np.multiply(weights, rejected_weight, out=weights, where=membership <= _LEAST_MEMBERSHIP)
    labels_per_class = float((nodes.teaching >= 0).sum() / nodes.num_classes)
    weights *= nodes.taught / np.maximum(weights.sum(0) / _POOL_WEIGHT, labels_per_class)
    return weights


def fit_views(
    blocks: Sequence[np.ndarray],
    nodes: Nodes,
    pseudo_labels: np.ndarray | None,
    validation: tuple[Sequence[np.ndarray], np.ndarray],
) -> Ensemble:
    """`pseudo_labels` is [nodes, label sets, classes], where a class's own labels weigh 1 in all."""
    views = [view for view in VIEWS if pseudo_labels is not None or not view.pseudo_labels]
    heads: list[LinearHead] = []
    scores = np.empty((len(views), len(nodes.labels), nodes.num_classes), np.float32)  # Out of fold.
    for number, targets in enumerate(nodes.targets.swapaxes(0, 1)):
        # Each class weighs the same, however many labels it has.
        per_class, shares = targets.sum() / nodes.num_classes, targets / targets.sum(0).clip(1)
        own = np.flatnonzero(nodes.own_label_set == number)
        for place, view in enumerate(views):
            extra = pseudo_labels[:, number] if pseudo_labels is not None and view.pseudo_labels else 0
            head = fit_ridge(blocks[view.block], per_class * (shares + extra), view.ridge)
            scores[place, own] = head.logits(blocks[view.block][own])
            heads += [head] * (number == 0)

    held = nodes.held_out
    truth = np.concatenate([nodes.labels[held], validation[1]])
    held_out = np.array(
        [
            np.vstack([each[held], head.logits(validation[0][view.block])])
            for view, head, each in zip(views, heads, scores, strict=True)
        ]
    )
    balance = 1 / np.bincount(truth)[truth]
    balance /= max(balance.sum(), 1e-12)
    scales = np.array([_best_scale(each, truth, balance) for each in held_out])
    losses = np.vstack([_log_losses(each, truth, scales[[n]]) for n, each in enumerate(held_out)])
    weights = special.softmax(-_DECISIVENESS * np.sqrt(len(truth)) * (losses @ balance))
    factors = weights * _best_scale(np.tensordot(weights.astype(np.float32), held_out, 1), truth, balance)

    kernels = [np.zeros((block.shape[1], nodes.num_classes), np.float32) for block in blocks]
    for view, head, factor in zip(views, heads, factors, strict=True):
        kernels[view.block] += factor * head.kernel
    never = _NEVER * ~nodes.taught
    bias = factors @ np.array([head.bias for head in heads]) + never
    accuracies = (held_out.argmax(2) == truth) @ balance
    return Ensemble(
        LinearHead(np.vstack(kernels), bias.astype(np.float32)),
        [
            ViewScore(view.name, float(weight), float(accuracy) if len(truth) else None)
            for view, weight, accuracy in zip(views, weights, accuracies, strict=True)
        ],
        np.tensordot(factors.astype(np.float32), scores, 1) + never,
        _pool_helps(losses, np.array([view.pseudo_labels for view in views])),
    )


def _pool_helps(losses: np.ndarray, uses_pool: np.ndarray) -> bool:
    """From [views, images]: whether the best view with pseudo-labels clearly beats the best without."""
    if not uses_pool.any() or losses.shape[1] < 2:
        return False
    without, with_pool = (part[part.mean(1).argmin()] for part in (losses[~uses_pool], losses[uses_pool]))
    gain = without - with_pool
    return bool(gain.mean() > _CLEAR_LEAD * gain.std() / np.sqrt(len(gain)))
