"""Scores every node for each class, by spreading the labels over the graphs and by regressions on the pool.

Graphs win where look-alike images share a class. Where they only share a photographer, a regression on the
last layer wins. So several mixes are tried, and the held-out labels weigh them.
"""

import numpy as np
from scipy import special

from toor_tf.inputs.answer_words import NO_ANSWER, UNKNOWN
from toor_tf.solver.neighbourhood import Neighbourhood
from toor_tf.solver.neighbours import Graph
from toor_tf.solver.nodes import Nodes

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
_HELD_AT_ONCE = 512
_RANK_OFFSET = 20  # Images. Ranks well below it are all equally good.
_DECISIVENESS = 2.0  # Log-odds for a mix, per unit of its lead in log rank, times the root of the labels.


def propagate(graph: Graph, nodes: Nodes) -> np.ndarray:
    """How much of each class's labels arrives at each node (Zhou et al., 2004).

    The answer UNKNOWN spreads too, and dims the rest.
    """
    seeds = np.dstack([nodes.targets, nodes.label_sets == UNKNOWN])
    degree = graph.degree[:, None, None]
    spread = graph.diffuse(seeds / np.sqrt(degree), _PROPAGATION)
    arrived = (graph.walk @ spread.reshape(len(seeds), -1)).reshape(seeds.shape) * degree**0.25 + 1e-12
    mass, unknown = arrived[..., :-1], arrived[..., -1:]
    known = mass.sum(2, keepdims=True)
    counted = nodes.stands_for if nodes.unanswered.mean() > 0.1 else np.ones(len(mass))
    # Equal sums, rather than norms, would leave a large class's images with far less than a small one's.
    norms = np.sqrt(np.tensordot(counted.astype(np.float32), mass**2, 1))
    return mass * (known / (known + unknown)) / (norms + 1e-6)


def _seeds(mass: np.ndarray, nodes: Nodes) -> np.ndarray:
    """1 for the unlabeled nodes at which most of a class's labels arrive."""
    candidates = mass * (mass == mass.max(2, keepdims=True)) * (nodes.label_sets == NO_ANSWER)[..., None]
    place = max(len(mass) - _SEEDS - 1, 0)
    return (candidates > np.partition(candidates, place, axis=0)[place]) & (nodes.unanswered.sum() > _SEEDS)


def _ingredients(around: Neighbourhood, nodes: Nodes) -> dict[str, np.ndarray]:
    """Labels reach little of a class directly. A regression against the pool finds what sets it apart."""
    scores = {
        f"direct {name}": around.ridges[name].fitted(around.features, nodes, nodes.targets, _WEIGHT_ALONE)
        for name in ("plain", "joint")
    }
    for name, graph in zip(("last", "all"), around.graphs, strict=True):
        mass = propagate(graph, nodes)
        targets = nodes.targets + _seeds(mass, nodes)
        fitted = around.ridges[name].fitted(around.features, nodes, targets, _WEIGHT_WITH_SEEDS)
        scores |= {f"spread {name}": np.sqrt(mass), f"smoothed {name}": graph.diffuse(fitted, _SMOOTHING)}
    return {name: nodes.standardized(each) for name, each in scores.items()}


def held_out_ranks(scores: np.ndarray, nodes: Nodes) -> np.ndarray:
    """For each held-out node, how many unanswered pool images score higher for its class."""
    held, weights = np.flatnonzero(nodes.held_out), nodes.stands_for.astype(np.float32)

    def ranks(part: np.ndarray) -> np.ndarray:
        sets, labels = nodes.fold[part] + 1, nodes.labels[part]
        return weights @ (scores[:, sets, labels] > scores[part, sets, labels])

    return np.concatenate([ranks(part) for part in np.array_split(held, len(held) // _HELD_AT_ONCE + 1)])


def mix_weights(mixes: list[np.ndarray], nodes: Nodes) -> np.ndarray:
    """They sum to 1, and are larger for scores under which held-out images rank higher."""
    losses = np.array([np.log(held_out_ranks(each, nodes) + _RANK_OFFSET).sum() for each in mixes])
    return special.softmax(-_DECISIVENESS * losses / np.sqrt(max(nodes.held_out.sum(), 1))).astype(np.float32)


def score_nodes(around: Neighbourhood, nodes: Nodes) -> np.ndarray:
    """[nodes, label sets, classes], in standard deviations of the pool."""
    parts = _ingredients(around, nodes)
    mixes = [
        nodes.standardized(np.sum([share * parts[name] for name, share in mix.items()], 0)) for mix in _MIXES
    ]
    return nodes.standardized(np.tensordot(mix_weights(mixes, nodes), mixes, 1))


def self_trained(
    around: Neighbourhood, nodes: Nodes, scores: np.ndarray, membership: np.ndarray
) -> np.ndarray:
    """`scores`, improved by a regression in which each unlabeled node counts as what it probably is."""
    targets = np.where((nodes.label_sets == NO_ANSWER)[..., None], membership, nodes.targets)
    fitted = around.ridges["joint"].fitted(around.features, nodes, targets, _WEIGHT_WITH_POOL)
    return nodes.standardized(scores + nodes.standardized(fitted))


def linear_scores(around: Neighbourhood, nodes: Nodes, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The linear function that comes closest to `scores`, and its own scores.

    It needs no graph, so it serves the pool and new images alike. The cuts are set on its scores.
    """
    ridge = around.ridges["close"]
    coefficients = ridge.fit(around.features, nodes, scores, _WEIGHT_WITH_POOL)
    return coefficients[:, 0], ridge.predict(around.features, coefficients)
