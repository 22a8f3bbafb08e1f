"""Features for images: from the cache where it has them, and from the encoder otherwise.

TensorFlow is loaded only if an image has to go through the encoder.
"""

import dataclasses
import itertools
import logging
import tempfile
import threading
import weakref
import zlib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from toor_tf.errors import ToorError
from toor_tf.frozen.embedding.cache import cache_key, cache_of
from toor_tf.frozen.embedding.peers import Peers
from toor_tf.frozen.embedding.runner import Runner
from toor_tf.frozen.embedding.thread_pools import own_thread_pools
from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.networks.pretrained.spec import EncoderSpec
from toor_tf.progress import Progress
from toor_tf.storage.row_cache import RowCache, remove_unused, writing_to

if TYPE_CHECKING:
    import tensorflow as tf

_BYTES_IN_MEMORY = 2**26


def _runs(places: np.ndarray) -> Iterator[slice]:
    """The stretches in which `places` counts up by one."""
    edges = [0, *np.flatnonzero(np.diff(places) != 1) + 1, len(places)] if len(places) else []
    return itertools.starmap(slice, itertools.pairwise(edges))


class RowFile:
    """Read and written by plain calls: mapped pages would count as the process's memory."""

    def __init__(self, folder: Path, dtype: type[np.number]) -> None:
        self.dtype, self.width = np.dtype(dtype), 0
        self._folder, self._lock = folder, threading.Lock()
        self._file = tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY, dir=str(folder))  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def write(self, places: np.ndarray, rows: np.ndarray) -> None:
        self.width = rows.shape[1]
        with self._lock, writing_to(self._folder):
            if places.max(initial=0) * self.width * self.dtype.itemsize > _BYTES_IN_MEMORY:
                self._file.rollover()  # Left to itself, it would first grow that far in memory.
            for run in _runs(places):
                self._file.seek(int(places[run.start]) * self.width * self.dtype.itemsize)
                self._file.write(rows[run].astype(self.dtype).tobytes())
            self._file.flush()

    def read(self, places: np.ndarray) -> np.ndarray:
        rows = np.empty((len(places), self.width), self.dtype)
        with self._lock:
            for run in _runs(places):
                self._file.seek(int(places[run.start]) * self.width * self.dtype.itemsize)
                self._file.readinto(rows[run].data)
        return rows


@dataclasses.dataclass(frozen=True, eq=False)
class Embeddings:
    """A row for each image of a set. Indexing rows as in NumPy gives an array, as does `np.asarray`."""

    file: RowFile
    _places: np.ndarray

    def __len__(self) -> int:
        return len(self._places)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self), self.file.width

    @property
    def dtype(self) -> np.dtype:
        return self.file.dtype

    def __getitem__(self, rows: Any) -> np.ndarray:
        places = np.asarray(self._places[rows])
        return self.file.read(places.ravel()).reshape(*places.shape, self.file.width)

    def __array__(self, dtype: np.dtype | None = None, copy: bool | None = None) -> np.ndarray:
        return self[:].astype(dtype or self.dtype, copy=False)


_LOG = logging.getLogger(__name__)
_ROUND = 512  # Images that a process embeds between two saves: the most that a kill can cost.


class NotFinite(ToorError):
    """An encoder's numbers have overflowed."""


def _rounds(places: np.ndarray, size: int) -> Iterator[np.ndarray]:
    return (places[start : start + size] for start in range(0, len(places), size))


