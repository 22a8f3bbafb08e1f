"""Validates a run from scratch between its steps, and keeps its best weights."""

from collections.abc import Mapping

import numpy as np

from toor_tf.inputs.task import Task
from toor_tf.paper.trainer import Trainer
from toor_tf.serving.description import percentiles
from toor_tf.serving.saved_model import ShippedModel
from toor_tf.serving.scores import accuracy_text
from toor_tf.storage.run_folder import RunFolder
from toor_tf.training.checkpointer import Checkpointer
from toor_tf.training.results import monitors
from toor_tf.training.tensorboard_writer import TensorBoardWriter


def shipped_model(trainer: Trainer) -> ShippedModel:
    return ShippedModel(trainer.settings, trainer.data.classes, trainer.normalizer)


class Recorder(Checkpointer):
    def __init__(self, task: Task, folder: RunFolder, hyperparameters: Mapping[str, object]) -> None:
        tensorboard = TensorBoardWriter(folder.tensorboard, hyperparameters)
        super().__init__(folder, tensorboard, str(hyperparameters.get("recipe")))
        self._truly_known = task.truly_known()

    def begin(self, trainer: Trainer) -> bool:
        self.shipped = shipped_model(trainer)
        return super().begin(trainer)

    def validate(self, step: int) -> str:
        """Scores the model as it would ship, keeps it if it is the best, and returns a line about it."""
        data, state = self._trainer.data, self.state
        weights = [weight.numpy() for weight in self._trainer.scored_weights()]
        self.shipped.set_weights(weights)
        answers = self.shipped.answers(data.validation.images)
        if not np.isfinite(answers.confidence).all():
            raise self.diverged(step)
        accuracy = float(np.mean(answers.predicted == data.validation.labels))
        figures = {"validation_accuracy": accuracy}
        lines = [f"validation accuracy {accuracy_text(accuracy, len(data.validation))}"]
        if accuracy >= state.best_accuracy:
            state.best_step, state.best_accuracy, self.best_weights = step, accuracy, weights
            state.known_score_percentiles = percentiles(answers.known_score)
        if table := self._trainer.pool_table():
            figures |= monitors(table, self._truly_known)
            self.tensorboard.pool(step, table, data.pool)
            fallback = "" if table.reliable else " (by the fallback)"
            lines.append(f"{figures['pool/in_distribution']:.0%} of the pool in distribution{fallback}")
        self.close_record(step, figures)
        return ", ".join(lines)
