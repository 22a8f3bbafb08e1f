"""Trains a run from scratch, from where its checkpoint left off."""

from typing import NamedTuple

from toor_tf.config.settings import Settings
from toor_tf.inputs.task import TrainingData
from toor_tf.methods.building import build_trainer
from toor_tf.methods.trainer import Trainer
from toor_tf.training.cluster import Cluster
from toor_tf.training.loop import Loop
from toor_tf.training.recorder import Recorder


class Trained(NamedTuple):
    trainer: Trainer


def run_stages(
    settings: Settings, data: TrainingData, cluster: Cluster, recorder: Recorder | None
) -> Trained:
    """Only the chief has a `recorder`. The others follow it, and so need no shared disk."""
    trainer = build_trainer(settings, data, cluster.strategy)
    if recorder and not recorder.begin(trainer):
        trainer.normalizer.fit(data.labeled.images, data.pool)
    Loop(trainer, cluster, recorder).run()
    return Trained(trainer)
