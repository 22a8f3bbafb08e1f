"""The nodes' features, graphs and regressions: the pool's index, joined with the labeled images."""

import dataclasses

import numpy as np
from scipy import linalg, sparse

from toor_tf.frozen.solver.index import PoolIndex, graph_columns
from toor_tf.frozen.solver.neighbours import Graph, search
from toor_tf.frozen.solver.nodes import Nodes
from toor_tf.frozen.solver.projection import PLAIN
from toor_tf.frozen.solver.vectors import unit_rows, with_constant
from toor_tf.inputs.task import NO_ANSWER

_FEW = 0.02  # With a smaller share of targets that are not zero, a sparse product is the quicker one.


def _moments(features: np.ndarray, weights: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """[columns + 1, classes]: the weighted products of the targets with the features, and with a constant."""
    weighted = weights[:, None] * targets
    rows = sparse.csr_array(weighted) if (weighted != 0).mean() < _FEW else weighted
    return np.vstack([(rows.T @ features).T, weighted.sum(0)])


@dataclasses.dataclass(frozen=True)
class PoolRidge:
    """The costly part, which no label changes, is computed once."""

    columns: slice  # Of the features.
    gram: np.ndarray  # Of those columns and a constant one, with the penalty.
    inverse: np.ndarray
    size: int  # The nodes that `gram` counts. Any further ones are answered images.

    @classmethod
    def of(cls, gram: np.ndarray, size: int, columns: slice, penalty: float) -> "PoolRidge":
        """`gram` is that of all features, and lastly of a constant."""
        used = np.append(np.arange(len(gram) - 1)[columns], -1)
        gram = gram[np.ix_(used, used)] + penalty * np.eye(len(used), dtype=np.float32)
        return cls(columns, gram, linalg.inv(gram, assume_a="pos", check_finite=False), size)

    def fit(self, features: np.ndarray, nodes: Nodes, targets: np.ndarray, weight: float) -> np.ndarray:
        """[columns + 1, label sets, classes]: the kernels, and lastly the biases.

        A node that has a label in a label set weighs `weight` there, and the others weigh 1.
        """
        given = nodes.label_sets != NO_ANSWER
        counted = np.arange(len(features)) < self.size
        weights = np.where(given, weight, counted[:, None]).astype(np.float32)
        used = features[:, self.columns]
        moments = np.stack([_moments(used, weights[:, n], targets[:, n]) for n in range(given.shape[1])], 1)
        rows = np.flatnonzero(given[:, 0])
        inputs = with_constant(features[rows, self.columns])
        inputs *= np.sqrt(np.float32(weight) - counted[rows])[:, None]
        solve = self._solved_afresh if len(rows) > len(self.gram) else self._solved_by_update
        return np.stack(solve(inputs, given[rows].T, moments), axis=1)

    def _solved_afresh(self, inputs: np.ndarray, sets: np.ndarray, moments: np.ndarray) -> list[np.ndarray]:
        whole = self.gram + inputs.T @ inputs
        return [
            linalg.cho_solve(linalg.cho_factor(whole - inputs[~used].T @ inputs[~used]), moments[:, number])
            for number, used in enumerate(sets)
        ]

    def _solved_by_update(
        self, inputs: np.ndarray, sets: np.ndarray, moments: np.ndarray
    ) -> list[np.ndarray]:
        """By Woodbury's identity, at a cost that follows the number of labels."""
        solved, plain = inputs @ self.inverse, np.tensordot(self.inverse, moments, 1)
        kernel = solved @ inputs.T + np.eye(len(inputs), dtype=np.float32)
        return [
            plain[:, number]
            - solved[used].T @ np.linalg.solve(kernel[np.ix_(used, used)], inputs[used] @ plain[:, number])
            for number, used in enumerate(sets)
        ]

    def predict(self, features: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        scores = np.tensordot(features[:, self.columns], coefficients[:-1], 1)
        scores += coefficients[-1]
        return scores

    def fitted(self, features: np.ndarray, nodes: Nodes, targets: np.ndarray, weight: float) -> np.ndarray:
        return self.predict(features, self.fit(features, nodes, targets, weight))


LABELED = -1  # In place of a pool index.
_MOST_NEAREST = 3000  # Pool images that join the sample because they lie near a labeled image,
_FEWEST_EACH = 8  # unless that leaves a labeled image fewer than these.
_PENALTIES = {"plain": 5.0, "last": 3.0, "all": 3.0, "joint": 9.0, "close": 0.3}


@dataclasses.dataclass(frozen=True)
class Neighbourhood:
    images: np.ndarray  # Each node's index in the pool, or LABELED.
    drawn: np.ndarray  # Which nodes stand for the pool images that are no node, as well as for themselves.
    features: np.ndarray
    graph_columns: list[slice]
    graphs: list[Graph]  # On the last layer, and on all layers.
    ridges: dict[str, PoolRidge]
    hubness: (
        np.ndarray
    )  # Of each labeled image: the logarithm of its degree, less that of a usual pool image.

    @classmethod
    def of(cls, index: PoolIndex, labeled: np.ndarray) -> "Neighbourhood":
        """`labeled` has the features of the user's own labeled images."""
        columns, nearest = graph_columns(index.projection), _nearest_to_the_labels(index, labeled)
        outside = np.setdiff1d(nearest, index.sample)
        sampled = index.features[index.sample].astype(np.float32)
        further = np.vstack([index.features[outside], labeled])
        graphs, hubness = [], np.zeros(len(labeled))
        for part, neighbours in zip(columns, index.neighbours, strict=True):
            of_sample = Graph.of(unit_rows(sampled[:, part]), neighbours)
            graphs.append(of_sample.extended(unit_rows(further[:, part])))
            # Among the images that were added for being near them, any labeled images would be hubs.
            even = of_sample.extended(unit_rows(labeled[:, part])) if len(outside) else graphs[-1]
            log_degree = np.log(even.degree)
            hubness += (log_degree[len(sampled) :] - log_degree.mean()) / len(columns)
        features = np.vstack([sampled, further])
        inputs = with_constant(features)
        gram, parts = inputs.T @ inputs, [index.projection.blocks[PLAIN], *columns, slice(None), slice(None)]
        ridges = {
            name: PoolRidge.of(gram, len(features), part, penalty)
            for (name, penalty), part in zip(_PENALTIES.items(), parts, strict=True)
        }
        images = np.concatenate([index.sample, outside, [LABELED] * len(labeled)])
        drawn = np.isin(images, np.setdiff1d(index.sample, nearest))
        return cls(images.astype(int), drawn, features, columns, graphs, ridges, hubness)

    def with_answered(self, index: PoolIndex, answered: np.ndarray) -> "Neighbourhood":
        """Answered images that are no nodes yet come after the others, which all stay."""
        further = np.setdiff1d(answered, self.images)
        return self.with_nodes(further, index.features[further])

    def with_nodes(self, further: np.ndarray, features: np.ndarray) -> "Neighbourhood":
        if not len(further):
            return self
        features = features.astype(np.float32)
        pairs = zip(self.graphs, self.graph_columns, strict=True)
        return dataclasses.replace(
            self,
            images=np.append(self.images, further),
            drawn=np.pad(self.drawn, (0, len(further))),
            features=np.vstack([self.features, features]),
            graphs=[graph.extended(unit_rows(features[:, part])) for graph, part in pairs],
        )

    def stands_for(self, copies: np.ndarray, unanswered: np.ndarray) -> np.ndarray:
        """For each node, how many unanswered pool images it represents."""
        counts = np.append(np.bincount(copies[unanswered], minlength=len(copies)), 0)[self.images].astype(
            float
        )
        counts[self.drawn] *= 1 + (unanswered.sum() - counts.sum()) / max(counts[self.drawn].sum(), 1)
        return counts


def _nearest_to_the_labels(index: PoolIndex, labeled: np.ndarray) -> np.ndarray:
    """The pool images nearest to the labeled ones. An even sample may hold none of a rare class."""
    distinct = np.unique(index.copies)
    if len(distinct) == len(index.sample) or not len(labeled):
        return distinct[:0]
    last, every = graph_columns(index.projection)
    columns, each = slice(last.start, every.stop), max(_MOST_NEAREST // len(labeled), _FEWEST_EACH)
    chunks = np.array_split(distinct, len(distinct) // 16384 + 1)
    found = [search(index.features[chunk, columns], labeled[:, columns], each) for chunk in chunks]
    similarity = np.hstack([similarity for similarity, _ in found])
    images = np.hstack([chunk[places] for chunk, (_, places) in zip(chunks, found, strict=True)])
    return np.unique(np.take_along_axis(images, np.argsort(-similarity, axis=1)[:, :each], 1))
