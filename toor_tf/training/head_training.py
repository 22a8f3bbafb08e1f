"""The model that `build_model` gives under the transfer recipe: the solved class head, for `fit` to train."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from toor_tf.config.settings import Settings
from toor_tf.inputs.task import TrainingData
from toor_tf.methods.binding import Binding
from toor_tf.methods.building import bound_trainer
from toor_tf.methods.trainer import Trainer
from toor_tf.networks import projected_backbone
from toor_tf.networks.classifier import Classifier
from toor_tf.networks.pretrained.encoder import build_encoder
from toor_tf.networks.pretrained.spec import EncoderSpec
from toor_tf.solver.decision import LinearHead
from toor_tf.solver.solution import Solution
from toor_tf.solver.vectors import Rows
from toor_tf.storage.pool_table import PoolTable
from toor_tf.streams.batches import Views
from toor_tf.streams.draws import UnevenDraws
from toor_tf.streams.example_stream import example_batches
from toor_tf.streams.examples import Examples


class SolvedBinding(Binding):
    """For a classifier that starts from a solution, and is held near it."""

    def __init__(self, settings: Settings, data: TrainingData, solution: Solution) -> None:
        super().__init__(settings, data)
        self.solution = solution
        self.tuned_weights: Sequence[keras.Variable] = ()  # Those of the encoder that are trained.

    def penalties(self, classifier: Classifier) -> Sequence[tf.Tensor]:
        head = self.solution.decision.class_head
        return [projected_backbone.pull_towards(head, classifier, len(self.data.labeled))]

    def trainer(self, backbone: keras.Model, **changes: Any) -> Trainer:
        """Its class head is the solution's, and the solution's verdicts split the pool, as answers would."""
        split = {"answers": self.solution.found, "detector": "softmax", "rejected_share": 1.0}
        trainer = bound_trainer(backbone, self, **split | changes)
        weights = projected_backbone.as_dense_weights(self.solution.decision.class_head)
        trainer.classifier.class_head.set_weights(weights)
        if trainer.average:
            trainer.average.set_weights(trainer.classifier.get_weights())
        return trainer


def scored_values(trainer: Trainer, weights: Sequence[keras.Variable]) -> list[np.ndarray]:
    """The values that would ship for some of the classifier's weights: their averages, if it keeps any."""
    scored = dict(zip(map(id, trainer.classifier.weights), trainer.scored_weights(), strict=True))
    return [scored[id(weight)].numpy() for weight in weights]


def trained_head(trainer: Trainer) -> LinearHead:
    return projected_backbone.as_linear_head(*scored_values(trainer, trainer.classifier.class_head.weights))


class _FeatureBinding(SolvedBinding):
    """The stream holds cached features. The encoder runs only where the model is called on pixels."""

    def __init__(
        self, settings: Settings, data: TrainingData, embeddings: Mapping[str, Rows], solution: Solution
    ) -> None:
        super().__init__(settings, data, solution)
        self._embeddings, self._present = embeddings, solution
        self._encoder = build_encoder(settings.pick(EncoderSpec))
        project = solution.decision.projection.project
        self._labeled = Examples(project(embeddings["labeled"]))
        width = sum(solution.decision.projection.widths)
        self.pool = Examples(project(embeddings["pool"], np.float16) if data.pool else np.empty((0, width)))

    def prepare(self, inputs: Any) -> Any:
        return inputs

    def probabilities(self, classifier: Classifier, pixels: tf.Tensor) -> tf.Tensor:
        embeddings = self._encoder.model(self.normalizer(tf.cast(pixels, tf.uint8)))
        features = self.solution.decision.projection.apply(embeddings, keras.ops)
        return tf.nn.softmax(classifier(features).logits)

    def stream(
        self,
        views: Views,
        first_step: int,
        context: tf.distribute.InputContext | None,
        uneven: UnevenDraws | None,
    ) -> tf.data.Dataset:
        settings, pool = self.settings, self.pool if views.pool else None
        sizes = settings.labeled_batch, settings.unlabeled_batch
        return example_batches(
            self._labeled, self.data.labeled.labels, pool, *sizes, settings.seed, first_step
        )

    def solution_for(self, head: LinearHead) -> Solution:
        """The decision function is fitted again only when the class head has moved."""
        present = self._present.decision.class_head
        pairs = (head.kernel, present.kernel), (head.bias, present.bias)
        if not all(np.array_equal(ours, theirs.astype(np.float32)) for ours, theirs in pairs):
            own = self._embeddings["labeled"][: len(self.data.own_labeled)]
            self._present = self.solution.retaught(head, own, self._embeddings["pool"])
        return self._present

    def pool_table(self, trainer: Trainer, table: PoolTable | None) -> PoolTable | None:
        """The verdicts are those that the export would give. The bank adds the transferability."""
        if not self.data.pool:
            return None
        scores = ("domain_score", "class_score", "transferability", "latest_score") if table else ()
        decided = self.solution_for(trained_head(trainer)).pool_table()
        return dataclasses.replace(decided, **{name: getattr(table, name) for name in scores})


def build_head_trainer(
    settings: Settings, data: TrainingData, embeddings: Mapping[str, Rows], solution: Solution
) -> Trainer:
    """A seeded and compiled model that trains the solution's class head on the cached features.

    Its regulariser is Pseudo-Label, on the pool images that the method takes.

    Args:
        settings: Resolved settings of the transfer recipe.
        data: The task's images.
        embeddings: Those of `data.labeled` and `data.pool`, by these names.
        solution: What the solver found for them.
    """
    binding = _FeatureBinding(settings, data, embeddings, solution)
    keras.utils.set_random_seed(settings.seed)
    backbone = projected_backbone.feature_backbone(solution.decision.projection)
    return binding.trainer(backbone, pool=binding.pool, regularizer="pseudo_label")


def present_solution(model: Trainer) -> Solution | None:
    """The solution with the model's present class head. None for a model that is trained from scratch."""
    binding = model.binding
    return binding.solution_for(trained_head(model)) if isinstance(binding, _FeatureBinding) else None
