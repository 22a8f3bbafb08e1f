"""From pixels to answers: for the shipped model, and for the callbacks."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import keras
import numpy as np
import tensorflow as tf

from toor_tf.networks.classifier import Classifier, Outputs
from toor_tf.paper.streams.examples import Inputs
from toor_tf.paper.streams.normalization import Normalizer


@dataclasses.dataclass(frozen=True)
class AnswerOptions:
    flip_averaging: bool
    temperature: float


class Answers(NamedTuple):
    probabilities: tf.Tensor
    known_score: tf.Tensor


class Predicted(NamedTuple):
    """For each of some images: the likeliest class, its probability, and the network's own known_score."""

    predicted: np.ndarray
    confidence: np.ndarray
    known_score: np.ndarray

    @classmethod
    def of(cls, probabilities: np.ndarray, known_score: np.ndarray) -> "Predicted":
        return cls(probabilities.argmax(1), probabilities.max(1), known_score)


def answer(
    classifier: Classifier, normalizer: Normalizer, options: AnswerOptions, pixels: tf.Tensor
) -> Answers:
    """What the shipped model says of uint8 images of its own size."""
    mirrors = [tf.reverse(pixels, [2])] if options.flip_averaging else []
    outputs = [classifier(normalizer(view)) for view in (pixels, *mirrors)]
    return combined(outputs, classifier, options.temperature)


def combined(outputs: Sequence[Outputs], classifier: Classifier, temperature: float) -> Answers:
    """The answers from the classifier's outputs for one or more views of the same inputs."""
    probabilities = tf.reduce_mean([tf.nn.softmax(output.logits) for output in outputs], 0)
    softmax_score = tf.reduce_mean([tf.nn.softmax(out.logits / temperature) for out in outputs], 0)
    head_score = tf.sigmoid(tf.reduce_mean([output.known_logit for output in outputs], 0))
    trusted = tf.convert_to_tensor(classifier.head_is_trusted) > 0.5
    return Answers(probabilities, tf.where(trusted, head_score, tf.reduce_max(softmax_score, 1)))


class Inspector:
    """Runs a network on whole sets of inputs, in inference mode."""

    def __init__(
        self,
        classifier: Classifier,
        prepare: Callable[[Any], Any] | None = None,
        weights: Sequence[keras.Variable] = (),
    ) -> None:
        """`prepare` turns a batch into the backbone's input. `weights` replace all of the classifier's."""

        def outputs(inputs: Any) -> Outputs:
            with keras.StatelessScope(list(zip(classifier.weights, weights, strict=bool(weights)))):
                return classifier(prepare(inputs) if prepare else inputs, training=False)

        self._outputs = outputs
        self._graph: Any = None

    def batches(self, inputs: Inputs) -> Iterator[Outputs]:
        for batch in inputs.batches():
            if self._graph is None:  # It is traced once, for batches of any size.
                spec = tf.nest.map_structure(
                    lambda rows: tf.TensorSpec([None, *rows.shape[1:]], rows.dtype), batch
                )
                self._graph = tf.function(self._outputs, [spec], autograph=False)
            yield self._graph(batch)

    def outputs(self, inputs: Inputs) -> Outputs:
        return Outputs(*map(np.concatenate, zip(*self.batches(inputs), strict=True)))
