"""For each class, the probability that the pool image at a given rank belongs to it.

The probability is taken to be  top / (1 + (rank / middle) ** steepness),  plus a floor for stray images,
and Bayes' rule is applied on a grid of these curves. Three things inform it:

- The user's own labeled images are a random sample of their class. When they are held out, they fall on
  ranks in proportion to the probability (presence-only data; Royle et al., 2012).
- An answered image says yes or no at its held-out rank, however it was chosen.
- A class tends to end where few links of the graphs cross the ranking (Andersen, Chung and Lang, 2006).
"""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from toor_tf.frozen.solver.neighbourhood import Neighbourhood
from toor_tf.frozen.solver.neighbours import Graph
from toor_tf.frozen.solver.nodes import FEWEST_RANKED, Nodes
from toor_tf.frozen.solver.vectors import map_rows
from toor_tf.inputs.task import NO_ANSWER

_BINS = 60  # Of ranks, growing geometrically.
_MIDDLES = 40
# Each value with its prior probability.
_STEEPNESS = {1.5: 0.15, 2.0: 0.25, 3.0: 0.25, 5.0: 0.2, 10.0: 0.15}
_TOP = {0.3: 0.05, 0.6: 0.15, 0.85: 0.3, 0.98: 0.5}
_STRAY = {0.01: 0.3, 0.2: 0.7}  # The share of a class's images that look like anything at all.
_SHAPES = _STEEPNESS, _TOP, _STRAY
# The prior of a class's middle falls with its conductance, and with the middle itself, to these powers.
_CONDUCTANCE_POWER, _SIZE_POWER = 7.0, 1.3
_CLEAN_BORDER = 0.1  # A conductance under this is hardly better than this one.
_ALIKE_SPREAD, _UNLIKE = 0.4, 0.02  # Classes are often alike in size, within this much in the logarithm.
# A class with no held-out image is guessed to be as large as the others, within this much in the logarithm.
_GUESS_SPREAD = 1.1
_BLIND_SHARE = 0.7  # The share of the pool that is guessed to be known where no class has such an image.


@dataclasses.dataclass(frozen=True)
class PrecisionCurves:
    ranks: np.ndarray  # [bins]. With 2 added, they grow geometrically.
    probability: np.ndarray  # [classes, bins], falling.
    cut_ranks: np.ndarray  # [classes]: the rank down to which keeping images raises the expected F1.

    def at(self, ranks: np.ndarray) -> np.ndarray:
        """The probabilities for ranks of shape [..., classes]."""
        first, last = np.log(self.ranks[[0, -1]] + 2).tolist()
        curves = self.probability.astype(np.float32)
        steps, starts = np.diff(curves, append=curves[:, -1:]), _BINS * np.arange(len(curves))

        def of_chunk(chunk: np.ndarray) -> np.ndarray:
            places = ((np.log(chunk + 2) - first) * ((_BINS - 1) / (last - first))).clip(0, _BINS - 1)
            lower = np.floor(places)
            cells = lower.astype(int) + starts
            return curves.take(cells) + (places - lower) * steps.take(cells)

        return map_rows(of_chunk, ranks)


class _Grid:
    """Every curve that is considered, as [shapes * middles, bins]."""

    def __init__(self, size: float) -> None:
        self.edges = np.geomspace(2, size + 2, _BINS + 1) - 2
        self.centres, self.widths = (self.edges[1:] + self.edges[:-1]) / 2, np.diff(self.edges)
        self.middles = np.geomspace(2, 2 * size + 2, _MIDDLES)
        axes = np.meshgrid(*map(list, _SHAPES), self.middles, indexing="ij")
        steepness, top, stray, middle = (axis.reshape(-1, 1) for axis in axes)
        curves = top / (1 + (self.centres / middle) ** steepness)
        self.curves = np.minimum(curves + stray * (curves @ self.widths)[:, None] / size, 0.995)
        self.sizes = self.curves @ self.widths
        self.shape_prior = np.prod(list(itertools.product(*(shape.values() for shape in _SHAPES))), axis=1)


