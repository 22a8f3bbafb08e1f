"""The labeled and unlabeled streams, zipped into one tf.data stream of training batches.

A step's images and every draw on them follow from the seed and the step's number, so the step is all
the position that a checkpoint needs.
"""

import dataclasses
import functools

import numpy as np
import tensorflow as tf

from toor_tf.cores import core_count
from toor_tf.data.batches import Batch, Views
from toor_tf.data.features import FeatureSet
from toor_tf.data.normalization import Normalizer
from toor_tf.data.strong_augment import strong_augment
from toor_tf.data.task import TrainingData
from toor_tf.data.weak_augment import add_noise, flip_and_shift

# Several steps are read and augmented at once, which spreads the cost of each operation's launch.
_CHUNK_PIXELS = 2**20
_MOST_CHUNK_STEPS = 16
_MOST_PARALLEL_CHUNKS = 16


@dataclasses.dataclass(frozen=True)
class StreamOptions:
    seed: int
    labeled_batch: int
    unlabeled_batch: int
    shift: int
    flip: bool
    noise: float


class Shuffle:
    """An endless run of seeded permutations of range(size), with random access."""

    def __init__(self, size: int, seed: list[int]) -> None:
        self._size = size
        self._epoch = functools.lru_cache(2)(
            lambda epoch: np.random.default_rng([*seed, epoch]).permutation(size)
        )

    def take(self, start: int, count: int) -> np.ndarray:
        epochs, places = np.divmod(np.arange(start, start + count), self._size)
        return np.concatenate([self._epoch(epoch)[places[epochs == epoch]] for epoch in np.unique(epochs)])


def _view(
    pixels: tf.Tensor, kind: str, seed: tf.Tensor, options: StreamOptions, normalizer: Normalizer
) -> tf.Tensor:
    move, distort, noise = tf.unstack(tf.random.split(seed, 3))
    if kind == "weak":
        images = flip_and_shift(pixels, move, options.shift, options.flip)
    else:
        moved = tf.cast(flip_and_shift(pixels, move, options.shift, options.flip), tf.float32) / 255
        images = normalizer(strong_augment(moved, distort))
    return add_noise(images, noise, options.noise)


def training_stream(
    data: TrainingData,
    options: StreamOptions,
    normalizer: Normalizer,
    views: Views,
    first_step: int = 0,
    context: tf.distribute.InputContext | None = None,
) -> tf.data.Dataset:
    """Batches from `first_step` on, without end.

    With a `context`, a worker reads only its slice of each global batch, one element per replica.
    """
    context = context or tf.distribute.InputContext()
    worker, workers = context.input_pipeline_id, context.num_input_pipelines
    local_replicas = context.num_replicas_in_sync // workers
    pixels_per_step = (options.labeled_batch + options.unlabeled_batch) * data.labeled.images.size**2
    chunk_steps = int(np.clip(_CHUNK_PIXELS // pixels_per_step, 1, _MOST_CHUNK_STEPS))
    if data.features:
        chunk_steps = _MOST_CHUNK_STEPS
    threads = tf.config.threading.get_inter_op_parallelism_threads() or core_count()
    parallel_chunks = min(threads, _MOST_PARALLEL_CHUNKS)

    def stream(name: str, number: int, batch: int, draws: np.ndarray | None = None) -> tf.data.Dataset:
        inputs = data.inputs(name)
        take = inputs.rows if isinstance(inputs, FeatureSet) else inputs.pixels
        example = take(np.arange(1))
        order = Shuffle(len(inputs if draws is None else draws), [options.seed, 5, number])
        count = batch * chunk_steps // workers

        def read(chunk: int) -> tuple[np.ndarray, np.ndarray]:
            indices = order.take(chunk * count * workers, count * workers)
            indices = indices.reshape(chunk_steps, workers, -1)[:, worker].ravel()
            indices = indices if draws is None else draws[indices]
            return indices, take(indices)

        def prepare(chunk: tf.Tensor) -> Batch:
            indices, rows = tf.numpy_function(read, [chunk], (tf.int64, example.dtype), stateful=False)
            indices.set_shape([count])
            rows.set_shape([count, *example.shape[1:]])
            columns = {f"{name}_index": indices}
            if name == "labeled":
                columns["labels"] = tf.gather(data.labeled.labels.astype(np.int64), indices)
            if data.features:
                columns[name] = rows
            else:
                kinds = getattr(views, name)
                normalized = normalizer(rows) if "weak" in kinds else None  # Once, for both views.
                seeds = tf.random.split(tf.stack([2 * options.seed + number, chunk * workers + worker]))
                for view, kind in enumerate(kinds):
                    source = normalized if kind == "weak" else rows
                    columns[name + "_again" * view] = _view(source, kind, seeds[view], options, normalizer)
            return {
                key: tf.reshape(column, [chunk_steps * local_replicas, -1, *column.shape[1:]])
                for key, column in columns.items()
            }

        chunks = tf.data.Dataset.counter(first_step // chunk_steps)
        return chunks.map(
            tf.autograph.experimental.do_not_convert(prepare), parallel_chunks, deterministic=True
        )

    streams = [stream("labeled", 0, options.labeled_batch)]
    if views.pool:
        streams.append(stream("pool", 1, options.unlabeled_batch, data.pool_draws))
    merge = tf.autograph.experimental.do_not_convert(lambda labeled, pool: labeled | pool)
    chunks = tf.data.Dataset.zip(*streams).map(merge) if views.pool else streams[0]
    tuning = tf.data.Options()
    # The buffers are fixed. Left to itself, tf.data grows buffers until memory runs short.
    tuning.autotune.enabled = False
    tuning.experimental_optimization.inject_prefetch = False
    return chunks.prefetch(1).unbatch().skip(first_step % chunk_steps * local_replicas).with_options(tuning)
