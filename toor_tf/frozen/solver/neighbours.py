"""Nearest neighbours by cosine, and the graph that they make."""

import dataclasses
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from toor_tf.frozen.solver.vectors import first_copies, in_float32, unit_rows

GRAPH_WIDTH = 256  # The leading columns of a block of features, in which neighbours are sought.
_COUNT = 20
_PAIRS_AT_ONCE = 2**21
_COLUMNS_AT_ONCE = 64  # Of a diffusion, so that they stay in the processor's cache.
SAME_BACKDROP = 0.5  # Two scenes that are more alike than this are mostly of one site, whatever they show.
_FAINTEST = 1e-4  # Leaves no image without a link.


def search(references: np.ndarray, queries: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The similarities and indices of each query's nearest references, the nearest first.

    Rows have unit length. Fewer than `count` are returned if there are fewer references.
    """
    references, count = in_float32(references), min(count, len(references))
    similarities = np.zeros((len(queries), count), np.float32)
    indices = np.zeros((len(queries), count), int)
    step = max(_PAIRS_AT_ONCE // max(len(references), 1), 64)
    for start in range(0, len(queries) if count else 0, step):
        products = in_float32(queries[start : start + step]) @ references.T
        # Partitioning values is several times quicker than partitioning their indices.
        least = np.partition(products, -count, axis=1)[:, -count]
        rows, columns = np.divmod(np.flatnonzero(products >= least[:, None]), len(references))
        order = np.lexsort((-products[rows, columns], rows))
        nearest = order[np.searchsorted(rows, np.arange(len(products)))[:, None] + np.arange(count)]
        indices[start : start + step] = columns[nearest]
        similarities[start : start + step] = products[rows[nearest], columns[nearest]]
    return similarities, indices


def components(pairs: np.ndarray, size: int) -> np.ndarray:
    """A number for each of `size` images, which those share that the [2, pairs] of indices join."""
    joins = sparse.coo_array((np.ones(pairs.shape[1]), tuple(pairs)), (size, size))
    return csgraph.connected_components(joins, directed=False)[1]


class Neighbours(NamedTuple):
    """For each image its nearest others, the nearest first."""

    similarity: np.ndarray
    image: np.ndarray

    @classmethod
    def of(cls, features: np.ndarray, start: int = 0) -> "Neighbours":
        """Of the rows from `start` on, among all rows."""
        similarity, image = search(features, features[start:], _COUNT + 1)
        is_itself = image == np.arange(start, len(features))[:, None]
        others = np.argsort(is_itself, axis=1, kind="stable")[:, :-1]
        return cls(*(np.take_along_axis(each, others, 1) for each in (similarity, image)))

    def across(self, groups: np.ndarray) -> "Neighbours":
        """Those of other groups move up, and those of an image's own group count for nothing."""
        is_own = groups[self.image] == groups[:, None]
        order = np.argsort(is_own, axis=1, kind="stable")
        similarity = np.where(is_own, 0, self.similarity)
        return Neighbours(*(np.take_along_axis(each, order, 1) for each in (similarity, self.image)))

    def across_backdrops(self) -> "Neighbours":
        return self._replace(similarity=np.where(self.similarity < SAME_BACKDROP, self.similarity, 0))


def diffuse(walk: sparse.csr_array, values: np.ndarray, reach: float) -> np.ndarray:
    """The mean of `values` at the end of a random walk that takes each step with chance `reach`.

    `values` has an entry of any shape for each row of `walk`.
    """
    columns = np.asarray(values, np.float32).reshape(len(values), -1)
    onward, ends = walk * np.float32(reach), np.empty(columns.shape, np.float32)
    for first in range(0, columns.shape[1], _COLUMNS_AT_ONCE):
        part = slice(first, first + _COLUMNS_AT_ONCE)
        result = np.ascontiguousarray(columns[:, part])
        staying = result * np.float32(1 - reach)
        for _ in range(round(2.5 / (1 - reach))):
            result = onward @ result
            result += staying
        ends[:, part] = result
    return ends.reshape(values.shape)


@dataclasses.dataclass(frozen=True)
class Graph:
    """Joins each image to its neighbours, by weights that fall with their distance and their rank."""

    features: np.ndarray
    neighbours: Neighbours
    walk: sparse.csr_array  # `walk @ values` is the weighted mean of each image's neighbours.
    degree: np.ndarray

    @classmethod
    def of(cls, features: np.ndarray, neighbours: Neighbours | None = None) -> "Graph":
        similarity, image = neighbours = neighbours or Neighbours.of(features)
        size, count = image.shape
        weights = (similarity.clip(0, 1) ** 3 + _FAINTEST) / np.arange(1, count + 1, dtype=np.float32)
        ends = image.ravel().astype(np.int32), np.arange(size + 1, dtype=np.int32) * count
        outgoing = sparse.csr_array((weights.ravel(), *ends), (size, size))
        walk = (outgoing + outgoing.T).tocsr()
        degree = walk.sum(1).clip(1e-12)
        walk.data /= np.repeat(degree, np.diff(walk.indptr))
        return cls(features, neighbours, walk, degree)

    def extended(self, features: np.ndarray) -> "Graph":
        """The graph of the present images and these further ones, without searching among the first again."""
        joined, size = np.vstack([self.features, features]), len(self.features)
        if size <= _COUNT:
            return Graph.of(joined)
        if not len(features):
            return self
        similarity, image = search(features, self.features, _COUNT)
        candidates = [
            np.hstack(pair) for pair in zip(self.neighbours, (similarity, image + size), strict=True)
        ]
        nearest = np.argsort(-candidates[0], axis=1, kind="stable")[:, :_COUNT]
        pairs = zip(candidates, Neighbours.of(joined, size), strict=True)
        merged = (np.vstack([np.take_along_axis(old, nearest, 1), new]) for old, new in pairs)
        return Graph.of(joined, Neighbours(*merged))

    def diffuse(self, values: np.ndarray, reach: float) -> np.ndarray:
        return diffuse(self.walk, values, reach)


def centred(features: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """A network's own features share a large offset, under which all cosines are alike."""
    return unit_rows(in_float32(features) - centre.astype(np.float32))


def smoothed(features: np.ndarray, reach: float) -> np.ndarray:
    """Unit rows, averaged along their neighbour graph, which brings out clusters.

    Copies enter the graph once, or they would be each other's only neighbours.
    """
    distinct, inverse = np.unique(first_copies(features), return_inverse=True)
    if len(distinct) < 100:  # Every image would be a neighbour of too many.
        return features
    graph = Graph.of(features[distinct])
    return unit_rows(graph.diffuse(features[distinct], reach))[inverse]
