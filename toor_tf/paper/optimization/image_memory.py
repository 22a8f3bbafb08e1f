"""Per-image state that a step updates itself, the same on every replica."""

from typing import Any

import keras
import tensorflow as tf

from toor_tf.paper.optimization.replicas import gathered


class Resizable(keras.layers.Layer):
    """Its weights are attributes of the names that they have, and none of them is trainable."""

    def resize(self, *shapes: tuple[int, ...]) -> None:
        """Replaces all weights by zeros of these shapes, unless they have them already."""
        if list(shapes) == [tuple(weight.shape) for weight in self.weights]:
            return
        for weight, shape in zip(self.weights, shapes, strict=True):
            delattr(self, weight.name)
            fresh = self.add_weight(shape, "zeros", weight.dtype, trainable=False, name=weight.name)
            setattr(self, weight.name, fresh)

    def load_own_variables(self, store: Any) -> None:
        self.resize(*(tuple(store[str(place)].shape) for place in range(len(self.weights))))
        super().load_own_variables(store)


def global_visits(indices: tf.Tensor, rows: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """The global batch's indices and rows, safe to scatter: an image drawn twice gets its mean row twice."""
    indices, rows = gathered(indices), gathered(rows)
    same = tf.cast(indices[:, None] == indices, tf.float32)
    return indices, tf.gather(same @ rows / tf.reduce_sum(same, 1, keepdims=True), tf.argmax(same, 1))


class RecentMean(Resizable):
    """For each image, the mean of the last `length` rows that were recorded for it."""

    def __init__(self, size: int, width: int, length: int = 10) -> None:
        super().__init__(dtype="float32")
        self.rows = self.add_weight((size, length, width), "zeros", trainable=False, name="rows")
        self.counts = self.add_weight((size,), "zeros", trainable=False, name="counts")
        self.built = True

    def record(self, indices: tf.Tensor, rows: tf.Tensor) -> None:
        """Each of the `indices` occurs once, or with equal rows."""
        shifted = tf.concat([rows[:, None], tf.gather(self.rows.value, indices)[:, :-1]], 1)
        counts = tf.minimum(tf.gather(self.counts.value, indices) + 1, self.rows.shape[1])
        self.rows.value.scatter_update(tf.IndexedSlices(shifted, indices))
        self.counts.value.scatter_update(tf.IndexedSlices(counts, indices))

    def mean(self, indices: tf.Tensor) -> tf.Tensor:
        """All zero for an image that was never recorded."""
        totals = tf.reduce_sum(tf.gather(self.rows.value, indices), 1)
        return tf.math.divide_no_nan(totals, tf.gather(self.counts.value, indices)[:, None])
