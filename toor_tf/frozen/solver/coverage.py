"""How much of its class a person's labels cover, and what their held-out ranks then say of the class's size.

Labels drawn at random fall all along their class's ranking, so the class ends at a few times their typical
rank. Labels that were picked, for being clear or from one day, fall on its first ranks only. The *stretch* is
the logarithm of a class's size over its labels' typical rank. One person picks in one way, so the classes
share most of it.

The constants were fitted to simulated tasks on several image sets, with labels picked in four ways.
"""

import dataclasses

import numpy as np
from scipy import special

from toor_tf.frozen.solver.nodes import Nodes

_STRETCHES = np.linspace(-1, 4.5, 12)
# Two signs of picking raise the stretch that is expected. Picked labels score as high as the pool's best
# images do, and lie where the graphs' links are many.
_USUAL_STRETCH, _BY_HEIGHT, _BY_LINKS = 0.45, 3.2, 2.7
_OWN_HEIGHT = 0.7  # The same for a class whose labels score higher than the other classes' do.
_BEST_RANK, _BEST_SHARE = 10, 0.01  # The best images score as this rank does, or this share of a small pool.
_USUAL_HEIGHT, _GREATEST_HEIGHT = 0.6, 1.3
_SHARED_SPREAD, _OWN_SPREAD = 0.38, 1.1  # Of the stretch that the classes share, and of each class's own.
_POOLING = 0.65  # The other classes' evidence is divided by their number to this power, as they err alike.
_FAIR = 1.75  # For random labels, the stretch that is found plus half of the suggested one is seldom more.


def _student(distances: np.ndarray, spread: float) -> np.ndarray:
    """Student's density with three degrees of freedom, but for a factor. It allows for an odd class."""
    return (1 + (distances / spread) ** 2 / 3) ** -2


@dataclasses.dataclass(frozen=True)
class Coverage:
    measured: np.ndarray  # Which classes have a held-out image among the user's own labeled ones.
    log_ranks: np.ndarray  # For each class, the logarithm of their typical rank.
    stretch: float  # That the signs of picking suggest.

    @classmethod
    def of(cls, scores: np.ndarray, ranks: np.ndarray, nodes: Nodes, hubness: np.ndarray) -> "Coverage":
        """`scores` and `ranks` are [nodes, label sets, classes]. `hubness` is that of `Neighbourhood`."""
        held = np.flatnonzero(nodes.own & nodes.held_out)
        labels, label_sets = nodes.labels[held], nodes.own_label_set[held]
        counts = np.bincount(labels, minlength=nodes.num_classes)
        if not len(held):
            return cls(counts > 0, np.zeros(len(counts)), _USUAL_STRETCH)

        def by_class(values: np.ndarray) -> np.ndarray:
            return np.bincount(labels, values, len(counts)) / counts.clip(1)

        best_rank = min(_BEST_RANK, _BEST_SHARE * nodes.pool_size)
        at_best_rank = np.where(nodes.own[:, None], np.inf, abs(ranks[:, 0] - best_rank)).argmin(0)
        best = scores[at_best_rank, 0, np.arange(len(counts))].clip(0.5)
        heights = (by_class(scores[held, label_sets, labels]) / best).clip(0, _GREATEST_HEIGHT)
        links = by_class(hubness[nodes.held_out[nodes.own]])
        height, link = heights[counts > 0].mean(), links[counts > 0].mean()
        signs = _BY_HEIGHT * (height - _USUAL_HEIGHT) + _BY_LINKS * link
        return cls(
            counts > 0,
            by_class(np.log(ranks[held, label_sets, labels] + 2)) + _OWN_HEIGHT * (heights - height),
            # In scenes a label scores low if its subject is hard to see, and not as its class is small.
            float(_USUAL_STRETCH + (max(signs, 0) if nodes.in_scenes else signs)),
        )

    def looks_picked(self, cut_ranks: np.ndarray) -> bool:
        """Whether the labels seem to be no fair sample of classes that end at these ranks."""
        found = (np.log(cut_ranks + 2) - self.log_ranks)[self.measured]
        return bool(len(found) and found.mean() + self.stretch / 2 > _FAIR)

    def log_likelihood(self, sizes: np.ndarray, believed: np.ndarray) -> np.ndarray:
        """[sizes, classes]. `believed`, each size's probability by all else, corrects the stretch."""
        distances = np.log(sizes)[:, None] - self.log_ranks - _STRETCHES[:, None, None]
        likelihood = np.where(self.measured, _student(distances, _OWN_SPREAD), 1)
        evidence = np.log(np.einsum("dsc,sc->dc", likelihood, believed))
        others = (evidence.sum(1, keepdims=True) - evidence) / max(self.measured.sum() - 1, 1) ** _POOLING
        prior = np.log(_student(_STRETCHES - self.stretch, _SHARED_SPREAD))
        return np.log(np.einsum("dsc,dc->sc", likelihood, special.softmax(prior[:, None] + others, axis=0)))
