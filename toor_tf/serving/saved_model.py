"""A classifier that was trained by gradients, as it ships: in float32, with its preprocessing."""

import dataclasses
import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from toor_tf.config.settings import Settings
from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.methods.building import build_classifier
from toor_tf.networks.external_backbones import all_layers
from toor_tf.networks.inference import AnswerOptions, Inspector, answer
from toor_tf.serving.answers import SetAnswers, answers_for
from toor_tf.serving.cuts import centred, usable_threshold
from toor_tf.serving.description import Description, decoding_of
from toor_tf.serving.earlier_transfer import ProjectedClassifier
from toor_tf.serving.model_parts import PoolFindings
from toor_tf.serving.served_model import Outputs, ServedModel, of_fixed_size
from toor_tf.streams.normalization import Normalizer


class ShippedModel:
    """Validation runs on this too, so the figure that picks a checkpoint is that of the export.

    `projected_widths` is for a checkpoint of the transfer recipe, as earlier releases wrote them.
    """

    def __init__(
        self,
        settings: Settings,
        classes: Sequence[str],
        normalizer: Normalizer,
        projected_widths: Sequence[int] | None = None,
    ) -> None:
        self._settings = settings = dataclasses.replace(settings, precision="float32")
        self._classes, self._normalizer = list(classes), normalizer
        self._classifier: Any
        if projected_widths:
            self._classifier = ProjectedClassifier(settings, len(classes), projected_widths)
        else:
            # The weights come from training, and their file may be gone. For imagenet, Keras gives some
            # families an extra layer.
            if settings.backbone_weights != "imagenet":
                no_file: dict[str, Any] = {"backbone_weights": None}
                settings = dataclasses.replace(settings, **no_file)
            self._classifier = build_classifier(settings, len(classes))
        self.inspector = Inspector(self._classifier, normalizer)
        self.serve = of_fixed_size(self._scores, settings.image_size)  # With the network's own known_score.

    def set_weights(self, weights: Sequence[np.ndarray]) -> None:
        self._classifier.set_weights(weights)
        for layer in all_layers(self._classifier.backbone):
            if isinstance(layer, keras.layers.Normalization):
                layer.finalize_state()  # It works from a copy of its weights.

    def weights_digest(self) -> str:
        return hashlib.sha256(
            b"".join(weight.tobytes() for weight in self._classifier.get_weights())
        ).hexdigest()

    def answers(self, inputs: ImageSet) -> SetAnswers:
        return answers_for(self.serve, inputs)

    def _scores(self, inputs: tf.Tensor) -> Outputs:
        options = self._settings.pick(AnswerOptions)
        return answer(self._classifier, self._normalizer, options, inputs)._asdict()

    def _threshold(self, percentiles: Sequence[float], findings: PoolFindings) -> float:
        """The best weights may be from before the run's detector changed from one score to the other."""
        same_score = findings.by_head == bool(self._classifier.head_is_trusted.numpy() > 0.5)
        return usable_threshold(findings.threshold if same_score else None, percentiles)

    def served(self, step: int, percentiles: Sequence[float], findings: PoolFindings | None) -> ServedModel:
        """The model with its verdict.

        Args:
            step: The step that the weights are from.
            percentiles: Those of the network's own known_score on the validation images.
            findings: The run's threshold and answers. None for a run of an earlier release, whose scores
                stay as the network gives them.
        """
        threshold = self._threshold(percentiles, findings) if findings else None

        def network(images: tf.Tensor) -> Outputs:
            scores = self._scores(images)
            if threshold is None:
                return scores
            return scores | {"known_score": centred(scores["known_score"], threshold, keras.ops)}

        if threshold is not None:
            percentiles = centred(np.asarray(percentiles, np.float32), threshold).tolist()
        description = Description(
            self._classes,
            self._settings.image_size,
            decoding_of(self._settings),
            step,
            percentiles,
            self.weights_digest(),
            self._settings.flip_averaging,
            centred=threshold is not None,
            threshold=threshold,
        )
        variables = [*(each.value for each in self._classifier.variables), *self._normalizer.variables]
        return ServedModel(description, network, variables, findings.save if findings else None)

    def export(
        self, export_dir: Path, step: int, percentiles: Sequence[float], findings: PoolFindings | None = None
    ) -> Path:
        """Writes a model of this release as the next version of `export_dir`. See `served`."""
        return self.served(step, percentiles, findings or PoolFindings()).export(export_dir)
