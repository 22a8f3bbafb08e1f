"""Runs an encoder over pixels as fast as this process's devices allow."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import tensorflow as tf

from toor_tf.cores import core_count
from toor_tf.embedding.peers import local_replicas
from toor_tf.networks.pretrained import lite0
from toor_tf.networks.pretrained.encoder import EncoderSpec, build_encoder, resized

# On a CPU, a batch's maps should stay in the cache. A GPU needs enough work for each call.
_BATCH_PIXELS = {"CPU": 4 * 160**2, "GPU": 64 * 160**2}


def _network(spec: EncoderSpec) -> Callable[[tf.Tensor], tf.Tensor]:
    if spec.kind != "lite0":
        return build_encoder(spec).model
    # With constants for weights, oneDNN reorders each kernel once instead of at every call.
    weights, dtype = lite0.folded_weights(), spec.precision.removeprefix("mixed_")
    return lambda images: lite0.pooled(lite0.feature_maps(resized(images, spec.input_size), weights, dtype))


class Runner:
    """All batches have one size, so that an image's features can't depend on how many came with it."""

    def __init__(self, spec: EncoderSpec, strategy: tf.distribute.Strategy, workers: int | None) -> None:
        replicas = local_replicas(strategy)
        device = "GPU" if tf.config.get_visible_devices("GPU") else "CPU"
        size = max(1, min(64, _BATCH_PIXELS[device] // spec.input_size**2))
        self._shape = (size * len(replicas), spec.image_size, spec.image_size, 3)
        # Several batches are under way at once: one alone leaves cores idle between its small operations.
        self._streams = 2 if device == "GPU" else workers or core_count()
        with strategy.scope():
            network = _network(spec)

        def encode(pixels: tf.Tensor) -> tf.Tensor:
            parts = dict(zip(replicas, tf.split(pixels, len(replicas)), strict=True))
            shares = strategy.experimental_distribute_values_from_function(
                lambda replica: parts[replica.replica_id_in_sync_group]
            )
            step = tf.autograph.experimental.do_not_convert(
                lambda share: network(tf.cast(share, tf.float32) * (1 / 127.5) - 1)
            )
            return tf.concat(strategy.experimental_local_results(strategy.run(step, (shares,))), 0)

        signature = tf.TensorSpec(self._shape, tf.uint8)
        self._encode = tf.function(encode, autograph=False).get_concrete_function(signature)
        self._network = network  # The graph holds its variables only weakly.
        self.width: int = self._encode.output_shapes[1]

    def features(self, read: Callable[[np.ndarray], np.ndarray], places: np.ndarray) -> Iterator[np.ndarray]:
        """The float32 features of `read(places)`, in order, a batch at a time."""
        size = self._shape[0]

        def batch(start: int) -> np.ndarray:
            pixels = read(places[start : start + size])
            full = pixels if len(pixels) == size else np.resize(pixels, self._shape)
            return self._encode(tf.constant(full)).numpy()[: len(pixels)]

        starts = range(0, len(places), size)
        yield from map(batch, starts[:1])  # Alone, or each stream would optimise the graph for itself.
        with ThreadPoolExecutor(self._streams) as streams:
            yield from streams.map(batch, starts[1:])
