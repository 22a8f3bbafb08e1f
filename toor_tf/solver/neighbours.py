"""Nearest neighbours by cosine, and the graph that they make."""

import dataclasses

import numpy as np
from scipy import sparse

from toor_tf.solver.vectors import first_copies, unit_rows

GRAPH_WIDTH = 256  # The leading columns of a block of features, in which neighbours are sought.
_COUNT = 20
_PAIRS_AT_ONCE = 2**21
_FAINTEST = 1e-4  # Leaves no image without a link.


def search(references: np.ndarray, queries: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The similarities and indices of each query's nearest references, the nearest first.

    Rows have unit length. Fewer than `count` are returned if there are fewer references.
    """
    references, count = np.asarray(references, np.float32), min(count, len(references))
    similarities = np.zeros((len(queries), count), np.float32)
    indices = np.zeros((len(queries), count), int)
    step = max(_PAIRS_AT_ONCE // max(len(references), 1), 64)
    for start in range(0, len(queries) if count else 0, step):
        products = np.asarray(queries[start : start + step], np.float32) @ references.T
        # Partitioning values is several times quicker than partitioning their indices.
        least = np.partition(products, -count, axis=1)[:, -count]
        rows, columns = np.divmod(np.flatnonzero(products >= least[:, None]), len(references))
        order = np.lexsort((-products[rows, columns], rows))
        nearest = order[np.searchsorted(rows, np.arange(len(products)))[:, None] + np.arange(count)]
        indices[start : start + step] = columns[nearest]
        similarities[start : start + step] = products[rows[nearest], columns[nearest]]
    return similarities, indices


def links(references: np.ndarray, queries: np.ndarray, first_own: int | None = None) -> sparse.csr_array:
    """[queries, references] weights, which fall with a neighbour's distance and rank.

    If the queries are among the references, `first_own` says where they begin, and none links to itself.
    """
    similarity, index = search(references, queries, _COUNT + (first_own is not None))
    own = np.full(len(index), -1) if first_own is None else first_own + np.arange(len(index))
    found = index != own[:, None]
    weights = (similarity.clip(0, 1) ** 3 + _FAINTEST) / found.cumsum(1).clip(1)
    shape = len(index), len(references)
    return sparse.csr_array((weights[found], (found.nonzero()[0], index[found])), shape, dtype=np.float32)


def averaging(weights: sparse.csr_array) -> sparse.csr_array:
    """The same links, with rows that sum to one."""
    totals = np.repeat(weights.sum(1).clip(1e-12), np.diff(weights.indptr))
    return sparse.csr_array((weights.data / totals, weights.indices, weights.indptr), weights.shape)


@dataclasses.dataclass(frozen=True)
class Graph:
    features: np.ndarray
    links: sparse.csr_array  # From each image to its nearest neighbours.
    walk: sparse.csr_array  # `walk @ values` is the weighted mean of each image's neighbours.
    degree: np.ndarray

    @classmethod
    def of(cls, features: np.ndarray, outgoing: sparse.csr_array | None = None) -> "Graph":
        """`outgoing` holds the links, if they are known already."""
        outgoing = links(features, features, 0) if outgoing is None else outgoing
        both_ways = (outgoing + outgoing.T).tocsr()
        return cls(features, outgoing, averaging(both_ways), both_ways.sum(1).clip(1e-12))

    def extended(self, features: np.ndarray) -> "Graph":
        """With further images after the present ones, whose own links stay as they are."""
        if not len(features):
            return self
        joined, old = np.vstack([self.features, features]), self.links
        widened = sparse.csr_array((old.data, old.indices, old.indptr), (old.shape[0], len(joined)))
        return Graph.of(joined, sparse.vstack([widened, links(joined, features, old.shape[0])], format="csr"))

    def diffuse(self, values: np.ndarray, reach: float) -> np.ndarray:
        """The mean of `values` at the end of a random walk that takes each step with chance `reach`."""
        result = values = np.ascontiguousarray(values, np.float32)
        onward, staying = self.walk * np.float32(reach), values * np.float32(1 - reach)
        for _ in range(round(2.5 / (1 - reach))):
            result = onward @ result
            result += staying
        return result


def centred(features: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """A network's own features share a large offset, under which all cosines are alike."""
    return unit_rows(np.asarray(features, np.float32) - centre.astype(np.float32))


def smoothed(features: np.ndarray, reach: float) -> np.ndarray:
    """Unit rows, averaged along their neighbour graph, which brings out clusters.

    Copies enter the graph once, or they would be each other's only neighbours.
    """
    distinct, inverse = np.unique(first_copies(features), return_inverse=True)
    if len(distinct) < 100:  # Every image would be a neighbour of too many.
        return features
    graph = Graph.of(unit_rows(features[distinct, :GRAPH_WIDTH]))
    return unit_rows(graph.diffuse(features[distinct], reach))[inverse]
