"""Features for sets of images: from the cache where it has them, and from the encoder otherwise.

TensorFlow is loaded only if an image has to go through the encoder.
"""

import logging
import zlib
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from toor_tf.embedding import runner
from toor_tf.embedding.cache import EmbeddingCache
from toor_tf.embedding.distinct_images import DistinctImages
from toor_tf.embedding.peers import Peers
from toor_tf.embedding.rows import Embeddings, RowFile
from toor_tf.embedding.thread_pools import own_thread_pools
from toor_tf.errors import ToorError
from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.networks.pretrained.spec import EncoderSpec, encoder_key
from toor_tf.progress import Progress

if TYPE_CHECKING:
    import tensorflow as tf

_LOG = logging.getLogger(__name__)
_ROUND = 512  # Images that a process embeds between two saves: the most that a kill can cost.


def _rounds(places: np.ndarray, size: int) -> Iterator[np.ndarray]:
    return (places[start : start + size] for start in range(0, len(places), size))


def cache_key(spec: EncoderSpec) -> str:
    """Names all that decides an image's features."""
    return f"{encoder_key(spec)}-{spec.precision}" + ("-flips" if spec.flip_averaging else "")


def stored_type(spec: EncoderSpec) -> type[np.floating]:
    return np.float16 if spec.is_native else np.float32  # The features of our own networks are known to fit.


def is_cached(sets: Mapping[str, ImageSet], spec: EncoderSpec, cache_dir: str | None) -> bool:
    """Whether the cache has the features of all these images."""
    cache = EmbeddingCache(cache_dir, cache_key(spec), stored_type(spec))
    return cache.holds(DistinctImages(sets).digests)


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
        encoder.check(self._images.pixels, np.arange(total))  # The missing ones may be few, and untypical.
        with Progress(total, "Embedding", "images", done=total - len(missing)) as progress:
            for places in _rounds(missing, _ROUND * peers.count):
                rows = np.zeros((len(places), encoder.width), np.float32)
                own, done = np.array_split(np.arange(len(places)), peers.count)[peers.rank], 0
                for features in encoder.features(self._images.pixels, places[own]):
                    rows[own[done : done + len(features)]] = features
                    done += len(features)
                    progress.advance(len(features))
                self._images.release()
                if not np.isfinite(rows := peers.merge(rows)).all():
                    raise ToorError(
                        f"--backbone={self._spec.backbone} gives features that are not finite in "
                        f"{self._spec.precision}. Check its weights, or use --precision=float32."
                    )
                self._keep(places, rows)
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
