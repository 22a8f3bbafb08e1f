"""The processes of a strategy, and how they exchange arrays."""

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import tensorflow as tf


def local_replicas(strategy: "tf.distribute.Strategy") -> list[int]:
    """The numbers of this process's replicas."""
    numbers = strategy.experimental_distribute_values_from_function(lambda own: own.replica_id_in_sync_group)
    return [int(number) for number in strategy.experimental_local_results(numbers)]


class Peers:
    """All processes must make the same calls in the same order. Without a strategy, this one is alone."""

    def __init__(self, strategy: "tf.distribute.Strategy | None") -> None:
        self._strategy, local = strategy, local_replicas(strategy) if strategy else [0]
        self._speaker, replicas = local[0], strategy.num_replicas_in_sync if strategy else 1
        self.count, self.rank = replicas // len(local), local[0] // len(local)

    def merge(self, own: np.ndarray) -> np.ndarray:
        """The sum of the processes' arrays: exact, if no two fill the same element."""
        if self.count == 1 or not self._strategy:
            return own
        import tensorflow as tf

        shares = self._strategy.experimental_distribute_values_from_function(
            lambda replica: tf.constant(own if replica.replica_id_in_sync_group == self._speaker else 0 * own)
        )
        return self._strategy.reduce("SUM", shares, axis=None).numpy()

    def gather(self, own: np.ndarray) -> np.ndarray:
        """A row of integers from each process."""
        table = np.zeros((self.count, len(own)), np.int64)
        table[self.rank] = own
        return self.merge(table)
