"""The stream of training batches for a user's own inputs and augmentation."""

import numbers
import re
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import keras
import numpy as np
import tensorflow as tf

from toor_tf.errors import ToorError
from toor_tf.paper.streams.batches import Batch, Views, with_fixed_buffers
from toor_tf.paper.streams.draws import Shuffle
from toor_tf.paper.streams.examples import Examples, describe, read_labeled, read_pool

# Several steps' items are read at once, to spread the cost of calling Python from tf.data.
_CHUNK_BYTES = 2**23
_MOST_CHUNK_STEPS = 16

Augment = Callable[[Any], Any]


class StreamFacts(NamedTuple):
    """What `fit` checks a model against.

    They are spelt out in a key of each batch. There they outlast `map`, `prefetch` and the like, and can be
    read without drawing a batch, which would advance the augmentation's seeds.
    """

    pool_digest: int
    num_labeled: int
    largest_label: int

    @property
    def key(self) -> str:
        return "_".join(["facts", *map(str, self)])

    @classmethod
    def among(cls, keys: Iterable[str]) -> "StreamFacts | None":
        """The facts that one of a batch's keys holds, if any does."""
        matches = (re.fullmatch(r"facts_(\d+)_(\d+)_(\d+)", key) for key in keys)
        return next((cls(*map(int, match.groups())) for match in matches if match), None)


def make_stream(
    labeled: Any,
    pool: Any,
    augment: Augment | None = None,
    *,
    strong_augment: Augment | None = None,
    labeled_batch: int = 50,
    unlabeled_batch: int = 50,
    seed: int = 0,
    first_step: int = 0,
) -> tf.data.Dataset:
    """Makes the endless stream of batches that `fit` takes, for `ToorModel` and every other method.

    Each batch holds labeled items and pool items, two augmented views of each, and the items' positions.
    Both sets are shuffled anew for each pass. A tf.data set is read once and then held, in a temporary
    file if it is large. Arrays, also memory-mapped ones, are not copied.

    Args:
        labeled: An unbatched `tf.data.Dataset` of (input, integer label), or a pair of arrays.
        pool: The unlabeled inputs: the same unbatched `tf.data.Dataset`, or array, that the model got.
        augment: A function or Keras layer that maps a batch of inputs to a batch, at random. It runs in
            tf.data. The bank is filled from inputs that are not augmented, so scaling and other
            preprocessing belong in the backbone. Without it, the two views are equal.
        strong_augment: Makes a third view of each pool item, which FixMatch, OpenMatch and IOMatch train
            on. Without it, they take one of `augment`.
        labeled_batch: The number of labeled items in a batch.
        unlabeled_batch: The number of pool items in a batch.
        seed: Fixes the order of the items.
        first_step: The step to start at, when training is resumed.

    Returns:
        An endless `tf.data.Dataset` of dicts.

    Raises:
        ToorError: If a set is empty, batched or endless, the labels are not whole numbers from 0, the two
            sets differ in shape or type, the pool changes between passes, or an augmentation does not
            give a row for each input.

    Example:

    ```python
    stream = toor_tf.make_stream(labeled, pool, augment=keras.layers.RandomFlip("horizontal"))
    model.fit(stream, epochs=10)
    ```
    """
    counts = {"labeled_batch": labeled_batch, "unlabeled_batch": unlabeled_batch}
    for name, value in (counts | {"seed": seed, "first_step": first_step}).items():
        if not isinstance(value, numbers.Integral) or value < int(name in counts):
            raise ToorError(
                f"`{name}` must be a whole number from {int(name in counts)}. Received: {value!r}."
            )
    (inputs, labels), items = read_labeled(labeled), read_pool(pool)
    if inputs.spec != items.spec:
        raise ToorError(
            f"The items of `labeled` are {describe(inputs.spec)}, and those of `pool` are "
            f"{describe(items.spec)}. They must be alike. The pool is unbatched, and holds no labels."
        )
    weak, strong = _checked(augment, "augment", inputs), _checked(strong_augment, "strong_augment", inputs)
    facts = StreamFacts(items.digest, len(labels), int(labels.max()))

    def with_views(batch: Batch) -> Batch:
        views = {facts.key: batch["labels"]}
        for name in ("labeled", "pool"):
            views |= {name: weak(batch[name]), f"{name}_again": weak(batch[name])}
        if strong_augment is not None:
            views["pool_strong"] = strong(batch["pool"])
        return batch | views

    batches = example_batches(inputs, labels, items, labeled_batch, unlabeled_batch, seed, first_step)
    # One call at a time, since Keras' random layers advance a seed that they hold in a variable.
    return batches.map(with_views).prefetch(2)


