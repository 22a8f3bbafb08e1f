"""Scores every node for each class, by spreading the labels over the graphs and by regressions on the pool.

Graphs win where look-alike images share a class. Where they only share a photographer, a regression on the
last layer wins. So several mixes are tried, and the held-out labels weigh them.
"""

import functools
import operator
from collections.abc import Iterable, Iterator

import numpy as np
from scipy import special

from toor_tf.frozen.solver.neighbourhood import Neighbourhood, PoolRidge
from toor_tf.frozen.solver.neighbours import Graph, diffuse
from toor_tf.frozen.solver.nodes import Nodes
from toor_tf.frozen.solver.vectors import with_constant
from toor_tf.inputs.task import NO_ANSWER, UNKNOWN

# The chance that a random walk takes another step: long walks carry labels, short ones smooth scores.
_PROPAGATION, _SMOOTHING = 0.9, 0.7
_SEEDS = 20  # Images a class, the best by propagation, that join its labels in a regression.
# What a labeled or answered image weighs in a regression, where another pool image weighs 1.
_WEIGHT_ALONE, _WEIGHT_WITH_SEEDS, _WEIGHT_WITH_POOL = 20.0, 10.0, 5.0
_MIXES = (
    {"smoothed last": 1, "direct plain": 2},
    {"smoothed last": 1, "spread last": 1, "direct plain": 1},
    {"smoothed all": 1, "spread all": 1, "direct joint": 1},
    {"smoothed all": 1, "spread all": 1},
)
_CANDIDATES = 32  # The classes that may reach a node, in a task with more than twice as many.
# A scene begins to look empty at this diffuseness, and does so wholly after that much more.
_DIFFUSE, _DIFFUSE_RANGE = 0.3, 0.2
_EMPTY_SCORE = -0.5  # Its scores are lowered to this.
_HELD_AT_ONCE = 512
_RANK_OFFSET = 20  # Images. Ranks well below it are all equally good.
_DECISIVENESS = 2.0  # Log-odds for a mix, per unit of its lead in log rank, times the root of the labels.


def candidate_classes(scores: np.ndarray, nodes: Nodes) -> np.ndarray | None:
    """[nodes, classes]: those that score best for each node, and its own. None if the classes are few."""
    if nodes.num_classes <= 2 * _CANDIDATES:
        return None
    scores = nodes.out_of_fold(scores)
    candidates = nodes.targets[:, 0] > 0
    np.put_along_axis(candidates, np.argpartition(-scores, _CANDIDATES, axis=1)[:, :_CANDIDATES], True, 1)
    return candidates


def _arrived(graph: Graph, seeds: np.ndarray, candidates: np.ndarray | None) -> np.ndarray:
    """What reaches each node from its neighbours, once the `seeds` have spread."""
    if candidates is None:
        spread = graph.diffuse(seeds, _PROPAGATION)
        return (graph.walk @ spread.reshape(len(seeds), -1)).reshape(seeds.shape)
    arrived = np.zeros_like(seeds)
    # The last column of the seeds is the answer UNKNOWN, which may reach any node.
    for label, members in enumerate([*map(np.flatnonzero, candidates.T), np.arange(len(seeds))]):
        walk = graph.walk[members][:, members]
        arrived[members, :, label] = walk @ diffuse(walk, seeds[members, :, label], _PROPAGATION)
    return arrived


def propagate(graph: Graph, nodes: Nodes, candidates: np.ndarray | None = None) -> np.ndarray:
    """How much of each class's labels arrives at each node (Zhou et al., 2004).

    The answer UNKNOWN spreads too, and dims the rest. With `candidates`, a class spreads only through the
    nodes that may be of it, so the cost does not grow with the number of classes.
    """
    seeds = np.dstack([nodes.targets, nodes.label_sets == UNKNOWN])
    degree = graph.degree[:, None, None]
    seeds /= np.sqrt(degree)
    arrived = _arrived(graph, seeds, candidates)
    del seeds
    arrived *= degree**0.25
    arrived += 1e-12
    mass, unknown = arrived[..., :-1], arrived[..., -1:]
    known = mass.sum(2, keepdims=True)
    counted = nodes.stands_for if nodes.unanswered.mean() > 0.1 else np.ones(len(mass))
    # Equal sums, rather than norms, would leave a large class's images with far less than a small one's.
    norms = np.sqrt(np.einsum("n,nsc,nsc->sc", counted.astype(np.float32), mass, mass))
    mass = mass * (known / (known + unknown))
    mass /= norms + 1e-6
    return mass


def _with_seeds(mass: np.ndarray, nodes: Nodes) -> np.ndarray:
    """The targets, with a 1 also for the unlabeled nodes at which most of a class's labels arrive."""
    targets = nodes.targets.copy()
    if np.sum(nodes.unanswered & (nodes.teaching == NO_ANSWER)) <= _SEEDS:
        return targets
    for number, labels in enumerate(nodes.label_sets.T):
        free = np.flatnonzero(labels == NO_ANSWER)
        candidates = np.ascontiguousarray(mass[free, number].T)
        candidates *= candidates == candidates.max(0)
        least = np.sort(candidates, axis=1)[:, -_SEEDS - 1, None]
        label, place = (candidates > least).nonzero()
        targets[free[place], number, label] = 1
    return targets


