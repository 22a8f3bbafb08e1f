"""A buffer of the scores of recently drawn pool images, which the callback moves into the bank."""

from collections.abc import Iterator
from typing import NamedTuple

import keras
import numpy as np
import tensorflow as tf

from toor_tf.paper.optimization import replicas
from toor_tf.paper.optimization.image_memory import Resizable

MOST_STEPS_PER_EXECUTION = 100  # Steps that Keras may run between two calls of a callback.
_MOST_ROUNDS = 16  # An image with more visits between two refreshes has them merged.


class Visits(NamedTuple):
    """The scores of pool images. Each row is a visit: one image in one batch."""

    prediction: tf.Tensor  # S of Eq. 2.
    domain_similarity: tf.Tensor  # Eq. 8.
    head_score: tf.Tensor  # From the detector's head, 0 to 1.


def in_rounds(
    indices: np.ndarray, visits: Visits, momentum: float
) -> Iterator[tuple[np.ndarray, Visits, float]]:
    """Splits the visits into rounds in which no image occurs twice, keeping each image's order.

    Each round comes with the momentum at which the bank is to take it. In a tiny pool an image may have
    hundreds of visits. All but its last one are then merged into one visit that has the same effect.
    """
    waiting = np.arange(len(indices))
    images, counts = np.unique(indices, return_counts=True)
    for count in np.unique(counts[counts > _MOST_ROUNDS]).tolist():
        alike = images[counts == count]
        earlier = np.array([np.flatnonzero(indices == image)[:-1] for image in alike])
        shares = momentum ** np.arange(count - 2, -1, -1.0)
        merged = (np.average(column[earlier], 1, shares).astype(np.float32) for column in visits)
        yield alike, Visits(*merged), momentum ** (count - 1)
        waiting = np.setdiff1d(waiting, earlier)
    while len(waiting):
        distinct, earliest = np.unique(indices[waiting], return_index=True)
        yield distinct, Visits(*(column[waiting[earliest]] for column in visits)), momentum
        waiting = np.delete(waiting, earliest)


class VisitLog(Resizable):
    """A ring buffer of the last steps' visits, the same on every replica."""

    def __init__(self, refresh_every: int, unlabeled_batch: int, num_classes: int) -> None:
        super().__init__(name="visit_log", dtype="float32")
        self.capacity = refresh_every + MOST_STEPS_PER_EXECUTION
        shape = (self.capacity, unlabeled_batch)
        self.indices = self.add_weight(shape, "zeros", "int64", trainable=False, name="indices")
        self.values = self.add_weight((*shape, num_classes + 2), "zeros", trainable=False, name="values")
        self.built = True

    def set_batch(self, unlabeled_batch: int) -> None:
        """Makes room for so many visits a step. A log of another size is emptied."""
        shape = (self.capacity, unlabeled_batch)
        self.resize(shape, (*shape, self.values.shape[-1]))

    def record(self, step: keras.Variable, indices: tf.Tensor, visits: Visits) -> None:
        values = tf.concat([visits.prediction, tf.stack(visits[1:], 1)], 1)
        slot = tf.reshape(step % self.capacity, [1])
        for variable, rows in ((self.indices, indices), (self.values, values)):
            variable.value.scatter_update(tf.IndexedSlices(replicas.gathered(rows)[None], slot))

    def read(self, first_step: int, end_step: int) -> tuple[np.ndarray, Visits]:
        """The visits of those steps, in the order that they were made."""
        if end_step - first_step > self.capacity:
            raise ValueError(f"The log holds {self.capacity} steps, and {end_step - first_step} went unread.")
        slots = np.arange(first_step, end_step) % self.capacity
        values = tf.reshape(tf.gather(self.values.value, slots), [-1, self.values.shape[-1]]).numpy()
        return self.indices.numpy()[slots].ravel(), Visits(values[:, :-2], values[:, -2], values[:, -1])
