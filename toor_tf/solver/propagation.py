"""Scores every image for each class, by label propagation and a regression over a neighbour graph."""

import numpy as np
from scipy import linalg, special

from toor_tf.inputs.answer_words import NO_ANSWER, UNKNOWN
from toor_tf.solver.neighbours import Graph
from toor_tf.solver.nodes import Nodes
from toor_tf.solver.vectors import one_hot

# The chance that a random walk takes another step: long walks carry labels, short ones smooth scores.
_PROPAGATION, _SMOOTHING = 0.9, 0.7
_SEEDS = 20  # Images a class, the best by propagation, that join its labels in the regression.
_RIDGE = 3.0
_LABEL_WEIGHT = 10.0  # Of a labeled or answered image in the regression, where a pool image has 1.
_RANK_OFFSET = 20  # Images. Ranks well below it are all equally good.
_DECISIVENESS = 2.0  # Log-odds for a graph, per unit of its lead in log rank, times the root of the labels.


def propagate(graph: Graph, labels: np.ndarray, num_classes: int) -> np.ndarray:
    """[nodes, classes]: how much of each class's labels arrives at each image (Zhou et al., 2004).

    UNKNOWN spreads too, and dims the rest.
    """
    seeds = np.column_stack([one_hot(labels, num_classes), labels == UNKNOWN])
    degree = graph.degree[:, None]
    arrived = graph.walk @ graph.diffuse(seeds / np.sqrt(degree), _PROPAGATION) * degree**0.25 + 1e-20
    mass, unknown = arrived[:, :-1], arrived[:, -1:]
    known = mass.sum(1, keepdims=True)
    free = labels == NO_ANSWER
    counted = mass[free] if free.sum() > len(labels) / 10 else mass
    # Equal sums, rather than norms, would leave a large class's images with far less than a small one's.
    return mass * known / (known + unknown) / (np.linalg.norm(counted, axis=0) + 1e-12)


def _standardized(scores: np.ndarray, nodes: Nodes) -> np.ndarray:
    """[label sets, nodes, classes], each set by the mean and deviation of its pool."""
    pool = scores[:, nodes.unanswered] if nodes.unanswered.sum() > 1 else scores
    return (scores - pool.mean((1, 2), keepdims=True)) / (pool.std((1, 2), keepdims=True) + 1e-9)


def graph_scores(graph: Graph, nodes: Nodes) -> np.ndarray:
    """[label sets, nodes, classes].

    Labels reach little of a class directly. A ridge regression of each class against the whole pool finds
    what sets its images apart, and is added to the propagated labels.
    """
    inputs = np.pad(graph.features, ((0, 0), (0, 1)), constant_values=1)
    gram = inputs.T @ inputs + _RIDGE * np.eye(inputs.shape[1], dtype=np.float32)
    masses, fits = [], []
    for labels in nodes.label_sets():
        mass, given = propagate(graph, labels, nodes.num_classes), labels != NO_ANSWER
        candidates = mass * (mass == mass.max(1, keepdims=True)) * nodes.unanswered[:, None]
        least = np.sort(candidates, axis=0)[-min(_SEEDS + 1, len(mass))]
        targets = (candidates > least) + _LABEL_WEIGHT * one_hot(labels, nodes.num_classes)
        weighted = gram + (_LABEL_WEIGHT - 1) * (inputs[given].T @ inputs[given])
        kernel = linalg.cho_solve(linalg.cho_factor(weighted), inputs.T @ targets)
        masses.append(np.sqrt(mass))
        fits.append(graph.diffuse(inputs @ kernel, _SMOOTHING))
    total = _standardized(np.array(masses, np.float32), nodes)
    return _standardized(total + _standardized(np.array(fits), nodes), nodes)


def pool_ranks(scores: np.ndarray, nodes: Nodes) -> np.ndarray:
    """Like `scores`: how many unanswered pool images score higher for that class, counting ties as half."""
    ranks = np.empty_like(scores)
    weights = nodes.stands_for[nodes.unanswered]
    for label_set, label in np.ndindex(len(scores), nodes.num_classes):
        column = -scores[label_set, :, label]
        order = np.argsort(pool := column[nodes.unanswered])
        above = np.append(0, weights[order].cumsum())
        ends = (above[np.searchsorted(pool[order], column, side)] for side in ("left", "right"))
        ranks[label_set, :, label] = sum(ends) / 2
    return ranks


def first_graph_weight(first: np.ndarray, second: np.ndarray, nodes: Nodes) -> float:
    """From two graphs' scores, 0 to 1: more if held-out labeled images rank higher for their class in it."""
    held = np.flatnonzero((nodes.fold >= 0) & (nodes.labels >= 0))
    one, other = (
        np.log(nodes.out_of_fold(pool_ranks(scores, nodes))[held, nodes.labels[held]] + _RANK_OFFSET)
        for scores in (first, second)
    )
    return float(special.expit(_DECISIVENESS * (other - one).sum() / np.sqrt(max(len(held), 1))))