class _Evidence(NamedTuple):
    """Log-likelihoods, each of shape [shapes, middles, classes]."""

    labels: np.ndarray
    answers: np.ndarray
    graphs: np.ndarray
    measured: np.ndarray  # Which classes have a held-out image among the user's own.


def _evidence(grid: _Grid, ranks: np.ndarray, nodes: Nodes, graphs: Sequence[Graph]) -> _Evidence:
    held, count = (nodes.fold >= 0) & (nodes.labels != NO_ANSWER), nodes.num_classes
    bins = (np.searchsorted(grid.edges, nodes.out_of_fold(ranks)[held]) - 1).clip(0, _BINS - 1)
    is_own, of_class = nodes.own[held, None], nodes.targets[held, 0] > 0
    own, yes, no = (
        np.bincount((bins * count + np.arange(count))[members], minlength=_BINS * count).reshape(_BINS, -1)
        for members in (is_own & of_class, ~is_own & of_class, ~is_own & ~of_class)
    )
    labels = np.log(grid.curves / grid.sizes[:, None]) @ own
    answers = np.log(grid.curves) @ yes + np.log1p(-grid.curves) @ no
    conductance = log_conductance(graphs, ranks[:, 0], grid.middles.clip(max=0.7 * grid.edges[-1]))
    by_graphs = -_CONDUCTANCE_POWER * conductance - _SIZE_POWER * np.log(grid.middles)[:, None]
    shape = -1, _MIDDLES, count
    return _Evidence(labels.reshape(shape), answers.reshape(shape), by_graphs[None], own.sum(0) > 0)


def log_conductance(graphs: Sequence[Graph], ranks: np.ndarray, cuts: np.ndarray) -> np.ndarray:
    """[cuts, classes]: the share of the links of the nodes above a rank that lead to nodes below it."""
    levels = np.searchsorted(cuts, ranks.T).astype(np.int16)
    crossing, volume = (np.zeros((len(levels), len(cuts) + 1)) for _ in range(2))
    for graph in graphs:
        similarity, image = graph.neighbours
        weights = (similarity.clip(0, 1) ** 3 / np.arange(1, image.shape[1] + 1)).ravel()
        for label, level in enumerate(levels):
            pairs = level[:, None] * np.int16(len(cuts) + 1) + level[image]
            between = np.bincount(pairs.ravel(), weights, (len(cuts) + 1) ** 2).reshape(len(cuts) + 1, -1)
            between += between.T
            volume[label] += between.sum(1).cumsum()
            crossing[label] += between.sum(1).cumsum() - between.cumsum(0).cumsum(1).diagonal()
    expected = volume * (1.001 - volume / volume[:, -1:].clip(1e-9))  # If the links were drawn at random.
    return np.log((crossing + 1e-3) / (expected + 1e-3) + _CLEAN_BORDER)[:, :-1].T


def _shared(joint: np.ndarray, grid: _Grid, measured: np.ndarray) -> np.ndarray:
    """What the other classes say of each class's curve: of its middle, and of how sharply it stands out."""
    spans, others = np.log(grid.middles), max(measured.sum() - 1, 1)
    prior = np.log(grid.shape_prior)[:, None]
    middles = special.softmax(special.logsumexp(joint + prior[..., None], 0), axis=0) * measured
    alike = np.exp(-((spans[:, None] - spans) ** 2) / (2 * _ALIKE_SPREAD**2))
    by_middle = np.log(alike @ (middles.sum(1, keepdims=True) - middles).clip(0) / others + _UNLIKE)
    blind = np.log(_BLIND_SHARE * grid.edges[-1] / len(measured))
    guess = np.median(spans @ middles[:, measured]) if measured.any() else blind
    by_middle = np.where(measured, by_middle, -((spans[:, None] - guess) ** 2) / (2 * _GUESS_SPREAD**2))
    shapes = special.logsumexp(joint + by_middle, 1)
    by_shape = prior + (shapes.sum(1, keepdims=True) - shapes) / np.sqrt(others)
    return by_shape[:, None] + by_middle


