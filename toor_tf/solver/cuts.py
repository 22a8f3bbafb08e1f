"""Turns the nodes' scores into each class's cut, and any image's scores into its chance of each class."""

import dataclasses

import numpy as np

from toor_tf.solver.neighbourhood import Neighbourhood
from toor_tf.solver.nodes import FEWEST_RANKED, Nodes
from toor_tf.solver.precision import fit_precision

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
