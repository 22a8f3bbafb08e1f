"""From pixels to answers: for the shipped model, and for the callbacks."""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from toor_tf.data.normalization import Normalizer
from toor_tf.images.image_set import ImageSet
from toor_tf.networks.classifier import Classifier, Outputs
from toor_tf.scoring.formulas import scaled_softmax


@dataclasses.dataclass(frozen=True)
class AnswerOptions:
    flip_averaging: bool
    temperature: float


class Answers(NamedTuple):
    probabilities: tf.Tensor
    known_score: tf.Tensor


def answer(
    classifier: Classifier, normalizer: Normalizer, options: AnswerOptions, pixels: tf.Tensor
) -> Answers:
    """What the shipped model says of uint8 images of its own size."""
    mirrors = [tf.reverse(pixels, [2])] if options.flip_averaging else []
    outputs = [classifier(normalizer(view)) for view in (pixels, *mirrors)]
    probabilities = tf.reduce_mean([tf.nn.softmax(output.logits) for output in outputs], 0)
    softmax_score = tf.reduce_mean([scaled_softmax(out.logits, options.temperature) for out in outputs], 0)
    head_score = tf.sigmoid(tf.reduce_mean([output.known_logit for output in outputs], 0))
    trusted = tf.convert_to_tensor(classifier.head_is_trusted) > 0.5
    return Answers(probabilities, tf.where(trusted, head_score, tf.reduce_max(softmax_score, 1)))


class Inspector:
    """Runs the network in training on whole sets of images, in inference mode."""

    def __init__(self, classifier: Classifier, normalizer: Normalizer, image_size: int) -> None:
        signature = [tf.TensorSpec([None, image_size, image_size, 3], tf.uint8)]
        self._outputs = tf.function(lambda pixels: classifier(normalizer(pixels)), signature, autograph=False)

    def batches(self, images: ImageSet) -> Iterator[Outputs]:
        return map(self._outputs, images.batches())

    def outputs(self, images: ImageSet) -> Outputs:
        return Outputs(*map(np.concatenate, zip(*self.batches(images), strict=True)))
