"""Runs an encoder over pixels as fast as this process's devices allow."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import tensorflow as tf

from toor_tf.cores import core_count
from toor_tf.embedding.graphs import on_one_core, on_replicas
from toor_tf.embedding.peers import local_replicas
from toor_tf.errors import ToorError
from toor_tf.networks.pretrained.spec import EncoderSpec


class Runner:
    """All batches have one size, so that an image's features can't depend on how many came with it."""

    def __init__(
        self, spec: EncoderSpec, strategy: tf.distribute.Strategy | None, workers: int | None
    ) -> None:
        strategy = strategy or tf.distribute.get_strategy()
        self._flip_averaging, spec = spec.flip_averaging, dataclasses.replace(spec, flip_averaging=False)
        replicas, gpu = local_replicas(strategy), bool(tf.config.get_visible_devices("GPU"))
        if spec.is_native and len(replicas) == 1 and not gpu:
            self._function = on_one_core(spec)
            streams = workers or tf.config.threading.get_intra_op_parallelism_threads() or core_count()
        else:
            self._function = on_replicas(spec, strategy, replicas, gpu)
            streams = 2  # One batch is read while another is computed.
        self._pool = ThreadPoolExecutor(streams)  # Kept, since each thread has its own prepared kernels.
        self.width, self._is_warm = self._function.width, False

    def features(self, read: Callable[[np.ndarray], np.ndarray], places: np.ndarray) -> Iterator[np.ndarray]:
        """The float32 features of `read(places)`, in order, a batch at a time."""
        size = self._function.batch_size

        def batch(start: int) -> np.ndarray:
            pixels = read(places[start : start + size])
            full = pixels if len(pixels) == size else np.resize(pixels, (size, *pixels.shape[1:]))
            features = self._function.call(full)
            if self._flip_averaging:
                features = (features + self._function.call(np.ascontiguousarray(full[:, :, ::-1]))) / 2
            return features[: len(pixels)]

        starts = list(range(0, len(places), size))
        if starts and not self._is_warm:  # Alone, or each stream would optimise the graph for itself.
            yield batch(starts.pop(0))
            self._is_warm = True
        yield from self._pool.map(batch, starts)


@contextlib.contextmanager
def explaining_lack_of_memory(spec: EncoderSpec) -> Iterator[None]:
    """Smaller images come in larger batches, so their size is no cure."""
    try:
        yield
    except (tf.errors.ResourceExhaustedError, MemoryError) as error:
        reason = str(error).strip().partition("\n")[0] or type(error).__name__
        on_cores = spec.is_native and not tf.config.get_visible_devices("GPU")
        cure = ", or lower --threads" if on_cores else ""
        cure += "" if spec.kind == "lite0" else ", or choose a smaller --backbone"
        raise ToorError(
            f"Out of memory while embedding with {spec.backbone}: {reason}\nFree some{cure}. "
            "The images embedded so far stay in the cache."
        ) from error
