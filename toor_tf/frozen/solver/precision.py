"""For each class, the probability that the pool image at a given rank belongs to it.

The probability is taken to be  top / (1 + (rank / middle) ** steepness),  plus a floor for stray images,
and Bayes' rule is applied on a grid of these curves. Three things inform it:

- A class tends to end where few links of the graphs cross the ranking (Andersen, Chung and Lang, 2006).
- An answered image says yes or no at its held-out rank, however it was chosen.
- The held-out ranks of the user's own labeled images hint at the class's size, as `coverage` explains.
"""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np
from scipy import special

from toor_tf.frozen.solver.coverage import Coverage
from toor_tf.frozen.solver.neighbourhood import Neighbourhood
from toor_tf.frozen.solver.neighbours import Neighbours
from toor_tf.frozen.solver.nodes import FEWEST_RANKED, Nodes
from toor_tf.frozen.solver.vectors import map_rows

_BINS = 120  # Of ranks, growing geometrically.
_MIDDLES = 80
# Each value with its prior probability, at a border of the usual conductance.
_STEEPNESS = {1.5: 0.25, 2.0: 0.25, 3.0: 0.25, 5.0: 0.18, 10.0: 0.06, 40.0: 0.01}
_TOP = {0.3: 0.1, 0.6: 0.13, 0.85: 0.31, 0.98: 0.46}
_STRAY = {0.01: 0.73, 0.2: 0.27}  # The share of a class's images that look like anything at all.
_SHAPES = _STEEPNESS, _TOP, _STRAY
_USUAL_CONDUCTANCE = np.exp(-1)
_STEEPER, _HIGHER = 2.6, 7.3  # A cleaner border favours steep curves and high ones, by this much.
# The prior of a class's middle falls with its conductance, and with the middle itself, to these powers.
_CONDUCTANCE_POWER, _SIZE_POWER = 4.3, 0.1
# In a small pool an image's neighbours outnumber its class, so any small class seems to have a poor border.
_SMALL_POOL, _SMALL_POOL_POWER = 60, 1.5  # At that size, half of this power is added to that of the middle.
_LARGE_SHARE = 0.37  # Of the pool. Middles beyond it are less likely.
_CLEAN_BORDER = 0.1  # A conductance under this is hardly better than this one.
# Classes are often alike in size, within this much in the logarithm.
_ALIKE_SPREAD, _UNLIKE, _ALIKE_POWER = 0.4, 0.03, 0.4
# A class with no held-out image is guessed to be as large as the others, within this much in the logarithm.
_GUESS_SPREAD = 1.1
_BLIND_SHARE = 0.7  # The share of the pool that is guessed to be known where no class has such an image.
_DESCRIBED_SPREAD = 0.7  # The same as _GUESS_SPREAD, for a size that is guessed from words.
_LIKELY = 0.1, 0.5, 0.9  # Quantiles of a class's size.


@dataclasses.dataclass(frozen=True)
class PrecisionCurves:
    ranks: np.ndarray  # [bins]. With 2 added, they grow geometrically.
    probability: np.ndarray  # [classes, bins], falling.
    cut_ranks: np.ndarray  # [classes]: the rank down to which keeping images raises the expected F1.
    sizes: (
        np.ndarray
    )  # [3, classes]: the pool images that each likely has at least, in the median, and at most.
    coverage: Coverage

    @property
    def looks_picked(self) -> bool:
        return self.coverage.looks_picked(self.cut_ranks)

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
        self.log_yes, self.log_no = np.log(self.curves), np.log1p(-self.curves)
        self.f1 = 2 * (self.curves * self.widths).cumsum(1) / (self.edges[1:] + self.sizes[:, None])
        priors = np.meshgrid(*(list(shape.values()) for shape in _SHAPES), indexing="ij")
        self.log_shape_prior = np.log(priors).sum(0).ravel()
        self.sharpness = (_STEEPER * np.log(steepness) + _HIGHER * top)[::_MIDDLES, 0]


