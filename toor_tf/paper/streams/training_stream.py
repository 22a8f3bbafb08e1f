"""The labeled and unlabeled streams, zipped into one tf.data stream of training batches.

A step's images and every draw on them follow from the seed and the step's number, so the step is all
the position that a checkpoint needs. Uneven draws also follow verdicts, which are weights of the model.
"""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np
import tensorflow as tf

from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.inputs.task import TrainingData
from toor_tf.paper.streams.batches import Batch, Views, with_fixed_buffers
from toor_tf.paper.streams.draws import Drawn, Shuffle, UnevenDraws
from toor_tf.paper.streams.views import ViewMaker
from toor_tf.processor import core_count

# A chunk is several steps' images, read and augmented at once to spread each operation's launch cost.
_CHUNK_PIXELS = 2**20
_MOST_CHUNK_STEPS = 16
_MOST_PARALLEL_CHUNKS = 16
# A set of up to this many pixels is whitened once and held, in 400 MB, instead of at every draw.
_MOST_HELD_PIXELS = 2**25


@dataclasses.dataclass(frozen=True)
class StreamOptions:
    seed: int
    labeled_batch: int
    unlabeled_batch: int


def _whitened(inputs: ImageSet, maker: ViewMaker, kinds: tuple[str, ...]) -> np.ndarray | None:
    """Every image, whitened. None if they are too many, or if a strong view must distort them first."""
    if maker.in_step or not maker.normalizer.whitens or "strong" in kinds:
        return None
    if len(inputs) * inputs.size**2 > _MOST_HELD_PIXELS:
        return None
    return np.concatenate([maker.normalizer(tf.constant(pixels)).numpy() for pixels in inputs.batches()])


def _by_periods(
    read_ahead: Callable[[tf.data.Dataset], tf.data.Dataset], first_chunk: int, chunk_steps: int, period: int
) -> tf.data.Dataset:
    """The chunks, prefetched only to the end of each period: later verdicts may not be set yet."""

    @tf.autograph.experimental.do_not_convert
    def chunks_of(number: tf.Tensor) -> tf.data.Dataset:
        first, end = ((each * period + chunk_steps - 1) // chunk_steps for each in (number, number + 1))
        return read_ahead(tf.data.Dataset.range(tf.maximum(first, first_chunk), end))

    chunks = tf.data.Dataset.counter(first_chunk * chunk_steps // period).flat_map(chunks_of)
    # With several workers, a stream that might end loses its batch size.
    return chunks.apply(tf.data.experimental.assert_cardinality(tf.data.INFINITE_CARDINALITY))


def training_stream(
    data: TrainingData,
    options: StreamOptions,
    maker: ViewMaker,
    views: Views,
    first_step: int = 0,
    context: tf.distribute.InputContext | None = None,
    uneven: UnevenDraws | None = None,
) -> tf.data.Dataset:
    """Batches from `first_step` on, without end.

    With a `context`, a worker reads only its slice of each global batch, one element per replica.
    With `uneven`, the pool's images come with their `pool_weight`.
    If the `maker` works in the step, a batch has uint8 pixels in place of views.
    """
    context = context or tf.distribute.InputContext()
    worker, workers = context.input_pipeline_id, context.num_input_pipelines
    local_replicas = context.num_replicas_in_sync // workers
    pixels_per_step = (options.labeled_batch + options.unlabeled_batch) * data.labeled.images.size**2
    chunk_steps = int(np.clip(_CHUNK_PIXELS // pixels_per_step, 1, _MOST_CHUNK_STEPS))
    threads = tf.config.threading.get_inter_op_parallelism_threads() or core_count()
    parallel_chunks = min(threads, _MOST_PARALLEL_CHUNKS)

    def reader(name: str, number: int, batch: int) -> Callable[[tf.Tensor], Batch]:
        inputs = data.pool if name == "pool" else data.labeled.images
        kinds = getattr(views, name)
        take: Callable[[np.ndarray], np.ndarray] = inputs.pixels
        if (whitened := _whitened(inputs, maker, kinds)) is not None:
            take = functools.partial(whitened.take, axis=0)
        example = take(np.arange(1))
        by_verdict = uneven if name == "pool" else None
        order = Shuffle(len(inputs), [options.seed, 5, number])
        count = batch * chunk_steps // workers

        def evenly(chunk: int) -> Drawn:
            indices = order.take(chunk * count * workers, count * workers)
            return Drawn(indices, np.ones(len(indices), np.float32))

        def read(chunk: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            drawn = (by_verdict and by_verdict.take(int(chunk) * chunk_steps, chunk_steps)) or evenly(chunk)
            indices, weights = (part.reshape(chunk_steps, workers, -1)[:, worker].ravel() for part in drawn)
            return indices, weights, take(indices)

        def prepare(chunk: tf.Tensor) -> Batch:
            kinds_read = (tf.int64, tf.float32, example.dtype)
            indices, weights, rows = tf.numpy_function(read, [chunk], kinds_read, stateful=False)
            indices.set_shape([count])
            rows.set_shape([count, *example.shape[1:]])
            columns = {f"{name}_index": indices}
            if by_verdict:
                columns["pool_weight"] = tf.ensure_shape(weights, [count])
            if name == "labeled":
                columns["labels"] = tf.gather(data.labeled.labels.astype(np.int64), indices)
            if maker.in_step:
                columns[f"{name}_pixels"] = rows
            else:
                seed = tf.stack([2 * options.seed + number, chunk * workers + worker])
                columns |= maker(name, kinds, rows, seed)
            return {
                key: tf.reshape(column, [chunk_steps * local_replicas, -1, *column.shape[1:]])
                for key, column in columns.items()
            }

        return prepare

    readers = [reader("labeled", 0, options.labeled_batch)]
    if views.pool:
        readers.append(reader("pool", 1, options.unlabeled_batch))

    @tf.autograph.experimental.do_not_convert
    def merged(chunk: tf.Tensor) -> Batch:
        return {key: column for prepare in readers for key, column in prepare(chunk).items()}

    def read_ahead(chunks: tf.data.Dataset) -> tf.data.Dataset:
        return chunks.map(merged, parallel_chunks, deterministic=True).prefetch(1)

    if uneven:
        chunks = _by_periods(read_ahead, first_step // chunk_steps, chunk_steps, uneven.period)
    else:
        chunks = read_ahead(tf.data.Dataset.counter(first_step // chunk_steps))
    return with_fixed_buffers(chunks.unbatch().skip(first_step % chunk_steps * local_replicas))
