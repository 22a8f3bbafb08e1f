"""All that depends on the pool alone. It is built once, and labels and answers are solved against it."""

import dataclasses

import numpy as np

from toor_tf.solver.decision import FEATURE_TYPE, Projection
from toor_tf.solver.groups import Groups, find_groups
from toor_tf.solver.neighbours import GRAPH_WIDTH, Neighbours
from toor_tf.solver.projection import ALL_LAYERS, LAST_LAYER, fit_projection
from toor_tf.solver.threads import one_blas_thread
from toor_tf.solver.vectors import Rows, first_copies, map_rows, sample, unit_rows

SAMPLE_SIZE = 6000  # Distinct pool images, which the projection is fitted to and the graphs are made of.
_SMALL_POOL = 500  # With fewer images than this, or than there are labels, the labeled ones help to fit.
_MOST_WIDTH = 768


@dataclasses.dataclass(frozen=True)
class PoolIndex:
    projection: Projection
    features: np.ndarray  # Of every pool image.
    copies: np.ndarray  # For each pool image, the first one that equals it, which may be itself.
    sample: np.ndarray  # Distinct images, drawn evenly. They are the graphs' nodes.
    embeddings: np.ndarray  # Of the sample,
    spread: np.ndarray  # and the deviation of each of their columns.
    neighbours: tuple[Neighbours, ...]  # Among the sample's images, for each of `graph_columns`.
    groups: Groups

    def __len__(self) -> int:
        return len(self.features)

    @property
    def neighbour_features(self) -> np.ndarray:
        """The columns in which the graph on all layers seeks its neighbours."""
        return self.features[:, graph_columns(self.projection)[-1]]

    def similar(self, image: int, count: int) -> np.ndarray:
        """The pool images that look most like this one, the nearest first. Copies are listed once."""
        query = self.features[image].astype(np.float32)
        similarity = map_rows(lambda rows: rows @ query, self.features)
        others = np.flatnonzero((self.copies == np.arange(len(self))) & (self.copies != self.copies[image]))
        return others[np.argsort(-similarity[others], kind="stable")[:count]]


def graph_columns(projection: Projection) -> list[slice]:
    """The columns of the features in which each graph seeks its neighbours."""
    blocks = (projection.blocks[block] for block in (LAST_LAYER, ALL_LAYERS))
    return [slice(block.start, min(block.stop, block.start + GRAPH_WIDTH)) for block in blocks]


def helps_to_fit(pool: Rows, labeled: Rows) -> bool:
    """Whether the pool is too small to show alone how the images vary."""
    return len(pool) < max(_SMALL_POOL, min(len(labeled), SAMPLE_SIZE))


def feature_width(labeled: Rows) -> int:
    """Many labels can make use of weak components."""
    return min(_MOST_WIDTH, GRAPH_WIDTH * (1 + len(labeled) // 500))


@one_blas_thread()
def build_index(pool: Rows, labeled: Rows, parts: tuple[int, ...] | None = None, seed: int = 0) -> PoolIndex:
    """From embeddings whose parts have the widths `parts`, the last layer's last.

    The labeled images are read only if the pool is small or empty. Their labels never are.
    """
    copies = first_copies(pool) if len(pool) else np.zeros(0, int)
    chosen = sample(np.unique(copies), SAMPLE_SIZE, seed)
    embeddings = pool[chosen] if len(pool) else np.zeros((0, labeled.shape[1]), np.float32)
    fitted = [embeddings]
    if helps_to_fit(pool, labeled) and len(labeled):
        fitted.append(labeled[sample(np.arange(len(labeled)), SAMPLE_SIZE, seed)])
    rows = np.vstack(fitted, dtype=np.float32)
    projection = fit_projection(rows, parts or rows.shape[1:], feature_width(labeled), seed)
    features = projection.project(pool if len(pool) else rows[:0], FEATURE_TYPE)
    nodes = [unit_rows(features[chosen, columns].astype(np.float32)) for columns in graph_columns(projection)]
    groups = find_groups(features, seed)
    spread, neighbours = rows.std(0), tuple(map(Neighbours.of, nodes))
    spread += 1e-3 * spread.mean() + 1e-12
    return PoolIndex(projection, features, copies, chosen, embeddings, spread, neighbours, groups)