_grid = functools.lru_cache(1)(_Grid)


def _by_graphs(grid: _Grid, conductance: np.ndarray) -> np.ndarray:
    """[shapes, middles, classes]: the logarithm of each curve's prior."""
    cleanness = np.log(_USUAL_CONDUCTANCE) - conductance
    shapes = grid.log_shape_prior[:, None, None] + grid.sharpness[:, None, None] * cleanness
    too_large = np.log(grid.middles / (_LARGE_SHARE * grid.edges[-1])).clip(0)
    power = _SIZE_POWER + _SMALL_POOL_POWER * _SMALL_POOL / (_SMALL_POOL + grid.edges[-1])
    by_size = power * np.log(grid.middles) + too_large**2
    return special.log_softmax(shapes, axis=0) - _CONDUCTANCE_POWER * conductance - by_size[:, None]


def _by_answers(grid: _Grid, ranks: np.ndarray, nodes: Nodes) -> np.ndarray:
    """[shapes, middles, classes]: the log-likelihood of the answers."""
    held, count = np.flatnonzero(nodes.answered & (nodes.fold >= 0)), nodes.num_classes
    bins = (np.searchsorted(grid.edges, ranks[held, nodes.own_label_set[held]]) - 1).clip(0, _BINS - 1)
    of_class = nodes.targets[held, 0] > 0
    yes, no = (
        np.bincount((bins * count + np.arange(count))[members], minlength=_BINS * count).reshape(_BINS, -1)
        for members in (of_class, ~of_class)
    )
    return (grid.log_yes @ yes + grid.log_no @ no).reshape(-1, _MIDDLES, count)


def log_conductance(
    graphs: Sequence[Neighbours], ranks: np.ndarray, cuts: np.ndarray, images: np.ndarray
) -> np.ndarray:
    """[cuts, classes]: the share of the links of the nodes above a rank that lead to nodes below it.

    Each node's links count as often as it stands for `images`.
    """
    levels = np.searchsorted(cuts, ranks.T).astype(np.int16)
    crossing, volume = (np.zeros((len(levels), len(cuts) + 1)) for _ in range(2))
    for similarity, image in graphs:
        weights = (images[:, None] * similarity.clip(0, 1) ** 3 / np.arange(1, image.shape[1] + 1)).ravel()
        for label, level in enumerate(levels):
            pairs = level[:, None] * np.int16(len(cuts) + 1) + level[image]
            between = np.bincount(pairs.ravel(), weights, (len(cuts) + 1) ** 2).reshape(len(cuts) + 1, -1)
            between += between.T
            volume[label] += between.sum(1).cumsum()
            crossing[label] += between.sum(1).cumsum() - between.cumsum(0).cumsum(1).diagonal()
    expected = volume * (1.001 - volume / volume[:, -1:].clip(1e-9))  # If the links were drawn at random.
    return np.log((crossing + 1e-3) / (expected + 1e-3) + _CLEAN_BORDER)[:, :-1].T


