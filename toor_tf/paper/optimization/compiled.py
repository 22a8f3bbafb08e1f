"""Honours what `compile` is given, in a model whose `train_step` is its own."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import keras
import tensorflow as tf

from toor_tf.errors import ToorError
from toor_tf.paper.optimization.loss_terms import Logs
from toor_tf.paper.optimization.step_counter import StepCounter

_EVALUATION_BATCH = 128


def in_batches(pairs: Any) -> Any:
    """Batches a tf.data set of single inputs and labels, since the model's other sets come unbatched too."""
    spec = pairs.element_spec if isinstance(pairs, tf.data.Dataset) else None
    is_unbatched = isinstance(spec, tuple) and len(spec) > 1 and spec[1].shape.rank == 0
    return pairs.batch(_EVALUATION_BATCH) if is_unbatched else pairs


class CompiledModel(keras.Model):
    """Keras would apply the loss to the model's output. Here it is one term of a larger objective."""

    jit_compile: bool
    train_function: Any
    step: keras.Variable
    on_gpu: bool
    counter: StepCounter

    def compile(self, optimizer: Any, loss: Any = None, **options: Any) -> None:
        if options.get("loss_weights") is not None:
            raise ToorError(
                "`loss_weights` has no use here. The model's `regularizer_weight` and `adversarial_weight` "
                "weigh the other terms against the loss."
            )
        super().compile(optimizer, **options)
        self.loss = None if loss is None else keras.losses.get(loss)
        if inspect.isclass(self.loss):
            self.loss = self.loss()
        self._has_metrics = any(options.get(name) for name in ("metrics", "weighted_metrics"))

    def get_compile_config(self) -> dict[str, Any]:
        config = super().get_compile_config()
        return config and config | {"loss": keras.saving.serialize_keras_object(self.loss)}

    def compile_from_config(self, config: dict[str, Any]) -> None:
        self.compile(**keras.saving.deserialize_keras_object(config))

    def evaluate(self, x: Any = None, *args: Any, **options: Any) -> Any:
        """As in Keras. It gives the supervised loss and the metrics, and also takes an unbatched set."""
        return super().evaluate(in_batches(x), *args, **options)

    def build_metrics(self, num_classes: int) -> None:
        """Otherwise Keras builds them from a training batch, which it takes for inputs and labels."""
        if self._has_metrics:
            rows = (tf.zeros([1], tf.int64), tf.zeros([1, num_classes]))
            self.distribute_strategy.run(self.update_metrics, rows)
            self.reset_metrics()

    def update_metrics(self, labels: tf.Tensor, logits: tf.Tensor, weights: tf.Tensor | None = None) -> None:
        if self._has_metrics:
            self.compute_metrics(None, labels, tf.nn.softmax(tf.stop_gradient(logits)), weights)

    def running_means(self, loss: tf.Tensor, count: tf.Tensor | None = None) -> Logs:
        """Counts a step's loss in, and returns `loss` and the compiled metrics over the epoch so far."""
        next(metric for metric in self.metrics if metric.name == "loss").update_state(loss, count)
        return self.get_metrics_result()

    def classification_losses(self, labels: tf.Tensor, logits: tf.Tensor, smoothing: float) -> tf.Tensor:
        """The compiled loss of each row, or else its cross-entropy with smoothed labels."""
        if self.loss is None:
            count = logits.shape[1]
            targets = tf.one_hot(tf.cast(labels, tf.int64), count) * (1 - smoothing) + smoothing / count
            return -tf.reduce_sum(targets * tf.nn.log_softmax(logits), 1)
        is_object = isinstance(self.loss, keras.losses.Loss)
        takes_logits = is_object and self.loss.get_config().get("from_logits", False)
        # A loss object's `call` comes before its reduction, which would also divide by the replica count.
        losses = (self.loss.call if is_object else self.loss)(
            labels, logits if takes_logits else keras.activations.softmax(logits)
        )
        return tf.broadcast_to(tf.cast(losses, tf.float32), tf.shape(labels))

    def on_devices(self, stream_of: Callable[[tf.distribute.InputContext], tf.data.Dataset]) -> Any:
        """The stream, prefetched to the model's devices. For a single GPU, TensorFlow would not do that."""
        strategy = self.distribute_strategy
        if strategy.num_replicas_in_sync == 1 and self.on_gpu:
            strategy = tf.distribute.OneDeviceStrategy(self.step.value.device)
        return strategy.distribute_datasets_from_function(stream_of)

    def fit(
        self, x: Any, *args: Any, callbacks: Sequence[keras.callbacks.Callback], **options: Any
    ) -> keras.callbacks.History:
        is_whole = isinstance(x, tf.data.Dataset) and self.distribute_strategy.num_replicas_in_sync == 1
        stream = self.on_devices(lambda _: x) if is_whole else x
        try:
            return super().fit(stream, *args, callbacks=[self.counter, *callbacks], **options)
        finally:
            self.counter.stop()

    def make_train_function(self, force: bool = False) -> None:
        if self.train_function is None or force:
            super().make_train_function(force)
            train = self._drawing_its_batch(self.train_function)
            self.train_function = lambda batches: self.counter.count(train(batches))

    def _drawing_its_batch(self, stock: Callable[[Any], Logs]) -> Callable[[Any], Logs]:
        """On one device, the graph draws its batch itself.

        Keras would pass each of a batch's many tensors through Python, which slows a small network.
        """
        strategy = self.distribute_strategy
        if self.run_eagerly or self.steps_per_execution > 1 or strategy.num_replicas_in_sync > 1:
            return stock
        step = tf.function(self.train_step, autograph=False, jit_compile=self.jit_compile)

        @tf.function(autograph=False, reduce_retracing=True)
        def draw_and_step(batches: tf.data.Iterator) -> Logs:
            return strategy.run(step, (next(batches),))

        def train(batches: Any) -> Logs:
            in_graph = isinstance(batches, tf.data.Iterator | tf.distribute.DistributedIterator)
            return draw_and_step(batches) if in_graph else stock(batches)

        return train
