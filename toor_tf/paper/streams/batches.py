"""What a training batch holds, and the order of its rows."""

from typing import Any, NamedTuple

import tensorflow as tf

# `labeled`, `labels` and `labeled_index`; with a pool, `pool` and `pool_index`; under uneven draws,
# `pool_weight`; and the second views that the method asks for, `labeled_again` and `pool_again`.
# On its way to an accelerator it has `labeled_pixels` and `pool_pixels` in place of all views.
Batch = dict[str, tf.Tensor]


class Views(NamedTuple):
    """The augmentation, weak or strong, of each view that a method takes of each stream."""

    labeled: tuple[str, ...]
    pool: tuple[str, ...] = ()


def _joined(labeled: Any, pool: Any) -> Any:
    """Each is a tensor, or a tuple or dict of tensors for a backbone with several inputs."""
    return tf.nest.map_structure(lambda first, second: tf.concat([first, second], 0), labeled, pool)


def first_views(batch: Batch) -> tf.Tensor:
    """The labeled images, then the pool images. Per-image results keep this order."""
    return _joined(batch["labeled"], batch["pool"])


def second_views(batch: Batch) -> tf.Tensor:
    return _joined(batch["labeled_again"], batch["pool_again"])


def labeled_and_pool(rows: tf.Tensor, batch: Batch) -> tuple[tf.Tensor, tf.Tensor]:
    count = batch["labels"].shape[0]
    return rows[:count], rows[count:]


def with_labeled(pool_mask: tf.Tensor, batch: Batch, labeled: float = 1.0) -> tf.Tensor:
    """Extends a mask over the pool rows to the labeled rows."""
    return tf.concat([tf.fill(batch["labels"].shape, labeled), pool_mask], 0)


def with_fixed_buffers(stream: tf.data.Dataset) -> tf.data.Dataset:
    """The stream, with only the buffers that it asks for.

    Left to itself, tf.data grows buffers until memory runs short. Its tuner also sleeps for longer and
    longer between its rounds, and the end of `fit` often has to wait until it wakes.
    """
    options = tf.data.Options()
    options.autotune.enabled = False
    options.experimental_optimization.inject_prefetch = False
    return stream.with_options(options)
