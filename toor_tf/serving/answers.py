"""A serving function's predictions for a whole set of images."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from toor_tf.inputs.images.image_set import ImageSet


class SetAnswers(NamedTuple):
    predicted: np.ndarray
    confidence: np.ndarray
    known_score: np.ndarray


def answers_for(serve: Callable[[np.ndarray], Mapping[str, Any]], images: ImageSet) -> SetAnswers:
    batches = [
        (
            np.argmax(outputs["probabilities"], 1),
            np.max(outputs["probabilities"], 1),
            np.asarray(outputs["known_score"]),
        )
        for outputs in map(serve, images.batches())
    ]
    return SetAnswers(*map(np.concatenate, zip(*batches, strict=True)))
