"""The models as they ship, in float32: trained by gradients, or solved on a pretrained encoder."""

import dataclasses
import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import keras
import numpy as np
import tensorflow as tf

from toor_tf.compat.transfer_checkpoints import ProjectedClassifier
from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError
from toor_tf.frozen.solver.decision import KNOWN_CUT, centred
from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.networks.external_backbones import all_layers
from toor_tf.networks.pretrained.encoder import build_encoder
from toor_tf.networks.pretrained.layouts import BOX_COLUMNS
from toor_tf.networks.pretrained.spec import EncoderSpec
from toor_tf.paper.building import build_classifier
from toor_tf.paper.inference import AnswerOptions, Inspector, answer
from toor_tf.paper.streams.normalization import Normalizer
from toor_tf.serving.description import Description, decoding_of, usable_threshold
from toor_tf.serving.model_parts import ModelParts, PoolFindings
from toor_tf.serving.served_model import Outputs, ServedModel, of_fixed_size


class Predicted(NamedTuple):
    """For each of some images: the likeliest class, its probability, and the network's own known_score."""

    predicted: np.ndarray
    confidence: np.ndarray
    known_score: np.ndarray


class ShippedModel:
    """A classifier that was trained by gradients.

    Validation runs on this too, so the figure that picks a checkpoint is that of the export.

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
        self._projected = bool(projected_widths)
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

    def answers(self, inputs: ImageSet) -> Predicted:
        batches = [self.serve(pixels) for pixels in inputs.batches()]
        probabilities, known_score = (
            np.concatenate([outputs[name] for outputs in batches])
            for name in ("probabilities", "known_score")
        )
        return Predicted(probabilities.argmax(1), probabilities.max(1), known_score)

    def _scores(self, inputs: tf.Tensor) -> Outputs:
        options = self._settings.pick(AnswerOptions)
        return answer(self._classifier, self._normalizer, options, inputs)._asdict()

    def _threshold(self, percentiles: Sequence[float], findings: PoolFindings) -> float:
        """The best weights may be from before the run's detector changed from one score to the other."""
        if self._projected and len(self._classes) == 1:  # Its known head was trained to cut there.
            return KNOWN_CUT
        same_score = findings.by_head == bool(self._classifier.head_is_trusted.numpy() > 0.5)
        return usable_threshold(findings.threshold if same_score else None, percentiles)

    def served(self, step: int, percentiles: Sequence[float], findings: PoolFindings) -> ServedModel:
        """The model with its verdict.

        Args:
            step: The step that the weights are from.
            percentiles: Those of the network's own known_score on the validation images.
            findings: The run's threshold and answers.
        """
        threshold = self._threshold(percentiles, findings)

        def network(images: tf.Tensor) -> Outputs:
            scores = self._scores(images)
            return scores | {"known_score": centred(scores["known_score"], threshold, keras.ops)}

        description = Description(
            self._classes,
            self._settings.image_size,
            decoding_of(self._settings),
            step,
            centred(np.asarray(percentiles, np.float32), threshold).tolist(),
            self.weights_digest(),
            self._settings.flip_averaging,
            threshold=threshold,
        )
        variables = [*(each.value for each in self._classifier.variables), *self._normalizer.variables]
        return ServedModel(description, network, variables, findings.save)

    def export(
        self, export_dir: Path, step: int, percentiles: Sequence[float], findings: PoolFindings | None = None
    ) -> Path:
        """Writes the model as the next version of `export_dir`. See `served`."""
        return self.served(step, percentiles, findings or PoolFindings()).export(export_dir)


def transfer_model(parts: ModelParts, spec: EncoderSpec, description: Description) -> ServedModel:
    """Builds the encoder of `spec`, gives it any tuned weights, and puts the decision on top."""
    encoder = build_encoder(dataclasses.replace(spec, precision="float32"))
    if len(parts.tuned_weights):
        shapes = [tuple(weight.shape) for weight in encoder.upper_weights]
        if shapes != [values.shape for values in parts.tuned_weights]:
            raise ToorError(
                f"The run's fine-tuned weights do not fit the backbone {spec.backbone}. Put back the "
                "backbone that it was trained with."
            )
        for weight, values in zip(encoder.upper_weights, parts.tuned_weights, strict=True):
            weight.assign(values)

    def embeddings(images: tf.Tensor) -> tf.Tensor:
        return encoder.model(tf.cast(images, tf.float32) * (1 / 127.5) - 1)

    embed = of_fixed_size(embeddings, spec.image_size)

    def network(images: tf.Tensor) -> Outputs:
        rows = embed(images)
        outputs = parts.decision.apply(rows, keras.ops)._asdict()
        return outputs | {"box": rows[:, BOX_COLUMNS]} if spec.has_boxes else outputs

    variables = [variable.value for variable in encoder.model.variables]
    assets = dataclasses.replace(parts, tuned_weights=())  # Those are among the variables.
    return ServedModel(description, network, variables, assets.save, {"embed": embed})
