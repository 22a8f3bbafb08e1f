"""What every method shares: one `train_step`, around the method's own objective."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, ClassVar, Self

import keras
import numpy as np
import tensorflow as tf

from toor_tf.config import hardware
from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError
from toor_tf.inputs.task import TrainingData
from toor_tf.networks.classifier import Classifier, HeadMaker
from toor_tf.paper.binding import Binding
from toor_tf.paper.checks import check_own_model, checked_options, feature_widths, stream_facts
from toor_tf.paper.inference import Inspector, Predicted, combined
from toor_tf.paper.optimization import replicas
from toor_tf.paper.optimization.compiled import CompiledModel, in_batches
from toor_tf.paper.optimization.loss_terms import Logs
from toor_tf.paper.optimization.optimizers import (
    OptimizerOptions,
    WeightAverage,
    network_optimizer,
    with_loss_scale,
)
from toor_tf.paper.optimization.step_counter import StepCounter
from toor_tf.paper.options import Sets
from toor_tf.paper.streams.batches import Batch, Views, labeled_and_pool
from toor_tf.paper.streams.draws import UnevenDraws
from toor_tf.paper.streams.example_stream import with_views_for
from toor_tf.paper.streams.examples import AbsentInputs, Examples, Inputs, read_labeled, read_pool
from toor_tf.paper.streams.normalization import Normalizer
from toor_tf.storage.formats import check_version
from toor_tf.storage.pool_table import PoolTable, recall_cut

OptimizerAndWeights = tuple[keras.optimizers.Optimizer, Sequence[keras.Variable]]
_CONFIG_VERSION = 1  # Of a saved model's arguments, and of the names and order of its weights.
_VIEWS_SEED = 200  # Added to the step's seed. Other parts add 0, 1 and 100.


class Trainer(CompiledModel):
    """A method subclasses this, defines `views` and `objective`, and makes its weights in `add_state`.

    `ToorModel` documents the arguments. The backbone and the sets are taken unchecked if they come with a
    `binding`, or with the `widths` of the backbone's outputs, as those of a saved model do.
    """

    distributable: ClassVar[bool] = True

    def __init__(
        self,
        backbone: keras.layers.Layer,
        num_classes: int,
        pool: Any,
        *,
        validation: Any = None,
        answers: np.ndarray | None = None,
        binding: Binding | None = None,
        widths: Sequence[int] | None = None,
        name: str | None = None,
        **options: Any,
    ) -> None:
        super().__init__(dtype="float32", name=name)
        if binding is None and widths is None:
            if not isinstance(num_classes, int | np.integer) or num_classes < 2:
                raise ToorError(f"`num_classes` must be a whole number from 2. Received: {num_classes!r}.")
            pool = read_pool(pool)
            if validation is not None:
                validation, _ = read_labeled(validation, "validation")
            widths = feature_widths(backbone, pool)
        self.binding, self.sets = binding, Sets(pool, validation or AbsentInputs(0), answers)
        self.options = checked_options(options, len(pool))
        if binding is None:
            check_own_model(self.options, self.sets)
        self.classifier = Classifier(
            backbone, int(num_classes), self.known_head(self.options.detector), widths
        )
        self.step = self.add_weight((), "zeros", "int64", trainable=False, name="step")
        self.on_gpu = hardware.has_gpu()
        self.counter = StepCounter(self.step, self.options.refresh_every, self.on_gpu)
        decay = self.options.weight_ema
        self.average = WeightAverage(self.classifier.weights, decay) if decay else None
        self.num_labeled = 0  # Known once the model has seen its stream.
        self.warm_up_steps = 0
        self.warming_up = False  # A Python value: each phase is traced as a graph of its own.
        self.add_state()
        self.built = True

    # What a method defines.

    def add_state(self) -> None:
        """Creates the method's own layers and weights."""

    def views(self) -> Views:
        raise NotImplementedError

    def objective(self, batch: Batch) -> Logs:
        raise NotImplementedError

    @classmethod
    def known_head(cls, detector: str) -> HeadMaker | None:
        """The head that scores 'known', for methods that train one."""
        return None

    def expect_stream(self, num_labeled: int, unlabeled_batch: int) -> None:
        """Sizes the state that depends on the stream: on its labeled set, and on its pool items a step."""
        self.num_labeled = num_labeled
        self.options = dataclasses.replace(self.options, unlabeled_batch=unlabeled_batch)

    def optimizers_and_weights(self) -> list[OptimizerAndWeights]:
        """Each optimiser with the weights that it moves."""
        return [(self.optimizer, self.classifier.trainable_weights)]

    def optimizers(self) -> list[keras.optimizers.Optimizer]:
        """All that a checkpoint must hold."""
        return [optimizer for optimizer, _ in self.optimizers_and_weights()]

    def after_update(self) -> None:
        """Runs in each step, once the weights have moved."""

    def own_callbacks(self) -> list[keras.callbacks.Callback]:
        """The callbacks that the method can't do without."""
        return []

    def uneven_draws(self) -> UnevenDraws | None:
        """For a method that draws pool images by its verdict on them."""
        return None

    def own_threshold(self) -> float | None:
        """For a method with a detector: the `known_score` above which it takes an image for known."""
        return None

    def uses(self) -> np.ndarray | None:
        """For a method that selects pool images without a bank: which ones it has selected."""
        return None

    # Keras' own methods.

    def compile(self, optimizer: Any = None, loss: Any = None, **options: Any) -> None:
        """Configures the model for training, as in Keras.

        Args:
            optimizer: Moves the backbone and the classifier. The default is the paper's, or the recipe's.
            loss: The supervised term, of integer labels and probabilities. A loss with `from_logits=True`
                gets logits. The default is the cross-entropy.
            **options: Keras' other arguments. `metrics` are taken on the labeled items.

        Raises:
            ToorError: If the optimiser keeps an average of the weights.
        """
        optimizer = keras.optimizers.get(optimizer or network_optimizer(self.options.pick(OptimizerOptions)))
        if optimizer.use_ema:
            raise ToorError("Give the model `weight_ema=0.99` in place of the optimizer's `use_ema=True`.")
        super().compile(with_loss_scale(optimizer, self.options.precision), loss, **options)
        with self.distribute_strategy.scope():
            for each, weights in self.optimizers_and_weights():
                if not each.built:
                    each.build(weights)
            self.build_metrics(self.classifier.num_classes)

    def train_step(self, batch: Batch) -> Logs:
        batch = self.with_views(batch)
        with tf.GradientTape(persistent=True) as tape:
            logs = self.objective(batch)
        pairs = self.optimizers_and_weights()
        gradients = [
            tape.gradient(
                logs["losses/total"],
                [weight.value for weight in weights],
                output_gradients=optimizer.scale_loss(tf.ones([])),
                unconnected_gradients="zero",
            )
            for optimizer, weights in pairs
        ]
        if self.options.precision == "mixed_float16" and replicas.replica_count() > 1:
            # Keras looks for overflow before it sums the replicas, yet they must skip a step together.
            gradients = replicas.summed([[g / replicas.replica_count() for g in part] for part in gradients])
        for (optimizer, weights), part in zip(pairs, gradients, strict=True):
            if not self.warming_up or optimizer is self.optimizer:
                optimizer.apply(part, weights)
        if self.average:
            self.average.update(self.classifier.weights, self.step)
        self.after_update()
        self.step.assign_add(1)
        losses = [name for name in logs if name.startswith("losses/")]
        totals = tf.unstack(replicas.summed(tf.stack([logs[name] for name in losses])))
        logs |= dict(zip(losses, totals, strict=True))
        logs["schedules/learning_rate"] = tf.convert_to_tensor(self.optimizer.learning_rate)
        return self.running_means(logs["losses/total"]) | logs

    def test_step(self, data: Any) -> Logs:
        """The supervised loss and the compiled metrics, on a batch of inputs and integer labels."""
        inputs, labels, weights = keras.utils.unpack_x_y_sample_weight(data)
        if labels is None:
            raise ToorError("`evaluate` and `validation_data` take batches of (inputs, integer labels).")
        logits, labels = tf.math.log(tf.maximum(self(inputs), 1e-30)), tf.reshape(labels, [-1])
        self.update_metrics(labels, logits, weights)
        losses = self.classification_losses(labels, logits, self.options.label_smoothing)
        if weights is not None:
            losses *= tf.cast(tf.reshape(weights, [-1]), tf.float32)
        count = tf.size(labels)
        return self.running_means(
            tf.math.divide_no_nan(tf.reduce_sum(losses), tf.cast(count, "float32")), count
        )

    def fit(
        self,
        x: Any = None,
        *args: Any,
        callbacks: Sequence[keras.callbacks.Callback] | None = None,
        **options: Any,
    ) -> keras.callbacks.History:
        """Trains the model, as in Keras. A callback that the method needs is added if it is missing.

        Args:
            x: The stream of batches, from `make_stream` or from `model.stream()`.
            *args: Keras' other positional arguments.
            callbacks: Any Keras callbacks.
            **options: Keras' other arguments. Without `steps_per_epoch`, the model's `steps` are shared
                out among the `epochs`.

        Returns:
            The `History`. A term that pre-training does not have is NaN in those epochs.

        Raises:
            ToorError: If `x` is no such stream, or was made from another pool or for more classes.
        """
        self._accept_stream(x)
        if not self.binding:
            x = with_views_for(x, self.views())
        if isinstance(x, tf.data.Dataset) and not args:
            options.setdefault("shuffle", False)
            if options.get("steps_per_epoch") is None and x.cardinality() < 0:
                options["steps_per_epoch"] = math.ceil(self.options.steps / options.get("epochs", 1))
        if "validation_data" in options:
            options["validation_data"] = in_batches(options["validation_data"])
        given = list(callbacks or ())
        missing = [own for own in self.own_callbacks() if not any(isinstance(c, type(own)) for c in given)]
        history = super().fit(x, *args, callbacks=missing + given, **options)
        for name, values in history.history.items():
            if name.startswith(("losses/", "schedules/", "pool/")):
                values[:0] = [math.nan] * (len(history.epoch) - len(values))
        return history

    def _accept_stream(self, stream: Any) -> None:
        facts = stream_facts(stream)
        if facts is None and self.binding:
            return
        if facts is None:
            raise ToorError(
                "Pass `fit` the tf.data.Dataset that `make_stream` gave, with all of its batches' keys. "
                "`fit` distributes it by itself."
            )
        if self.binding:
            raise ToorError("A model from `build_model` has its own stream. Pass `model.stream()` to `fit`.")
        if facts.pool_digest != getattr(self.sets.pool, "digest", None):
            raise ToorError(
                "The stream's pool differs from the model's, in its items or in their order. The bank knows "
                "each item by its position, so give the model and `make_stream` the same `pool`."
            )
        if facts.largest_label >= (count := self.classifier.num_classes):
            raise ToorError(
                f"`labeled` has the label {facts.largest_label}, but with num_classes={count} the labels "
                f"run from 0 to {count - 1}."
            )
        sizes = facts.num_labeled, stream.element_spec["pool_index"].shape[0]
        if sizes != (self.num_labeled, self.options.unlabeled_batch):
            self.train_function = None  # It may have been traced with state of another size.
        with self.distribute_strategy.scope():
            self.expect_stream(*sizes)

    def call(self, inputs: Any) -> tf.Tensor:
        """Classifies a batch in inference mode, by the average of the weights if there is one.

        Args:
            inputs: A batch for the backbone, or of uint8 RGB images for a model from `build_model`.

        Returns:
            The class probabilities, of shape `[batch, num_classes]`.
        """
        with self.as_scored():
            if self.binding:
                return self.binding.probabilities(self.classifier, inputs)
            return tf.nn.softmax(self.classifier(inputs, training=False).logits)

    def export(
        self,
        filepath: Any,
        format: str = "tf_saved_model",
        verbose: bool | None = None,
        input_signature: Any = None,
        **options: Any,
    ) -> Any:
        """As in Keras. The artifact takes what `predict` takes, and gives the class probabilities.

        Raises:
            ToorError: If there is no `input_signature`, and the model was loaded without its pool.
        """
        signature = input_signature or [self.batch_spec()]
        # Keras exports only a model that has been called, and `fit` calls just the model's parts.
        self(*tf.nest.map_structure(lambda spec: keras.KerasTensor(spec.shape, spec.dtype), signature))
        return super().export(filepath, format, verbose, signature, **options)

    def batch_spec(self) -> Any:
        if self.binding:
            side = self.settings.image_size
            return tf.TensorSpec([None, side, side, 3], tf.uint8)
        if not isinstance(self.sets.pool, Examples):
            raise ToorError(
                "A loaded model does not know the shape of its inputs. Call `model.set_data` first, or give "
                "`model.export` an `input_signature`."
            )
        return tf.nest.map_structure(
            lambda item: tf.TensorSpec([None, *item.shape], item.dtype), self.sets.pool.spec
        )

    # For a model of a user's own backbone.

    def set_data(self, pool: Any, validation: Any = None) -> None:
        """Gives a loaded model its data again, which a saved model does not hold.

        `export_model` needs it, and so does further training of a method that reads whole sets.

        Args:
            pool: The pool that the model was made with.
            validation: The `validation` that the model was made with, if it had one.

        Raises:
            ToorError: If it is another pool, or the same one in another order.
        """
        items = read_pool(pool)
        if items.digest != getattr(self.sets.pool, "digest", None):
            raise ToorError("`pool` differs from the one that the model was made with, or from its order.")
        self.sets.pool = items
        if validation is not None:
            self.sets.validation, _ = read_labeled(validation, "validation")

    def get_config(self) -> dict[str, Any]:
        if self.binding:
            raise ToorError(
                "Keras can't store the preprocessing of a model from `build_model`. Use "
                "`toor_tf.export_model`, or `model.save_weights`."
            )
        options = dataclasses.asdict(self.options)
        del options["unlabeled_batch"]  # The next stream tells it.
        return {
            "format_version": _CONFIG_VERSION,
            "name": self.name,
            "backbone": keras.saving.serialize_keras_object(self.classifier.backbone),
            "num_classes": self.classifier.num_classes,
            "pool": {"size": len(self.sets.pool), "digest": getattr(self.sets.pool, "digest", 0)},
            "widths": [self.classifier.feature_count, self.classifier.aligned_count],
            "validation": len(self.sets.validation),
            **options,
        }

    @classmethod
    def from_config(cls, config: dict[str, Any], custom_objects: Any = None) -> Self:
        config = dict(config)
        check_version(config.pop("format_version"), Path(f"The saved {cls.__name__}"), _CONFIG_VERSION)
        backbone = keras.saving.deserialize_keras_object(config["backbone"], custom_objects)
        # Keras would build it only later, but the averages of its weights are made from them at once.
        if not backbone.built and (shapes := config["backbone"].get("build_config")):
            backbone.build_from_config(keras.saving.deserialize_keras_object(shapes))
        pool, validation = AbsentInputs(**config["pool"]), AbsentInputs(config["validation"])
        config.update(backbone=backbone, pool=pool, validation=validation)
        return cls(**config)

    # For a model that was built for a task's images.

    def _bound(self) -> Binding:
        if self.binding is None:
            raise ToorError(
                "This is for a model from `build_model`. A model of your own backbone gets its stream "
                "from `make_stream`, and is stored by `model.save`."
            )
        return self.binding

    @property
    def settings(self) -> Settings:
        return self._bound().settings

    @property
    def data(self) -> TrainingData:
        return self._bound().data

    @property
    def normalizer(self) -> Normalizer:
        return self._bound().normalizer

    def stream(self, context: tf.distribute.InputContext | None = None) -> tf.data.Dataset:
        """The training batches of a model from `build_model`, from its current step on.

        Args:
            context: Under `tf.distribute`, says which worker's share of each batch to give.

        Returns:
            An endless `tf.data.Dataset` for `fit`.

        Raises:
            ToorError: If the model has a backbone of your own. `make_stream` makes its stream.
        """
        return self._bound().stream(self.views(), self.steps_done(), context, self.uneven_draws())

    # What all methods share.

    def pool_table(self) -> PoolTable | None:
        """The verdict and the scores of each pool item.

        Returns:
            The score columns of pool.csv as attributes, each an array in the pool's order. Among them are
            `known_score`, `confidence` and `transferability`, and `verdict` and `predicted_class` as indices.
            It is None until TOOR's pre-training has ended. The other methods score the pool with the present
            weights, and have no `transferability`. If `build_model` made them, it is None.

        Raises:
            ToorError: If the method selects no items itself, and the model has no `validation` to cut by.
        """
        if self.binding:
            return None
        used = self.uses()
        cut = recall_cut(self.validation_scores()) if used is None else None
        return PoolTable.without_bank(*self._predicted(self.sets.pool), used, cut)

    def validation_scores(self) -> np.ndarray:
        """The `known_score` of each validation item."""
        if not self.sets.validation:
            raise ToorError(
                "This method cuts `known_score` where it keeps 95% of the validation items, and the model "
                "has none. Give `make_model` a `validation`, or call `model.set_data(pool, validation)`."
            )
        return self._predicted(self.sets.validation).known_score

    def _predicted(self, inputs: Inputs) -> Predicted:
        outputs = self.scored_inspector.outputs(inputs)
        return Predicted.of(*map(np.asarray, combined([outputs], self.classifier, self.options.temperature)))

    @functools.cached_property
    def inspector(self) -> Inspector:
        return Inspector(self.classifier, self.binding.prepare if self.binding else None)

    @functools.cached_property
    def scored_inspector(self) -> Inspector:
        """Of the average of the weights, where there is one."""
        prepare = self.binding.prepare if self.binding else None
        return Inspector(self.classifier, prepare, self.scored_weights())

    def with_views(self, batch: Batch) -> Batch:
        """On an accelerator, a task's batch arrives as pixels, and is augmented and normalised here."""
        return (
            self.binding.with_views(batch, self.views(), self.seed() + _VIEWS_SEED) if self.binding else batch
        )

    def steps_done(self) -> int:
        return self.counter.steps_done()

    def set_warming_up(self, warming_up: bool) -> None:
        if warming_up != self.warming_up:
            self.warming_up = warming_up
            self.make_train_function(force=True)

    def scored_weights(self) -> list[keras.Variable]:
        """The values of the classifier's weights that are validated and exported."""
        if not self.average:
            return self.classifier.weights
        pairs = zip(self.classifier.weights, self.average.weights, strict=True)
        return [live if live is self.classifier.head_is_trusted else average for live, average in pairs]

    def as_scored(self) -> keras.StatelessScope:
        """In this scope the classifier has the `scored_weights`."""
        return keras.StatelessScope(list(zip(self.classifier.weights, self.scored_weights(), strict=True)))

    def averaged_trainable_weights(self) -> list[keras.Variable]:
        pairs = zip(self.classifier.weights, self.scored_weights(), strict=True)
        averages = {id(weight): average for weight, average in pairs}
        return [averages[id(weight)] for weight in self.classifier.trainable_weights]

    def done(self) -> tf.Tensor:
        """The share of the run that is done."""
        return tf.cast(self.step, tf.float32) / self.options.steps

    def epoch_length(self, fewest_epochs: int) -> int:
        """One pass over the pool, or less where a short run would have too few."""
        one_pass = len(self.sets.pool) / self.options.unlabeled_batch
        return self.in_whole_refreshes(min(one_pass, self.options.steps / fewest_epochs))

    def in_whole_refreshes(self, steps: float) -> int:
        """Rounded up to a step after which the callbacks are sure to run."""
        return math.ceil(steps / self.options.refresh_every) * self.options.refresh_every

    def seed(self) -> tf.Tensor:
        """A seed for stateless draws, particular to this run, step and replica."""
        offset = (replicas.replica_number() + 1) * 2**32
        return tf.random.fold_in(tf.stack([tf.constant(self.options.seed, tf.int64), offset]), self.step)

    def image_index(self, batch: Batch) -> tf.Tensor:
        """Each row's number among all training images, the labeled ones first."""
        return tf.concat([batch["labeled_index"], batch["pool_index"] + self.num_labeled], 0)

    def supervised_loss(self, logits: tf.Tensor, batch: Batch, *, measured: bool = True) -> tf.Tensor:
        """The mean loss of the labeled rows, plus the network's own penalties, such as its L2 terms.

        If they are `measured`, the rows also count towards the compiled metrics.
        """
        logits, _ = labeled_and_pool(logits, batch)
        if measured:
            self.update_metrics(batch["labels"], logits)
        losses = self.classification_losses(batch["labels"], logits, self.options.label_smoothing)
        return self.with_penalties(replicas.global_mean(losses))

    def with_penalties(self, loss: tf.Tensor) -> tf.Tensor:
        for penalty in self.binding.penalties(self.classifier) if self.binding else self.classifier.losses:
            loss += tf.cast(tf.reduce_sum(penalty), tf.float32) / replicas.replica_count()
        return loss
