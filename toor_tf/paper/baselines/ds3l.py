"""DS3L (Guo et al., 2020): weight each pool image by how it would help the labeled loss."""

from typing import Any

import keras
import tensorflow as tf

from toor_tf.networks.external_backbones import all_layers
from toor_tf.paper.optimization.loss_terms import Logs, Term, total
from toor_tf.paper.optimization.optimizers import FusedAdam
from toor_tf.paper.optimization.schedules import ramp
from toor_tf.paper.regularizers.regularizer import squared_error
from toor_tf.paper.streams.batches import Batch, Views, first_views, labeled_and_pool, second_views
from toor_tf.paper.trainer import Trainer

CONSISTENCY_WEIGHT, RAMP = 10.0, 0.4  # Lambda's top, as in the DS3L code, and its ramp's share of the run.
VIRTUAL_LEARNING_RATE = 1e-3  # Of the inner SGD step, as in that code.
WEIGHT_NET_LEARNING_RATE = 1e-3  # The TOOR paper's; the DS3L code has 6e-5.


@keras.saving.register_keras_serializable("toor_tf")
class Ds3l(Trainer):
    # The weights are normalised over the whole batch, and their gradient goes through that sum.
    distributable = False

    def add_state(self) -> None:
        self.weight_net = keras.Sequential(
            [
                keras.Input((self.classifier.num_classes,)),
                keras.layers.Dense(100, "relu", dtype="float32"),
                keras.layers.Dense(1, "sigmoid", dtype="float32"),
            ]
        )
        # The usual epsilon would swamp the gradient early on, when it is about 1e-10.
        self.weight_net_optimizer = FusedAdam(WEIGHT_NET_LEARNING_RATE, epsilon=1e-15)
        self.weight_net_optimizer.build(self.weight_net.trainable_weights)

    def compile(self, optimizer: Any = None, loss: Any = None, **options: Any) -> None:
        super().compile(optimizer, loss, **options)
        if self.jit_compile:
            # XLA has max pooling's second derivative in float32 only. A maximum is the same in any precision.
            for layer in all_layers(self.classifier.backbone):
                if isinstance(layer, keras.layers.MaxPooling1D | keras.layers.MaxPooling2D):
                    layer.dtype_policy = "float32"

    def views(self) -> Views:
        kinds = (self.options.augmentation,) * 2
        return Views(kinds, kinds)

    def inner_losses(self, logits: tf.Tensor, batch: Batch) -> Logs:
        _, pool_logits = labeled_and_pool(logits, batch)
        weights = self.weight_net(tf.stop_gradient(tf.nn.softmax(pool_logits)))[:, 0]
        weights = tf.math.divide_no_nan(weights, tf.reduce_sum(weights))
        supervised = self.supervised_loss(logits, batch)
        consistency = tf.reduce_sum(weights * squared_error(pool_logits, batch["target"]))
        weight = CONSISTENCY_WEIGHT * ramp(self.done(), RAMP)
        terms = {"supervised": Term(supervised, 0.5), "regularizer": Term(consistency, weight)}
        return total(terms, {"lambda": weight})

    def outer_loss(self, batch: Batch, learning_rate: float = VIRTUAL_LEARNING_RATE) -> tf.Tensor:
        """The labeled loss after a virtual SGD step, differentiable in the weight net."""
        current = [tf.convert_to_tensor(weight) for weight in self.classifier.trainable_weights]
        with tf.GradientTape(watch_accessed_variables=False) as tape:
            tape.watch(current)
            logits = self.classifier.frozen(first_views(batch), current).logits
            inner = self.inner_losses(logits, batch)["losses/total"]
        gradients = tape.gradient(inner, current, unconnected_gradients="zero")
        virtual = [
            weight - learning_rate * tf.convert_to_tensor(gradient)  # An embedding's comes in slices.
            for weight, gradient in zip(current, gradients, strict=True)
        ]
        logits = self.classifier.frozen(batch["labeled"], virtual).logits
        return self.supervised_loss(logits, batch, measured=False)

    def weight_net_gradients(
        self, batch: Batch, learning_rate: float = VIRTUAL_LEARNING_RATE
    ) -> list[tf.Tensor]:
        weights = [weight.value for weight in self.weight_net.trainable_weights]
        with tf.GradientTape(watch_accessed_variables=False) as tape:
            tape.watch(weights)
            outer = self.outer_loss(batch, learning_rate)
        return tape.gradient(outer, weights)

    def with_target(self, batch: Batch) -> Batch:
        """Both levels use the same Pi-model target, so it is computed once."""
        _, logits = labeled_and_pool(self.classifier.frozen(second_views(batch)).logits, batch)
        return batch | {"target": tf.nn.softmax(logits)}

    def train_step(self, batch: Batch) -> Logs:
        batch = self.with_target(self.with_views(batch))
        self.weight_net_optimizer.apply(self.weight_net_gradients(batch), self.weight_net.trainable_weights)
        return super().train_step(batch)

    def objective(self, batch: Batch) -> Logs:
        return self.inner_losses(self.classifier(first_views(batch), training=True).logits, batch)

    def optimizers(self) -> list[keras.optimizers.Optimizer]:
        return [*super().optimizers(), self.weight_net_optimizer]
