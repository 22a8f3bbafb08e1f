"""The transfer recipe's model as it ships: a pretrained encoder in float32, and the solver's decision."""

import dataclasses

import keras
import tensorflow as tf

from toor_tf.errors import ToorError
from toor_tf.networks.pretrained.encoder import build_encoder
from toor_tf.networks.pretrained.spec import EncoderSpec
from toor_tf.serving.description import Description
from toor_tf.serving.model_parts import ModelParts
from toor_tf.serving.served_model import Outputs, ServedModel, of_fixed_size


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
        probabilities, known_score = parts.decision.apply(embed(images), keras.ops)
        return {"probabilities": probabilities, "known_score": known_score}

    variables = [variable.value for variable in encoder.model.variables]
    assets = dataclasses.replace(parts, tuned_weights=())  # Those are among the variables.
    return ServedModel(description, network, variables, assets.save, {"embed": embed})
