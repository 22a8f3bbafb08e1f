"""Runs `train_step` many times in one graph call, on any strategy.

This is what `fit` does with `steps_per_execution`, except that the count may differ from call to
call, and that it works with several workers.
"""

from collections.abc import Callable

import tensorflow as tf

from toor_tf.methods.optimization.loss_terms import Logs
from toor_tf.methods.trainer import Trainer


class StepGraph:
    def __init__(self, trainer: Trainer) -> None:
        self._trainer = trainer
        self._strategy = trainer.distribute_strategy
        self._batches = iter(self._strategy.distribute_datasets_from_function(trainer.stream))
        self._graphs: dict[bool, Callable[[tf.distribute.DistributedIterator, tf.Tensor], Logs]] = {}

    @property
    def is_traced(self) -> bool:
        return self._trainer.warming_up in self._graphs

    def run(self, count: int) -> dict[str, float]:
        """Takes `count` steps, and returns the sums of their logs."""
        if not self.is_traced:
            self._graphs[self._trainer.warming_up] = self._trace()
        sums = self._graphs[self._trainer.warming_up](self._batches, tf.constant(count))
        return {name: float(value) for name, value in sums.items()}

    def _trace(self) -> Callable[[tf.distribute.DistributedIterator, tf.Tensor], Logs]:
        strategy = self._strategy
        train_step = tf.autograph.experimental.do_not_convert(self._trainer.train_step)

        @tf.function(autograph=False, jit_compile=self._trainer.jit_compile)
        def step(batch: dict[str, tf.Tensor]) -> Logs:
            return strategy.experimental_local_results(strategy.run(train_step, (batch,)))[0]

        # The terms and schedules of each step, and not the running means that Keras' progress bar shows.
        outputs = step.get_concrete_function(self._batches.element_spec).structured_outputs
        names = [name for name in outputs if "/" in name]

        @tf.function(autograph=False)
        def steps(batches: tf.distribute.DistributedIterator, count: tf.Tensor) -> Logs:
            def body(taken: tf.Tensor, sums: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
                logs = step(next(batches))
                return taken + 1, sums + tf.cast(tf.stack([logs[name] for name in names]), tf.float64)

            start = (0, tf.zeros([len(names)], tf.float64))
            _, sums = tf.while_loop(lambda taken, _: taken < count, body, start, parallel_iterations=1)
            return dict(zip(names, tf.unstack(sums), strict=True))

        return steps