def _distinct(digests: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The places at which a digest first appears, and for each image its number among those."""
    _, first, inverse = np.unique(digests, return_index=True, return_inverse=True)
    in_order = np.sort(first)
    return in_order, np.searchsorted(in_order, first[inverse])


def features_of(images: ImageSet, cache: RowCache, encode: Callable[[ImageSet], np.ndarray]) -> np.ndarray:
    """A row for each image. Those that the cache lacks are encoded, and saved in rounds.

    All are rounded as the cache rounds them, so a second call gives the very same.

    Raises:
        NotFinite: If a feature is infinite, or no number.
    """
    digests = images.digests()
    first, numbers = _distinct(digests)
    parts, is_missing = list(cache.find(digests[first])), np.ones(len(first), bool)
    for places, _ in parts:
        is_missing[places] = False
    for places in _rounds(np.flatnonzero(is_missing), _ROUND):
        with np.errstate(over="ignore"):
            rows = encode(images.subset(first[places])).astype(cache.dtype)
        if not np.isfinite(rows).all():
            raise NotFinite(
                "The backbone's features are not finite. Check its weights, or use --precision=float32."
            )
        cache.add(digests[first[places]], rows)
        parts.append((places, rows))
    features = np.empty((len(first), parts[0][1].shape[1] if parts else 0), cache.dtype)
    for places, rows in parts:
        features[places] = rows
    return features[numbers]


def cached_share(sets: Mapping[str, ImageSet], spec: EncoderSpec, cache_dir: str | None) -> float:
    """The share of these images whose features the cache has. Of no images it is 1."""
    digests = np.concatenate([np.empty(0, np.uint64), *(images.digests() for images in sets.values())])
    held = cache_of(spec, cache_dir).holds(np.unique(digests))
    return float(held.mean()) if len(held) else 1.0


@own_thread_pools()
def embed(
    sets: Mapping[str, ImageSet],
    spec: EncoderSpec,
    *,
    cache_dir: str | None = None,
    workers: int | None = None,
    strategy: "tf.distribute.Strategy | None" = None,
) -> dict[str, Embeddings]:
    """`features_of` each set, in bounded memory. Our own networks take `workers` cores, or all.

    Every process of `strategy` must call this with the same images, and all get the same result.
    """
    for name, images in sets.items():
        if len(images) and images.size != spec.image_size:
            raise ToorError(f"The {name} images have {images.size} pixels a side, not {spec.image_size}.")
    cache, runner, peers = (
        cache_of(spec, cache_dir),
        Runner(spec, strategy, workers, cache_dir),
        Peers(strategy),
    )
    facts = cache_key(spec).encode() + b"".join(images.digests().tobytes() for images in sets.values())
    if len(set(peers.gather(np.array([zlib.crc32(facts)])).flat)) > 1:
        raise ToorError(
            "The workers differ in images, backbone or precision. Give all the same files and flags."
        )
    embeddings = {name: _embed_set(name, images, cache, runner, peers) for name, images in sets.items()}
    width = max((each.file.width for each in embeddings.values()), default=0) or runner.start().width
    for each in embeddings.values():
        each.file.width = width  # An empty set has no row to tell it.
    remove_unused(cache.root)
    return embeddings


def _embed_set(name: str, images: ImageSet, cache: RowCache, runner: Runner, peers: Peers) -> Embeddings:
    first, numbers = _distinct(images.digests())
    file, is_cached = RowFile(cache.root.parent, cache.dtype), np.zeros(len(first), bool)
    for places, rows in cache.find(images.digests()[first]):
        file.write(places, rows)
        is_cached[places] = True
    holders = peers.gather(is_cached)
    if missing := int(np.sum(~holders.any(0))):
        _LOG.info(
            "Embedding %s %s images with %s; %s are cached.",
            *(f"{missing:,}", name, runner.spec.backbone, f"{len(first) - missing:,}"),
        )
        runner.start()  # On all processes together.
    # Machines round differently, so even a row that all have is taken from one of them.
    left = np.flatnonzero(~is_cached) if peers.count == 1 else np.arange(len(first))
    with Progress(len(first), "Embedding", "images", done=len(first) - len(left)) as progress:
        for places in _rounds(left, _ROUND * peers.count):
            file.write(
                places, _share_out(images.subset(first[places]), holders[:, places], cache, runner, peers)
            )
            progress.advance(len(places))
    return Embeddings(file, numbers)


def _share_out(
    images: ImageSet, holders: np.ndarray, cache: RowCache, runner: Runner, peers: Peers
) -> np.ndarray:
    """`features_of`, with each image left to one process. `holders` tells what each has cached."""
    if peers.count == 1:
        return features_of(images, cache, runner)
    owners, missing = holders.argmax(0), np.flatnonzero(~holders.any(0))
    for rank, share in enumerate(np.array_split(missing, peers.count)):
        owners[share] = rank
    is_own = owners == peers.rank
    own = features_of(images.subset(np.flatnonzero(is_own)), cache, runner)
    rows = np.zeros((len(images), peers.gather(np.array([own.shape[1]])).max()), np.float32)
    rows[is_own, : own.shape[1]] = own
    rows = peers.merge(rows)
    is_news = ~is_own & (holders[peers.rank] == 0)
    cache.add(images.digests()[is_news], rows[is_news])
    return rows
