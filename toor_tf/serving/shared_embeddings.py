"""Where an exported model gets embeddings: from the cache that it shares with training, or by computing."""

import dataclasses
import functools
import logging
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from toor_tf.config.backbones import DINOV2
from toor_tf.embedding import int8, litert
from toor_tf.embedding.cache import EmbeddingCache, cache_key, stored_type
from toor_tf.embedding.runner import Runner, explaining_lack_of_memory
from toor_tf.errors import ToorError
from toor_tf.inputs.images.image_set import batch_size_for
from toor_tf.networks.pretrained import dinov2_weights, hugging_face
from toor_tf.networks.pretrained.spec import EncoderSpec

_LOG = logging.getLogger(__name__)
ByDigest = dict[int, np.ndarray]


def encoder_facts(spec: EncoderSpec, cache_dir: str | None) -> dict[str, Any]:
    """What an export records so that it can find its run's embeddings without having the backbone."""
    return {
        "spec": dataclasses.asdict(spec),
        "cache_key": cache_key(spec),
        "stored_type": np.dtype(stored_type(spec)).name,
        "cache_dir": cache_dir and str(Path(cache_dir).expanduser().absolute()),
    }


def cache_dir_for(facts: Mapping[str, Any] | None) -> str | None:
    """The folder that the run named, if this machine has it. None stands for the usual cache."""
    named = facts and facts["cache_dir"]
    return named if named and Path(named, "embeddings").is_dir() else None


class Shelves:
    """Opens parts of the cache. A model must work without one, so a failure costs a warning and no more."""

    def __init__(self, cache_dir: str | None) -> None:
        self.cache_dir, self.is_writable = cache_dir, True

    def give_up_writing(self, error: ToorError) -> None:
        if self.is_writable:
            _LOG.warning("%s Going on without it, so a stopped command would start again.", error)
        self.is_writable = False


class Shelf:
    """One part of the cache, with a row for each of some 64-bit keys."""

    def __init__(self, shelves: Shelves, name: str, dtype: type[np.floating]) -> None:
        self._shelves, self._name, self.dtype = shelves, name, dtype
        self._cache: EmbeddingCache | None = None
        try:
            self._cache = EmbeddingCache(shelves.cache_dir, name, dtype)
        except ToorError as error:
            shelves.give_up_writing(error)

    def exists(self) -> bool:
        """Whether anything was ever stored here."""
        return self._cache is not None and any(self._cache.root.glob(f"v*-{self._name}/*"))

    def find(self, keys: Iterable[int]) -> ByDigest:
        wanted = np.array(sorted(set(keys)), np.uint64)
        found: ByDigest = {}
        for places, rows in self._cache.find(wanted) if self._cache and len(wanted) else ():
            found.update(zip(wanted[places].tolist(), rows, strict=True))
        return found

    def add(self, rows: ByDigest) -> None:
        if rows and self._cache and self._shelves.is_writable:
            try:
                self._cache.add(np.array(list(rows), np.uint64), np.stack(list(rows.values())))
            except ToorError as error:
                self._shelves.give_up_writing(error)


def _is_on_this_machine(spec: EncoderSpec) -> bool:
    """Whether the backbone is one of our own networks, and would load without a download."""
    if spec.backbone == DINOV2 and not spec.source:
        folder = hugging_face.cached_folder(DINOV2, dinov2_weights.REVISION)
        return bool(folder and (folder / dinov2_weights.WEIGHTS).is_file())
    return spec.is_native


class SharedEmbeddings:
    """Embeddings of two kinds, each with its shelf in the cache.

    `quick` ones are those of training, in the run's precision and rounded for storing. `exact` ones are the
    SavedModel's own, in float32.

    Args:
        facts: The export's `encoder_facts`.
        cache_dir: The cache's folder, or None for the usual one.
        embed_exactly: The SavedModel's encoder, on one batch of pixels.
    """

    def __init__(
        self,
        facts: Mapping[str, Any],
        cache_dir: str | None,
        embed_exactly: Callable[[np.ndarray], np.ndarray],
    ) -> None:
        self._facts, self._embed_exactly = facts, embed_exactly
        self.spec, self.shelves = EncoderSpec(**facts["spec"]), Shelves(cache_dir)
        self.quick = Shelf(self.shelves, facts["cache_key"], np.dtype(facts["stored_type"]).type)
        self.exact = Shelf(self.shelves, f"{facts['cache_key']}-exported", np.float32)
        self._is_trusted = self.spec.precision != "int8"

    @functools.cached_property
    def can_embed_quickly(self) -> bool:
        """Whether training's encoder is at hand, in a precision that suits this machine."""
        try:
            if not (_is_on_this_machine(self.spec) and cache_key(self.spec) == self._facts["cache_key"]):
                return False
        except (ToorError, OSError):  # The backbone's folder is gone or has changed.
            return False
        if self.spec.precision == "int8":
            import tensorflow as tf  # The close calls will need it anyway.

            return litert.is_available() and not tf.config.get_visible_devices("GPU")
        # A CPU without bfloat16 is very slow in it. One that has embedded in this precision before is not.
        return self.spec.precision == "float32" or self.quick.exists()

    @functools.cached_property
    def _runner(self) -> Runner:
        return Runner(self.spec, None, None, self.shelves.cache_dir)

    def embed_quickly(self, pixels: ByDigest, advance: Callable[[int], None]) -> ByDigest:
        """Rounded as the cache rounds them, so that a second call gives the same predictions.

        There are none if int8 turns out not to work here. The SavedModel must then embed these images.
        """
        images = np.stack(list(pixels.values()))
        with explaining_lack_of_memory(self.spec):
            try:
                if not self._is_trusted:
                    int8.check(images[int8.places_to_check(len(images))], self.spec, self.shelves.cache_dir)
                    self._is_trusted = True
                batches = self._runner.features(images.__getitem__, np.arange(len(images)))
                return _kept(self.quick, pixels, batches, advance)
            except ToorError as error:  # These images fail the check, or the converted files can't be kept.
                if self.spec.precision != "int8":
                    raise
                _LOG.warning("%s\nGoing on in float32.", getattr(error, "finding", error))
                self.can_embed_quickly = False
                return {}

    def embed_exactly(self, pixels: ByDigest, advance: Callable[[int], None]) -> ByDigest:
        images, count = list(pixels.values()), batch_size_for(self.spec.image_size, 16)
        starts = range(0, len(images), count)
        batches = (self._embed_exactly(np.stack(images[start : start + count])) for start in starts)
        return _kept(self.exact, pixels, batches, advance)


def _kept(
    shelf: Shelf, digests: Iterable[int], batches: Iterator[np.ndarray], advance: Callable[[int], None]
) -> ByDigest:
    """Stores the rows of `batches`. One that has overflowed is left out of the cache, and of the result."""
    rows: list[np.ndarray] = []
    for batch in batches:
        rows += list(batch.astype(shelf.dtype))
        advance(len(batch))
    finite = {digest: row for digest, row in zip(digests, rows, strict=True) if np.isfinite(row).all()}
    shelf.add(finite)
    return finite