def with_views_for(stream: tf.data.Dataset, views: Views) -> tf.data.Dataset:
    """A stream of `make_stream`, with the pool's views in the order in which a method takes them."""

    def arranged(batch: Batch) -> Batch:
        weak, strong = [batch["pool"], batch["pool_again"]], batch.get("pool_strong", batch["pool_again"])
        pool = [strong if kind == "strong" else weak.pop(0) for kind in views.pool]
        return batch | {"pool" + "_again" * number: view for number, view in enumerate(pool)}

    return stream.map(tf.autograph.experimental.do_not_convert(arranged))


def _checked(augment: Augment | None, name: str, inputs: Examples) -> Augment:
    """`augment` in training mode, and with the static shapes that a step needs."""
    if augment is None:
        return lambda rows: rows
    if not callable(augment):
        raise ToorError(f"`{name}` must be a function or a Keras layer. Received: {augment!r}.")
    options = {"training": True} if isinstance(augment, keras.layers.Layer) else {}
    sample = tf.nest.map_structure(tf.constant, inputs.take(np.arange(7) % len(inputs)))
    shapes = [tuple(np.shape(part)) for part in tf.nest.flatten(augment(sample, **options))]
    if any(shape[:1] != (7,) for shape in shapes):
        raise ToorError(f"`{name}` must map a batch to a batch. For 7 inputs it gave the shape {shapes[0]}.")

    def apply(rows: Any) -> Any:
        count, view = tf.nest.flatten(rows)[0].shape[0], augment(rows, **options)
        parts = zip(tf.nest.flatten(view), shapes, strict=True)
        shaped = [tf.ensure_shape(part, [count, *shape[1:]]) for part, shape in parts]
        return tf.nest.pack_sequence_as(view, shaped)

    return apply


def example_batches(
    labeled: Examples,
    labels: np.ndarray,
    pool: Examples | None,
    labeled_batch: int,
    unlabeled_batch: int,
    seed: int,
    first_step: int,
) -> tf.data.Dataset:
    """Endless batches of the items as they are. Their order follows from the seed and the step."""
    sets = {"labeled": (labeled, labeled_batch)} | ({"pool": (pool, unlabeled_batch)} if pool else {})
    step_bytes = sum(examples.item_bytes * count for examples, count in sets.values())
    chunk_steps = int(np.clip(_CHUNK_BYTES // step_bytes, 1, _MOST_CHUNK_STEPS))
    orders = {name: Shuffle(len(sets[name][0]), [seed, 5, number]) for number, name in enumerate(sets)}

    def read(chunk: int) -> dict[str, Any]:
        columns: dict[str, Any] = {}
        for name, (examples, count) in sets.items():
            indices = orders[name].take(int(chunk) * chunk_steps * count, chunk_steps * count)
            indices = indices.reshape(chunk_steps, count)
            columns |= {name: examples.take(indices), f"{name}_index": indices}
        return columns | {"labels": labels[columns["labeled_index"]]}

    specs = tf.nest.map_structure(lambda rows: tf.TensorSpec(rows.shape, rows.dtype), read(0))
    flat = tf.nest.flatten(specs)

    @tf.autograph.experimental.do_not_convert
    def read_chunk(chunk: tf.Tensor) -> Batch:
        types = [spec.dtype for spec in flat]
        columns = tf.numpy_function(lambda n: tf.nest.flatten(read(n)), [chunk], types, stateful=False)
        shaped = [tf.ensure_shape(column, spec.shape) for column, spec in zip(columns, flat, strict=True)]
        return tf.nest.pack_sequence_as(specs, shaped)

    chunks = tf.data.Dataset.counter(first_step // chunk_steps).map(read_chunk).prefetch(1)
    batches = with_fixed_buffers(chunks.unbatch().skip(first_step % chunk_steps))
    return batches.apply(tf.data.experimental.assert_cardinality(tf.data.INFINITE_CARDINALITY))