def fit_precision(ranks: np.ndarray, nodes: Nodes, graphs: Sequence[Graph]) -> PrecisionCurves:
    """`ranks` is [nodes, label sets, classes]."""
    size = nodes.pool_size
    grid = _Grid(size)
    *terms, measured = _evidence(grid, ranks, nodes, graphs)
    joint = terms[0] + terms[1] + terms[2]
    posterior = special.softmax(
        (joint + _shared(joint, grid, measured)).reshape(len(grid.curves), -1), axis=0
    )
    posterior *= nodes.taught
    probability = posterior.T @ grid.curves

    found = (probability * grid.widths).cumsum(1)
    f1 = 2 * found / (grid.edges[1:] + found[:, -1:] + 1e-9)
    # An image raises the expected F1 if its probability is above half the best F1 (Lipton et al., 2014).
    pairs = zip(f1.max(1) / 2, probability, strict=True)
    cut_ranks = np.array([np.interp(-least, -curve, grid.centres, 0, size) for least, curve in pairs])
    return PrecisionCurves(grid.centres, probability, cut_ranks * nodes.taught)


def answers_against_labels(ranks: np.ndarray, nodes: Nodes, graphs: Sequence[Graph]) -> float:
    """The answers' log-odds that the labeled images are no sample of their classes in the pool."""
    grid = _Grid(nodes.pool_size)
    labels, answers, by_graphs, measured = _evidence(grid, ranks, nodes, graphs)

    def likelihood(joint: np.ndarray, measured: np.ndarray) -> float:
        prior = special.log_softmax(joint + _shared(joint, grid, measured), axis=(0, 1))
        return float(special.logsumexp(prior + answers, axis=(0, 1)).sum())

    blind = likelihood(np.broadcast_to(by_graphs, labels.shape), np.zeros_like(measured))
    return blind - likelihood(labels + by_graphs, measured)


_KEPT_WITHOUT_A_POOL = 0.95  # Of the held-out labeled images.
_OUT_OF_REACH = 1e3  # The cut of a class that has no label yet.


@dataclasses.dataclass(frozen=True)
class Calibration:
    scores: np.ndarray  # [classes, nodes], falling,
    probability: np.ndarray  # and the chance of the class that goes with each.
    cuts: np.ndarray

    def membership(self, scores: np.ndarray) -> np.ndarray:
        """From [images, classes] scores, the probability that an image is of each class."""
        membership = np.empty(scores.shape, np.float32)
        for label, (known, chances) in enumerate(zip(self.scores, self.probability, strict=True)):
            negated = -scores[:, label]
            order = np.argsort(negated)  # In order, each is found beside the last, which saves searching.
            membership[order, label] = np.interp(negated[order], -known, chances)
        return membership


def calibrate(around: Neighbourhood, nodes: Nodes, scores: np.ndarray) -> Calibration:
    """`scores` is [nodes, label sets, classes]."""
    scores = nodes.as_if_unanswered(scores)
    ranks = nodes.ranks(scores)
    curves = fit_precision(ranks, nodes, around.graphs)
    order = np.argsort(-scores[:, 0], axis=0)
    falling, rising = (np.take_along_axis(each[:, 0], order, 0).T for each in (scores, ranks))
    if nodes.pool_size >= FEWEST_RANKED:
        cuts = np.array(list(map(np.interp, curves.cut_ranks, rising, falling)))
    elif nodes.held_out.any():
        best = nodes.out_of_fold(scores)[nodes.held_out].max(1)
        cuts = np.quantile(best, 1 - _KEPT_WITHOUT_A_POOL, method="lower") - 1e-2
    else:  # Nothing says how far an image of a class may lie from its label.
        cuts = scores.min() - 1
    cuts = np.where(nodes.taught, cuts, _OUT_OF_REACH).astype(np.float32)
    return Calibration(falling, curves.at(rising.T).T, cuts)
