"""The models as they ship, in float32: trained by gradients, or solved on a pretrained encoder."""

import dataclasses
import hashlib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from toor_tf.compat.transfer_checkpoints import ProjectedClassifier
from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError
from toor_tf.frozen.solver.decision import KNOWN_CUT, centred
from toor_tf.inputs.images.decoding_rules import DecodingRules
from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.networks.external_backbones import all_layers
from toor_tf.networks.pretrained.encoder import build_encoder
from toor_tf.networks.pretrained.layouts import BOX_COLUMNS
from toor_tf.networks.pretrained.spec import EncoderSpec
from toor_tf.paper.building import build_classifier
from toor_tf.paper.inference import AnswerOptions, Inspector, Predicted, answer, combined
from toor_tf.paper.streams.normalization import Normalizer
from toor_tf.paper.trainer import Trainer
from toor_tf.serving.description import Description, decoding_of, percentiles, usable_threshold
from toor_tf.serving.model_parts import ModelParts, PoolFindings
from toor_tf.serving.served_model import Outputs, ServedModel, export_as_it_is, of_fixed_size


def _digest(weights: Iterable[np.ndarray]) -> str:
    return hashlib.sha256(b"".join(weight.tobytes() for weight in weights)).hexdigest()


def _cut_at(scores: Outputs, threshold: float) -> Outputs:
    return scores | {"known_score": centred(scores["known_score"], threshold, keras.ops)}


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
        return _digest(self._classifier.get_weights())

    def answers(self, inputs: ImageSet) -> Predicted:
        batches = [self.serve(pixels) for pixels in inputs.batches()]
        probabilities, known_score = (
            np.concatenate([outputs[name] for outputs in batches])
            for name in ("probabilities", "known_score")
        )
        return Predicted.of(probabilities, known_score)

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
            return _cut_at(self._scores(images), threshold)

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


def export_own_model(model: Trainer, classes: Sequence[str], export_dir: Path) -> Path:
    """Exports a model of a user's own backbone. If that takes square RGB pixels, `predict` can serve it."""
    spec = model.batch_spec()
    own = model.own_threshold()
    has_own = own is not None and 0 < own < 1
    known = percentiles(model.validation_scores()) if model.sets.validation or not has_own else []
    threshold = usable_threshold(own, known)

    def network(inputs: Any) -> Outputs:
        with model.as_scored():
            outputs = model.classifier(inputs, training=False)
        return _cut_at(combined([outputs], model.classifier, model.options.temperature)._asdict(), threshold)

    side = spec.shape[1] if isinstance(spec, tf.TensorSpec) and spec.shape.rank == 4 else 0
    weights = model.scored_weights()
    description = Description(
        list(classes),
        side if spec == tf.TensorSpec([None, side, side, 3], tf.uint8) else 0,
        DecodingRules(),
        model.steps_done(),
        centred(np.asarray(known, np.float32), threshold).tolist(),
        _digest(weight.numpy() for weight in weights),
        threshold=threshold,
    )
    variables = [weight.value for weight in (*weights, *model.classifier.variables)]
    if description.image_size:
        return ServedModel(description, network, variables).export(export_dir)
    return export_as_it_is(description, network, spec, [variables, model.classifier.backbone], export_dir)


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
