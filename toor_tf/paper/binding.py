"""What differs between a model that a user feeds and one that was built for a task's images."""

from collections.abc import Sequence
from typing import Any

import tensorflow as tf

from toor_tf.config import hardware
from toor_tf.config.settings import Settings
from toor_tf.inputs.task import TrainingData
from toor_tf.networks.classifier import Classifier
from toor_tf.paper.inference import AnswerOptions, answer
from toor_tf.paper.streams.batches import Batch, Views
from toor_tf.paper.streams.draws import UnevenDraws
from toor_tf.paper.streams.normalization import Normalizer
from toor_tf.paper.streams.training_stream import StreamOptions, training_stream
from toor_tf.paper.streams.views import ViewMaker, ViewOptions


class Binding:
    """Ties a model to the images of a task: it makes the stream, and takes pixels where the model is called.

    The step knows only its `with_views` and `penalties`. A model of a user's own backbone and sets has none.
    """

    def __init__(self, settings: Settings, data: TrainingData) -> None:
        """Call it in the strategy's scope, so that each replica has the normaliser on its own device."""
        self.settings, self.data = settings, data
        self.normalizer = Normalizer(settings.normalization, settings.image_size)
        self._view_maker = ViewMaker(settings.pick(ViewOptions), self.normalizer, hardware.has_gpu())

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

    def with_views(self, batch: Batch, views: Views, seed: tf.Tensor) -> Batch:
        """Turns the batch's pixels, if it still has any, into their views."""
        batch = dict(batch)
        for number, (name, kinds) in enumerate(views._asdict().items()):
            if f"{name}_pixels" in batch:
                batch |= self._view_maker(name, kinds, batch.pop(f"{name}_pixels"), seed + number)
        return batch

    def stream(
        self,
        views: Views,
        first_step: int,
        context: tf.distribute.InputContext | None,
        uneven: UnevenDraws | None,
    ) -> tf.data.Dataset:
        options = self.settings.pick(StreamOptions)
        return training_stream(self.data, options, self._view_maker, views, first_step, context, uneven)
