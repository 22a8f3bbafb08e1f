"""All that depends on the pool alone. It is built once and cached, and answers are solved against it."""

import contextlib
import dataclasses
import functools
import hashlib
import logging
import os
import time
import zlib
from pathlib import Path

import numpy as np

from toor_tf.frozen.solver.decision import FEATURE_TYPE, Guard, Projection
from toor_tf.frozen.solver.extent import PoolExtent
from toor_tf.frozen.solver.groups import Groups, find_groups
from toor_tf.frozen.solver.neighbours import GRAPH_WIDTH, Neighbours
from toor_tf.frozen.solver.projection import ALL_LAYERS, LAST_LAYER, fit_projection
from toor_tf.frozen.solver.threads import one_blas_thread
from toor_tf.frozen.solver.vectors import Rows, first_copies, map_rows, sample, unit_rows
from toor_tf.frozen.solver.visits import find_visits
from toor_tf.inputs.images.image_set import no_captures
from toor_tf.networks.pretrained.layouts import DIFFUSENESS_COLUMN
from toor_tf.storage.atomic import remove, replacing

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
    extent: PoolExtent
    diffuseness: np.ndarray  # Of every pool image's attention, if they are scenes. Otherwise it is empty.
    visits: np.ndarray  # For each pool image, the first one of its visit. Copies share theirs.
    times: np.ndarray  # When each was taken, or NaN.

    def __len__(self) -> int:
        return len(self.features)

    @functools.cached_property
    def has_visits(self) -> bool:
        """Whether any visit has several distinct frames."""
        return not np.array_equal(self.visits, self.copies)

    @property
    def in_scenes(self) -> bool:
        """Whether the subjects are small, so that near twins may share only a backdrop."""
        return bool(len(self.diffuseness))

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
def build_index(
    pool: Rows,
    labeled: Rows,
    parts: tuple[int, ...] | None = None,
    seed: int = 0,
    captures: np.ndarray | None = None,
) -> PoolIndex:
    """From embeddings whose parts have the widths `parts`, the last layer's last, and the pool's `captures`.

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
    extent = PoolExtent.of(pool, rows, parts, seed)
    captures = no_captures(len(copies)) if captures is None else captures
    times = captures["time"].copy()
    visits = find_visits(features[:, graph_columns(projection)[-1]], captures, copies)
    in_scenes = len(pool) and sum(parts or rows.shape[1:]) < rows.shape[1]
    diffuseness = map_rows(lambda each: each[:, DIFFUSENESS_COLUMN], pool) if in_scenes else np.zeros(0, "f")
    of_sample = chosen, embeddings, spread, neighbours
    return PoolIndex(projection, features, copies, *of_sample, groups, extent, diffuseness, visits, times)


_LOG = logging.getLogger(__name__)
_VERSION = 13  # Raise this when `build_index` or the files change.
_DAYS_KEPT = 30
_ARRAYS = ("features", "copies", "sample", "spread", "diffuseness", "visits", "times")


def cached_index(
    folder: Path,
    key: str,
    pool: Rows,
    labeled: Rows,
    parts: tuple[int, ...] | None = None,
    seed: int = 0,
    captures: np.ndarray | None = None,
) -> PoolIndex:
    """`build_index`, through the cache in `folder`. `key` must differ wherever the pool's embeddings do."""
    if helps_to_fit(pool, labeled):  # It is small, and so quick to build.
        return build_index(pool, labeled, parts, seed, captures)
    facts = repr((key, pool.shape, parts, feature_width(labeled), seed, _timing(captures)))
    entry = folder / f"v{_VERSION}-{hashlib.sha256(facts.encode()).hexdigest()[:32]}"
    with contextlib.suppress(OSError, ValueError, EOFError):  # One that is missing or damaged is built.
        return _load(entry, pool)
    index = build_index(pool, labeled, parts, seed, captures)
    try:
        remove(entry)
        _save(index, entry)
        for other in folder.iterdir():
            if time.time() - other.stat().st_mtime > _DAYS_KEPT * 86400:
                remove(other)
    except OSError as error:
        if not entry.exists():  # Otherwise another process has just stored the same.
            _LOG.warning("The pool's index could not be cached in %s: %s.", folder, error.strerror)
    return index


def _timing(captures: np.ndarray | None) -> str:
    """A digest of the times and of which images share a camera. Moving their folders does not change it."""
    if captures is None or np.isnan(captures["time"]).all():
        return ""
    _, first, camera = np.unique(captures["camera"], return_index=True, return_inverse=True)
    return hashlib.sha256(captures["time"].tobytes() + first[camera].tobytes()).hexdigest()


def _save(index: PoolIndex, entry: Path) -> None:
    arrays = vars(index.projection) | vars(index.groups)
    arrays |= {name: getattr(index, name) for name in _ARRAYS}
    arrays |= dict(zip(Neighbours._fields, zip(*index.neighbours, strict=True), strict=True))
    arrays |= {f"guard.{name}": array for name, array in vars(index.extent.guard).items()}
    arrays["distance"] = index.extent.distance
    with replacing(entry) as partial:
        partial.mkdir()
        for name, array in arrays.items():
            np.save(partial / f"{name}.npy", array)
        (partial / "checksum").write_text(_checksum(partial))


def _checksum(entry: Path) -> str:
    checksum = 0
    for path in sorted(entry.glob("*.npy")):
        with path.open("rb") as file:
            while block := file.read(2**22):
                checksum = zlib.crc32(block, checksum)
    return f"{checksum:08x}"


def _load(entry: Path, pool: Rows) -> PoolIndex:
    if (entry / "checksum").read_text() != _checksum(entry):
        _LOG.warning("The pool's index in %s is damaged, and is built again.", entry)
        raise ValueError(entry)

    def array(name: str) -> np.ndarray:
        return np.asarray(np.load(entry / f"{name}.npy", mmap_mode="r" if name == "features" else None))

    guard = Guard(*(array(f"guard.{field.name}") for field in dataclasses.fields(Guard)))
    index = PoolIndex(
        extent=PoolExtent.measured(guard, array("distance"), pool),
        projection=Projection(array("mean"), array("matrix"), tuple(array("widths").tolist())),
        neighbours=tuple(map(Neighbours, array("similarity"), array("image"))),
        groups=Groups(array("group"), array("typicality")),
        embeddings=pool[array("sample")],  # The cache of embeddings has them, so they are not stored twice.
        **{name: array(name) for name in _ARRAYS},
    )
    with contextlib.suppress(OSError):
        os.utime(entry)  # Marks it as in use.
    return index
