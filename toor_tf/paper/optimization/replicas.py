"""What a step needs from the other replicas. With one replica, each of these is the identity."""

from typing import Any

import tensorflow as tf


def _context() -> tf.distribute.ReplicaContext:
    return tf.distribute.get_replica_context()


def replica_count() -> int:
    return _context().num_replicas_in_sync


def replica_number() -> tf.Tensor:
    return tf.cast(_context().replica_id_in_sync_group, tf.int64)


def summed(values: Any) -> Any:
    """Each tensor of a structure, summed over the replicas. No gradient flows through it."""
    values = tf.nest.map_structure(tf.stop_gradient, values)
    return values if replica_count() == 1 else _context().all_reduce("SUM", values)


def gathered(rows: tf.Tensor) -> tf.Tensor:
    """The rows of all replicas, in the order of the global batch."""
    rows = tf.stop_gradient(rows)
    if replica_count() == 1:
        return rows
    return tf.ensure_shape(_context().all_gather(rows, 0), [rows.shape[0] * replica_count(), *rows.shape[1:]])


def global_mean(losses: tf.Tensor, mask: tf.Tensor | None = None) -> tf.Tensor:
    """This replica's part of the mean over all replicas' masked images; 0 if there are none."""
    if mask is None:
        return tf.reduce_mean(losses) / replica_count()  # Replicas get equal shares of a batch.
    return tf.math.divide_no_nan(tf.reduce_sum(losses * mask), summed(tf.reduce_sum(mask)))
