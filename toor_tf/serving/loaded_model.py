"""A SavedModel, loaded from one version of an export folder."""

from pathlib import Path

import numpy as np
import tensorflow as tf

from toor_tf.errors import ToorError
from toor_tf.serving.description import Description
from toor_tf.serving.served_model import FixedSizeModel, Outputs, of_fixed_size
from toor_tf.storage.patterns import plain_name


class LoadedModel:
    def __init__(self, version: Path) -> None:
        self.description = Description.read(version)
        try:
            with plain_name(version) as plain:
                self._model = tf.saved_model.load(str(plain))
        except Exception as error:  # Each damaged part has an error class of its own.
            raise ToorError(f"The model in {version} is damaged. Export it again. ({error})") from error

    def serve(self, pixels: np.ndarray) -> Outputs:
        return self._model.signatures["serving_default"](images=tf.constant(pixels))

    def embed(self, pixels: np.ndarray) -> np.ndarray:
        """The float32 embeddings of images of the model's size. Only a model with an encoder has them."""
        return self._model.embed(tf.constant(pixels)).numpy()

    def fixed_size(self) -> FixedSizeModel:
        def numbers(images: tf.Tensor) -> Outputs:
            outputs = self._model.signatures["serving_default"](images=images)
            return {name: outputs[name] for name in ("probabilities", "known_score")}

        return FixedSizeModel(of_fixed_size(numbers, self.description.image_size), self._model)