def _smoothed_fit(
    graph: Graph, ridge: PoolRidge, features: np.ndarray, nodes: Nodes, targets: np.ndarray
) -> np.ndarray:
    """Both steps are linear, so whichever has fewer columns is smoothed: the fit, or its features."""
    coefficients = ridge.fit(features, nodes, targets, _WEIGHT_WITH_SEEDS)
    if targets[0].size <= len(coefficients):
        return graph.diffuse(ridge.predict(features, coefficients), _SMOOTHING)
    return np.tensordot(graph.diffuse(with_constant(features[:, ridge.columns]), _SMOOTHING), coefficients, 1)


def _along_the_graph(
    name: str, graph: Graph, around: Neighbourhood, nodes: Nodes, candidates: np.ndarray | None
) -> Iterator[tuple[str, np.ndarray]]:
    mass = propagate(graph, nodes, candidates)
    targets = _with_seeds(mass, nodes)
    yield f"spread {name}", nodes.standardize(np.sqrt(mass, out=mass))
    del mass
    smoothed = _smoothed_fit(graph, around.ridges[name], around.features, nodes, targets)
    yield f"smoothed {name}", nodes.standardize(smoothed)


def _ingredients(around: Neighbourhood, nodes: Nodes) -> Iterator[tuple[str, np.ndarray]]:
    """The scores that the mixes are made of, one at a time, since with many classes each is large.

    Labels reach little of a class directly. A regression against the pool finds what sets it apart.
    """

    def direct(name: str) -> np.ndarray:
        fitted = around.ridges[name].fitted(around.features, nodes, nodes.targets, _WEIGHT_ALONE)
        return nodes.standardize(fitted)

    joint = direct("joint")
    candidates = candidate_classes(joint, nodes)
    yield "direct joint", joint
    del joint
    yield "direct plain", direct("plain")
    for name, graph in zip(("last", "all"), around.graphs, strict=True):
        yield from _along_the_graph(name, graph, around, nodes, candidates)


def _mixes(around: Neighbourhood, nodes: Nodes) -> list[np.ndarray]:
    mixes = [np.zeros(nodes.targets.shape, np.float32) for _ in _MIXES]
    for name, scores in _ingredients(around, nodes):
        for mix, counts in zip(mixes, _MIXES, strict=True):
            for _ in range(counts.get(name, 0)):
                mix += scores
        del scores
    return mixes


def held_out_ranks(scores: np.ndarray, nodes: Nodes) -> np.ndarray:
    """For each held-out node, how many unanswered pool images score higher for its class."""
    held, pool = np.flatnonzero(nodes.held_out), np.flatnonzero(nodes.unanswered)
    weights, ranks = nodes.stands_for[pool].astype(np.float32), np.zeros(len(held), np.float32)
    for number in np.unique(nodes.fold[held] + 1):
        by_class, places = scores[pool, number].T.copy(), np.flatnonzero(nodes.fold[held] + 1 == number)
        for part in np.array_split(places, len(places) // _HELD_AT_ONCE + 1):
            labels = nodes.labels[held[part]]
            ranks[part] = (by_class[labels] > scores[held[part], number, labels][:, None]) @ weights
    return ranks


def mix_weights(mixes: Iterable[np.ndarray], nodes: Nodes) -> np.ndarray:
    """They sum to 1, and are larger for scores under which held-out images rank higher."""
    losses = np.array([np.log(held_out_ranks(each, nodes) + _RANK_OFFSET).sum() for each in mixes])
    return special.softmax(-_DECISIVENESS * losses / np.sqrt(max(nodes.held_out.sum(), 1))).astype(np.float32)


def score_nodes(around: Neighbourhood, nodes: Nodes) -> np.ndarray:
    """[nodes, label sets, classes], in standard deviations of the pool."""
    mixes = _mixes(around, nodes)
    for mix, weight in zip(mixes, mix_weights(mixes, nodes), strict=True):
        np.multiply(nodes.standardize(mix), weight, out=mix)
    return nodes.standardize(functools.reduce(operator.iadd, mixes))


def self_trained(
    around: Neighbourhood, nodes: Nodes, scores: np.ndarray, membership: np.ndarray
) -> np.ndarray:
    """`scores`, improved by a regression in which each unlabeled node counts as what it probably is."""
    targets = np.where((nodes.label_sets == NO_ANSWER)[..., None], membership, nodes.targets)
    fitted = around.ridges["joint"].fitted(around.features, nodes, targets, _WEIGHT_WITH_POOL)
    return nodes.standardize(np.add(nodes.standardize(fitted), scores, out=fitted))


def without_empty_frames(scores: np.ndarray, diffuseness: np.ndarray, nodes: Nodes) -> np.ndarray:
    """Turns down the scores of scenes in which nothing holds the attention, and which only a site lifts.

    The detector then learns what such frames look like. A class whose own images are so, such as one
    named `empty`, keeps its scores.
    """
    emptiness = ((diffuseness.astype(np.float32) - _DIFFUSE) / _DIFFUSE_RANGE).clip(0, 1)
    own = (emptiness[nodes.labels == label] for label in range(nodes.num_classes))
    has_subject = np.array([len(each) > 0 and np.median(each) < 0.5 for each in own])
    return scores - (emptiness[:, None] * has_subject)[:, None] * (scores - _EMPTY_SCORE).clip(0)


def linear_scores(around: Neighbourhood, nodes: Nodes, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The linear function that comes closest to `scores`, and its own scores.

    It needs no graph, so it serves the pool and new images alike. The cuts are set on its scores.
    """
    ridge = around.ridges["close"]
    coefficients = ridge.fit(around.features, nodes, scores, _WEIGHT_WITH_POOL)
    return coefficients[:, 0], ridge.predict(around.features, coefficients)
