"""Runs an encoder over pixels as fast as this process's devices allow.

TensorFlow is loaded when a runner starts, unless it computes in int8.
"""

import contextlib
import dataclasses
import functools
import mmap
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING

import numpy as np

from toor_tf.errors import ToorError
from toor_tf.frozen.embedding import int8, litert
from toor_tf.frozen.embedding.batch_function import BatchFunction
from toor_tf.frozen.embedding.peers import local_replicas
from toor_tf.frozen.solver.threads import one_blas_thread
from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.networks.pretrained import dinov2_weights, layouts, subject
from toor_tf.networks.pretrained.spec import EncoderSpec
from toor_tf.processor import core_count

if TYPE_CHECKING:
    import tensorflow as tf


def _on_the_devices(
    spec: EncoderSpec, strategy: "tf.distribute.Strategy | None", workers: int | None, cache_dir: str | None
) -> tuple[BatchFunction, int]:
    """The encoder, and how many threads are to call it."""
    import tensorflow as tf

    from toor_tf.frozen.embedding.graphs import on_one_core, on_replicas

    strategy = strategy or tf.distribute.get_strategy()
    replicas, gpu = local_replicas(strategy), bool(tf.config.get_visible_devices("GPU"))
    if spec.is_native and len(replicas) == 1 and not gpu:
        streams = workers or tf.config.threading.get_intra_op_parallelism_threads() or core_count()
        if (spec.kind, spec.precision) == ("dinov2", "float32") and litert.is_available():
            with contextlib.suppress(ToorError):  # TensorFlow is a little slower, but needs no cache.
                return litert.batch_function(spec, cache_dir), streams
        return on_one_core(spec), streams
    return on_replicas(spec, strategy, replicas, gpu), 2  # One batch is read while another is computed.


def _with_two_looks(spec: EncoderSpec, first: BatchFunction, second: BatchFunction) -> BatchFunction:
    zoom, patch = spec.zoom or 1, dinov2_weights.read_config(spec.backbone).patch

    def as_look(function: BatchFunction) -> subject.Look:
        return lambda pixels: function.features(np.ascontiguousarray(pixels, np.uint8))

    @one_blas_thread()  # Each stream has a core of its own.
    def call(pixels: np.ndarray) -> np.ndarray:
        return subject.two_looks(pixels.astype(np.float32), zoom, patch, as_look(first), as_look(second))

    width = layouts.LEADING_COLUMNS + sum(layouts.subject_parts(spec.backbone))
    return BatchFunction(call, max(first.batch_size, second.batch_size), width)


def _read_only_map(images: ImageSet) -> mmap.mmap | None:
    store = images.store
    if not (isinstance(store, np.memmap) and store.mode == "r" and hasattr(mmap, "MADV_DONTNEED")):
        return None
    return store.base if isinstance(store.base, mmap.mmap) else None


def _read(images: ImageSet, indices: np.ndarray) -> np.ndarray:
    """Asks for whole images first: with reading ahead turned off, they would come page by page."""
    if mapping := _read_only_map(images):
        length = 3 * images.size**2
        for row in images.rows[indices].tolist():
            slack = row * length % mmap.PAGESIZE
            mapping.madvise(mmap.MADV_WILLNEED, row * length - slack, length + slack)
    return images.pixels(indices)


class Runner:
    """Takes images, and gives their float32 features. The encoder starts when the first image needs it.

    All batches have one size, so that an image's features can't depend on how many came with it. With
    `first_look_only`, an encoder that has boxes gives what `subject.split_look` takes.
    """

    def __init__(
        self,
        spec: EncoderSpec,
        strategy: "tf.distribute.Strategy | None",
        workers: int | None,
        cache_dir: str | None = None,
        *,
        first_look_only: bool = False,
    ) -> None:
        self._first_look_only = first_look_only
        self.spec, self._strategy, self._workers, self._cache_dir = spec, strategy, workers, cache_dir
        self._function: BatchFunction | None = None
        self._is_warm = False

    def _network(self, spec: EncoderSpec) -> tuple[BatchFunction, int]:
        """One pass of the network, and how many threads are to call it."""
        if spec.precision == "int8":
            return int8.batch_function(spec, self._cache_dir), self._workers or core_count()
        return _on_the_devices(spec, self._strategy, self._workers, self._cache_dir)

    def start(self) -> BatchFunction:
        if self._function is None:
            spec = dataclasses.replace(self.spec, flip_averaging=False)
            with explaining_lack_of_memory(spec):
                if spec.has_boxes and not self._first_look_only:
                    (first, streams), (second, _) = map(self._network, spec.looks)
                    function = _with_two_looks(spec, first, second)
                else:
                    function, streams = self._network(spec)
            self._pool = ThreadPoolExecutor(streams)  # Kept, since each thread has its own prepared kernels.
            self._function = function
        return self._function

    def __call__(self, images: ImageSet) -> np.ndarray:
        with explaining_lack_of_memory(self.spec):
            batches = list(self.features(functools.partial(_read, images), np.arange(len(images))))
        if mapping := _read_only_map(images):
            mapping.madvise(mmap.MADV_DONTNEED)  # The pages then no longer count as our memory.
        return np.concatenate(batches)

    def features(self, read: Callable[[np.ndarray], np.ndarray], places: np.ndarray) -> Iterator[np.ndarray]:
        """Those of `read(places)`, in order, a batch at a time."""
        function = self.start()
        size = function.batch_size

        def batch(start: int) -> np.ndarray:
            pixels = read(places[start : start + size])
            features = function.features(pixels)
            if self.spec.flip_averaging:
                features = (features + function.features(np.ascontiguousarray(pixels[:, :, ::-1]))) / 2
            return features

        starts = list(range(0, len(places), size))
        if starts and not self._is_warm:
            yield batch(starts.pop(0))  # Alone, or each stream would optimise the graph for itself.
            self._is_warm = True
        yield from self._pool.map(batch, starts)


@contextlib.contextmanager
def explaining_lack_of_memory(spec: EncoderSpec) -> Iterator[None]:
    """Smaller images come in larger batches, so their size is no cure."""
    try:
        yield
    except Exception as error:
        tf = sys.modules.get("tensorflow")
        if not isinstance(error, (MemoryError, tf.errors.ResourceExhaustedError) if tf else MemoryError):
            raise
        reason = str(error).strip().partition("\n")[0] or type(error).__name__
        on_gpu = spec.precision != "int8" and tf and tf.config.get_visible_devices("GPU")
        cure = ", or lower --threads" if spec.is_native and not on_gpu else ""
        cure += "" if spec.kind == "lite0" else ", or choose a smaller --backbone"
        raise ToorError(
            f"Out of memory while embedding with {spec.backbone}: {reason}\nFree some{cure}. "
            "The images embedded so far stay in the cache."
        ) from error
