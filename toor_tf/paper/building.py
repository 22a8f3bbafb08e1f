"""Builds the network and the trainer that a run's settings describe."""

from typing import Any

import keras
import tensorflow as tf

from toor_tf.config.settings import Settings
from toor_tf.inputs.task import TrainingData
from toor_tf.networks.backbones import Architecture, build_backbone
from toor_tf.networks.classifier import Classifier
from toor_tf.paper import method_class
from toor_tf.paper.binding import Binding
from toor_tf.paper.options import OPTION_NAMES
from toor_tf.paper.trainer import Trainer


def build_classifier(settings: Settings, num_classes: int) -> Classifier:
    """A classifier with the weights, in the same order, that the trainer of these settings has."""
    known_head = method_class(settings.method).known_head(settings.detector)
    return Classifier(build_backbone(settings.pick(Architecture)), num_classes, known_head)


def bound_trainer(backbone: keras.Model, binding: Binding, **changes: Any) -> Trainer:
    """The compiled trainer of the binding's settings and data. `changes` replace any of its arguments."""
    settings, data = binding.settings, binding.data
    arguments = {name: value for name, value in settings.given().items() if name in OPTION_NAMES}
    arguments |= {"pool": data.pool, "validation": data.validation.images, "answers": data.answers}
    trainer = method_class(settings.method)(
        backbone, num_classes=len(data.classes), binding=binding, **arguments | changes
    )
    trainer.expect_stream(len(data.labeled), settings.unlabeled_batch)
    trainer.compile(jit_compile=settings.xla == "on")
    return trainer


def build_trainer(
    settings: Settings, data: TrainingData, strategy: tf.distribute.Strategy | None = None
) -> Trainer:
    """A seeded and compiled trainer from scratch. Its normaliser is yet to be fitted or restored."""
    with (strategy or tf.distribute.get_strategy()).scope():
        binding = Binding(settings, data)
        keras.utils.set_random_seed(settings.seed)
        return bound_trainer(build_backbone(settings.pick(Architecture)), binding)
