"""What differs between a model that a user feeds and one that was built for a task's images."""

from collections.abc import Sequence
from typing import Any

import tensorflow as tf

from toor_tf.config.settings import Settings
from toor_tf.inputs.task import TrainingData
from toor_tf.networks.classifier import Classifier
from toor_tf.paper.inference import AnswerOptions, answer
from toor_tf.paper.streams.batches import Views
from toor_tf.paper.streams.draws import UnevenDraws
from toor_tf.paper.streams.normalization import Normalizer
from toor_tf.paper.streams.training_stream import StreamOptions, training_stream


class Binding:
    """Ties a model to the images of a task: it makes the stream, and takes pixels where the model is called.

    The step knows nothing of it but `penalties`. A model of a user's own backbone and sets has none.
    """

    def __init__(self, settings: Settings, data: TrainingData) -> None:
        """Call it outside any strategy's scope, so that the normaliser stays on the CPU with tf.data."""
        self.settings, self.data = settings, data
        self.normalizer = Normalizer(settings.normalization, settings.image_size)

    def prepare(self, inputs: Any) -> Any:
        """From a batch of the pool, as it is held, to the backbone's input."""
        return self.normalizer(inputs)

    def probabilities(self, classifier: Classifier, pixels: tf.Tensor) -> tf.Tensor:
        """The class probabilities that the export would give, for uint8 images of the model's size."""
        options = self.settings.pick(AnswerOptions)
        return answer(classifier, self.normalizer, options, tf.cast(pixels, tf.uint8)).probabilities

    def penalties(self, classifier: Classifier) -> Sequence[tf.Tensor]:
        """What is added to the supervised loss. `--weight_decay` stands in for a backbone's own penalties."""
        return ()

    def stream(
        self,
        views: Views,
        first_step: int,
        context: tf.distribute.InputContext | None,
        uneven: UnevenDraws | None,
    ) -> tf.data.Dataset:
        options = self.settings.pick(StreamOptions)
        return training_stream(self.data, options, self.normalizer, views, first_step, context, uneven)
