"""For each class, the probability that the pool image at a given rank belongs to it.

The probability is taken to be  top / (1 + (rank / middle) ** steepness),  plus a floor for stray images,
and Bayes' rule is applied on a grid of these. Two kinds of held-out image inform it. The user's own labeled
images are a random sample of their class, so they fall on ranks in proportion to the probability
(presence-only data; Royle et al., 2012). An answered image says yes or no at its rank, however it was chosen.
"""

import dataclasses
import itertools

import numpy as np
from scipy import special

from toor_tf.solver.nodes import Nodes
from toor_tf.solver.vectors import one_hot

_BINS = 80  # Of ranks, growing geometrically.
_MIDDLES = 48
# Each value with its prior probability.
_STEEPNESS = {1.5: 0.15, 2.0: 0.25, 3.0: 0.25, 5.0: 0.2, 10.0: 0.15}
_TOP = {0.3: 0.05, 0.6: 0.15, 0.85: 0.3, 0.98: 0.5}
_STRAY = {0.01: 0.3, 0.2: 0.7}  # The share of a class's images that look like anything at all.
_SHAPES = _STEEPNESS, _TOP, _STRAY
# A class with no held-out image is guessed to be as large as the others, within this much in the logarithm.
_GUESS_SPREAD = 0.5
_BLIND_SHARE = 0.7  # The share of the pool that is guessed to be known where no class has such an image.
_SHARING = 0.5  # The weight of the other classes' evidence on a class's shape.


@dataclasses.dataclass(frozen=True)
class PrecisionCurves:
    ranks: np.ndarray  # [bins], rising.
    probability: np.ndarray  # [classes, bins], falling.
    cuts: np.ndarray  # [classes]: the probability down to which keeping images raises the expected F1.

    def at(self, ranks: np.ndarray) -> np.ndarray:
        """The probabilities for ranks of shape [..., classes]."""
        columns = (
            np.interp(np.log1p(ranks[..., label]), np.log1p(self.ranks), curve)
            for label, curve in enumerate(self.probability)
        )
        return np.stack(list(columns), axis=-1, dtype=np.float32)


def fit_precision(ranks: np.ndarray, nodes: Nodes) -> PrecisionCurves:
    """`ranks` is [nodes, classes], out of fold."""
    size = max(nodes.stands_for.sum(), 1.0)
    edges = np.geomspace(2, size + 2, _BINS + 1) - 2
    centres, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    middles = np.geomspace(2, 2 * size + 2, _MIDDLES)
    steepness, top, stray, middle = (
        axis.reshape(-1, 1) for axis in np.meshgrid(*map(list, _SHAPES), middles, indexing="ij")
    )
    curves = top / (1 + (centres / middle) ** steepness)
    curves = np.minimum(curves + stray * (curves @ widths)[:, None] / size, 0.995)
    prior = np.prod(list(itertools.product(*(shape.values() for shape in _SHAPES))), axis=1)

    def histogram(members: np.ndarray) -> np.ndarray:
        """[bins, classes], of the ranks that the mask [nodes, classes] picks."""
        bins = (np.searchsorted(edges, ranks) - 1).clip(0, _BINS - 1) * nodes.num_classes
        places = (bins + np.arange(nodes.num_classes))[members & (nodes.fold >= 0)[:, None]]
        return np.bincount(places, minlength=_BINS * nodes.num_classes).reshape(_BINS, -1)

    is_own = nodes.own[:, None]
    of_class = one_hot(nodes.labels, nodes.num_classes) > 0
    own, yes, no = map(histogram, (is_own & of_class, ~is_own & of_class, ~is_own & ~of_class))
    totals = (curves @ widths)[:, None] + curves @ (yes + no)
    # Only a sample bounds a class's size. For a class that answers added, they are the nearest thing to one.
    sample = np.where(own.any(0), own, yes)
    evidence = np.log(curves) @ (sample + yes) + np.log1p(-curves) @ no - sample.sum(0) * np.log(totals)
    measured = sample.any(0)
    sizes = np.log(middle[:, 0]) @ special.softmax(evidence[:, measured], axis=0)
    guess = np.median(sizes) if measured.any() else np.log(_BLIND_SHARE * size / nodes.num_classes)
    evidence -= ~measured * (np.log(middle) - guess) ** 2 / (2 * _GUESS_SPREAD**2)
    joint = evidence.reshape(*prior.shape, _MIDDLES, -1)
    # The classes of one task are alike in how sharply they stand out.
    shape = special.logsumexp(joint, 1)
    others = shape.sum(-1, keepdims=True) - shape
    joint += (np.log(prior)[..., None] + _SHARING * others / max(nodes.num_classes - 1, 1) ** 0.5)[:, None]
    probability = special.softmax(joint.reshape(len(curves), -1), axis=0).T @ curves

    found, answered = (probability * widths).cumsum(1), (~is_own & of_class).sum(0)[:, None]
    f1 = 2 * (found + answered) / (edges[1:] + found[:, -1:] + 2 * answered)
    return PrecisionCurves(centres, probability, f1.max(1) / 2)  # Lipton et al., 2014.