def _by_other_classes(grid: _Grid, middles: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """What the other classes say of each class's middle. `middles` has the probabilities before that."""
    spans, others, middles = np.log(grid.middles), max(measured.sum() - 1, 1), middles * measured
    alike = np.exp(-((spans[:, None] - spans) ** 2) / (2 * _ALIKE_SPREAD**2))
    by_others = np.log(alike @ (middles.sum(1, keepdims=True) - middles).clip(0) / others + _UNLIKE)
    blind = np.log(_BLIND_SHARE * grid.edges[-1] / len(measured))
    guess = np.median(spans @ middles[:, measured]) if measured.any() else blind
    return np.where(
        measured, _ALIKE_POWER * by_others, -((spans[:, None] - guess) ** 2) / (2 * _GUESS_SPREAD**2)
    )


def fit_precision(
    scores: np.ndarray, ranks: np.ndarray, nodes: Nodes, around: Neighbourhood
) -> PrecisionCurves:
    """`scores` and their `ranks` are [nodes, label sets, classes]."""
    grid, coverage = _grid(nodes.pool_size), Coverage.of(scores, ranks, nodes, around.hubness)
    cuts, images = grid.middles.clip(max=0.7 * nodes.pool_size), nodes.stands_for.clip(1)
    first_ranks = ranks[:, 0] - (images[:, None] - 1) / 2  # A node is above a cut once any of its images is.
    links = [graph.neighbours for graph in around.graphs]
    if nodes.visits is not None:  # Every visit has a clean border, which says nothing of where a class ends.
        links = [each.across(nodes.visits) for each in links]
    if nodes.in_scenes:  # Nor does a site's.
        links = [each.across_backdrops() for each in links]
    conductance = log_conductance(links, first_ranks, cuts, images)
    joint = _by_graphs(grid, conductance) + _by_answers(grid, ranks, nodes)

    # The labels and the other classes speak of the middle alone.
    middles = special.logsumexp(joint, axis=0)
    middles += coverage.log_likelihood(grid.middles, special.softmax(middles, axis=0))
    guessed = _by_other_classes(grid, special.softmax(middles, axis=0), coverage.measured)
    if nodes.described is not None:  # A class without labels may be far rarer than the others suggest.
        by_words = (nodes.described > 0) & ~coverage.measured
        distances = np.log(grid.middles[:, None] / (nodes.described[by_words] * nodes.pool_size))
        guessed[:, by_words] = -(distances**2) / (2 * _DESCRIBED_SPREAD**2)
    middles += guessed
    posterior = special.softmax(joint, axis=0) * special.softmax(middles, axis=0) * nodes.taught
    posterior = posterior.reshape(len(grid.curves), -1).T

    by_size = np.argsort(grid.sizes)
    below = posterior[:, by_size].cumsum(1)
    sizes = grid.sizes[by_size][[(below >= quantile).argmax(1) for quantile in _LIKELY]] * nodes.taught
    cut_ranks = grid.edges[1:][(posterior @ grid.f1).argmax(1)] * nodes.taught
    return PrecisionCurves(grid.centres, posterior @ grid.curves, cut_ranks, sizes, coverage)


def node_membership(scores: np.ndarray, nodes: Nodes, around: Neighbourhood) -> np.ndarray:
    """Like `scores`, [nodes, label sets, classes]: the probability that each node is of each class."""
    scores = nodes.as_if_unanswered(scores)
    ranks = nodes.ranks(scores)
    return fit_precision(scores, ranks, nodes, around).at(ranks)


_KEPT_WITHOUT_A_POOL = 0.95  # Of the held-out labeled images.
_OUT_OF_REACH = 1e3  # The cut of a class that has no label yet.


@dataclasses.dataclass(frozen=True)
class Calibration:
    scores: np.ndarray  # [classes, nodes], falling,
    probability: np.ndarray  # and the chance of the class that goes with each.
    cuts: np.ndarray
    curves: PrecisionCurves

    def membership(self, scores: np.ndarray) -> np.ndarray:
        """From [images, classes] scores, the probability that an image is of each class."""
        membership = np.empty(scores.shape, np.float32)
        for label, (known, chances) in enumerate(zip(self.scores, self.probability, strict=True)):
            negated = -scores[:, label]
            order = np.argsort(negated)  # In order, each is found beside the last, which saves searching.
            membership[order, label] = np.interp(negated[order], -known, chances)
        return membership


def calibrate(scores: np.ndarray, nodes: Nodes, around: Neighbourhood) -> Calibration:
    """`scores` is [nodes, label sets, classes]."""
    scores = nodes.as_if_unanswered(scores)
    ranks = nodes.ranks(scores)
    curves = fit_precision(scores, ranks, nodes, around)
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
    return Calibration(falling, curves.at(rising.T).T, cuts, curves)
