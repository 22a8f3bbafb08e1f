"""Features for sets of images: from the cache where it has them, and from the encoder otherwise.

TensorFlow is loaded only if an image has to go through the encoder.
"""

import functools
import logging
import zlib
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from toor_tf.embedding import runner
from toor_tf.embedding.cache import EmbeddingCache, cache_key, stored_type
from toor_tf.embedding.distinct_images import DistinctImages
from toor_tf.embedding.peers import Peers
from toor_tf.embedding.rows import Embeddings, RowFile
from toor_tf.embedding.thread_pools import own_thread_pools
from toor_tf.errors import ToorError
from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.networks.pretrained.spec import EncoderSpec
from toor_tf.progress import Progress

if TYPE_CHECKING:
    import tensorflow as tf

_LOG = logging.getLogger(__name__)
_ROUND = 512  # Images that a process embeds between two saves: the most that a kill can cost.


def _rounds(places: np.ndarray, size: int) -> Iterator[np.ndarray]:
    return (places[start : start + size] for start in range(0, len(places), size))


def cached_share(sets: Mapping[str, ImageSet], spec: EncoderSpec, cache_dir: str | None) -> float:
    """The share of these images whose features the cache has. Of no images it is 1."""
    held = EmbeddingCache.of(spec, cache_dir).holds(DistinctImages(sets).digests)
    return float(held.mean()) if len(held) else 1.0


class Embedder:
    """Puts the features of images into the cache while the next ones are decoded.

    It is called with their digests and their pixels. The encoder starts when the first image needs it.
    """

    def __init__(self, spec: EncoderSpec, cache_dir: str | None, workers: int | None) -> None:
        self._spec, self._cache = spec, EmbeddingCache.of(spec, cache_dir)
        self._start = functools.cache(functools.partial(runner.Runner, spec, None, workers, cache_dir))
        self._stored = set(self._cache.digests().tolist())

    def __call__(self, digests: np.ndarray, pixels: np.ndarray) -> None:
        first = {digest: place for place, digest in enumerate(digests.tolist()) if digest not in self._stored}
        if not first:
            return
        places = np.array(list(first.values()))
        with runner.explaining_lack_of_memory(self._spec):
            rows = np.concatenate(list(self._start().features(pixels.__getitem__, places)))
        self._cache.add(digests[places], _finite(rows, self._spec))
        self._stored.update(first)


def _finite(rows: np.ndarray, spec: EncoderSpec) -> np.ndarray:
    if not np.isfinite(rows).all():
        raise ToorError(
            f"--backbone={spec.backbone} gives features that are not finite in {spec.precision}. "
            "Check its weights, or use --precision=float32."
        )
    return rows


class _Job:
    def __init__(
        self, images: DistinctImages, spec: EncoderSpec, cache_dir: str | None, peers: Peers
    ) -> None:
        self._images, self._spec, self._peers = images, spec, peers
        key = cache_key(spec)
        if len(set(peers.gather(np.array([zlib.crc32(key.encode() + images.digests.tobytes())])).flat)) > 1:
            raise ToorError(
                "The workers differ in images, backbone or precision. Give all the same files and flags."
            )
        self.cache = EmbeddingCache(cache_dir, key, stored_type(spec))
        self.rows = RowFile(self.cache.root, stored_type(spec))
        self._cached = np.zeros(len(images.digests), bool)

    def _keep(self, places: np.ndarray, rows: np.ndarray) -> None:
        new = ~self._cached[places]
        self.cache.add(self._images.digests[places[new]], rows[new])
        self.rows.write(places, rows)

    def load(self) -> np.ndarray:
        """Fills in what any process has cached, and returns the places that are left."""
        for places, rows in self.cache.find(self._images.digests):
            self.rows.write(places, rows)
            self._cached[places] = True
        if self._peers.count == 1:
            return np.flatnonzero(~self._cached)
        # Machines round differently, so even a row that all have is taken from one of them.
        holders = self._peers.gather(self._cached)
        width = self._peers.gather(np.array([self.rows.width])).max()
        for places in _rounds(np.flatnonzero(holders.any(0)), 4 * _ROUND):
            rows = np.zeros((len(places), width), np.float32)
            if (own := holders[:, places].argmax(0) == self._peers.rank).any():
                rows[own] = self.rows.read(places[own])
            self._keep(places, self._peers.merge(rows))
        return np.flatnonzero(~holders.any(0))

    def compute(self, missing: np.ndarray, encoder: runner.Runner) -> None:
        total, peers = len(self._cached), self._peers
        self.rows.width = encoder.width
        with Progress(total, "Embedding", "images", done=total - len(missing)) as progress:
            for places in _rounds(missing, _ROUND * peers.count):
                rows = np.zeros((len(places), encoder.width), np.float32)
                own, done = np.array_split(np.arange(len(places)), peers.count)[peers.rank], 0
                for features in encoder.features(self._images.pixels, places[own]):
                    rows[own[done : done + len(features)]] = features
                    done += len(features)
                    progress.advance(len(features))
                self._images.release()
                self._keep(places, _finite(peers.merge(rows), self._spec))
                progress.advance(len(places) - done)


@own_thread_pools()
def embed(
    sets: Mapping[str, ImageSet],
    spec: EncoderSpec,
    *,
    cache_dir: str | None = None,
    workers: int | None = None,
    strategy: "tf.distribute.Strategy | None" = None,
) -> dict[str, Embeddings]:
    """The raw features of each set. Our own networks take `workers` cores, or as many as TensorFlow does.

    Every process of `strategy` must call this with the same images, and all get the same result.
    """
    for name, images in sets.items():
        if len(images) and images.size != spec.image_size:
            raise ToorError(f"The {name} images have {images.size} pixels a side, not {spec.image_size}.")
    distinct = DistinctImages(sets)
    job = _Job(distinct, spec, cache_dir, Peers(strategy))
    missing = job.load()
    job.cache.remove_unused()
    if len(missing) or not job.rows.width:
        cached = len(distinct.digests) - len(missing)
        _LOG.info(
            "Embedding %s images with %s; %s are cached.", f"{len(missing):,}", spec.backbone, f"{cached:,}"
        )
        with runner.explaining_lack_of_memory(spec):
            job.compute(missing, runner.Runner(spec, strategy, workers, cache_dir))
    return {name: Embeddings(job.rows, places) for name, places in distinct.places.items()}
