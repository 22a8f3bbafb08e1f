"""The nodes' features, graphs and regressions: the pool's index, joined with the labeled images."""

import dataclasses

import numpy as np

from toor_tf.solver.index import PoolIndex, graph_columns
from toor_tf.solver.neighbours import Graph, search
from toor_tf.solver.projection import PLAIN
from toor_tf.solver.ridge import PoolRidge
from toor_tf.solver.vectors import unit_rows, with_constant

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

    @classmethod
    def of(cls, index: PoolIndex, labeled: np.ndarray) -> "Neighbourhood":
        """`labeled` has the features of the user's own labeled images."""
        columns, nearest = graph_columns(index.projection), _nearest_to_the_labels(index, labeled)
        outside = np.setdiff1d(nearest, index.sample)
        sampled = index.features[index.sample].astype(np.float32)
        further = np.vstack([index.features[outside], labeled])
        graphs = [
            Graph.of(unit_rows(sampled[:, part]), neighbours).extended(unit_rows(further[:, part]))
            for part, neighbours in zip(columns, index.neighbours, strict=True)
        ]
        features = np.vstack([sampled, further])
        inputs = with_constant(features)
        gram, parts = inputs.T @ inputs, [index.projection.blocks[PLAIN], *columns, slice(None), slice(None)]
        ridges = {
            name: PoolRidge.of(gram, len(features), part, penalty)
            for (name, penalty), part in zip(_PENALTIES.items(), parts, strict=True)
        }
        images = np.concatenate([index.sample, outside, [LABELED] * len(labeled)])
        drawn = np.isin(images, np.setdiff1d(index.sample, nearest))
        return cls(images.astype(int), drawn, features, columns, graphs, ridges)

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
