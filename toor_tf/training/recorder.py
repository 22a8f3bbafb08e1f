"""The chief's work between steps: validating, logging, and saving and restoring checkpoints."""

import dataclasses
import logging
import time
from collections.abc import Mapping

import numpy as np

from toor_tf.data.task import Task
from toor_tf.errors import ToorError
from toor_tf.methods.trainer import Trainer
from toor_tf.runs.checkpoints import Checkpoint, Checkpoints
from toor_tf.runs.folder import RunFolder
from toor_tf.serving.answers import answers_for
from toor_tf.serving.saved_model import ShippedModel
from toor_tf.training.pool_figures import monitors
from toor_tf.training.run_state import RunState, named_variables
from toor_tf.training.tensorboard_writer import TensorBoardWriter

_LOG = logging.getLogger(__name__)
_SCALAR_POINTS = 500  # About as many points as each TensorBoard curve gets.


class Recorder:
    def __init__(self, trainer: Trainer, task: Task, folder: RunFolder) -> None:
        self._trainer, self._truly_known = trainer, task.truly_known()
        self._checkpoints = Checkpoints(folder.checkpoints)
        self._clock = time.monotonic()
        self.tensorboard = TensorBoardWriter(folder.tensorboard, trainer.settings.given("result"))
        self.shipped = ShippedModel(trainer.settings, task.training.classes, trainer.normalizer)
        self.state = RunState()
        self.best_weights: list[np.ndarray] = []

    def restore(self) -> bool:
        """Whether there was a checkpoint to go on from."""
        checkpoint = self._checkpoints.load_newest()
        if checkpoint is None:
            return False
        for name, variable in named_variables(self._trainer).items():
            if name not in checkpoint.arrays or np.shape(checkpoint.arrays[name]) != tuple(variable.shape):
                raise ToorError(f"The checkpoint does not fit the network at {name}. Has --backbone changed?")
            variable.assign(checkpoint.arrays[name])
        self.state, self.best_weights = RunState(**checkpoint.state), checkpoint.group("best")
        _LOG.info("Resuming from step %s.", f"{checkpoint.step:,}")
        return True

    def log(self, step: int, sums: Mapping[str, float], count: int) -> None:
        self.state.add_logs(sums, count)
        every = max(self._trainer.settings.steps // _SCALAR_POINTS, self._trainer.settings.refresh_every)
        if step // every > (step - count) // every or step == self._trainer.settings.steps:
            self.tensorboard.scalars(step, {name: total / count for name, total in sums.items()})

    def validate(self, step: int) -> str:
        """Scores the model as it would ship, keeps it if it is the best, and returns a line about it."""
        data = self._trainer.data
        weights = [weight.numpy() for weight in self._trainer.scored_weights()]
        self.shipped.set_weights(weights)
        answers = answers_for(self.shipped.serve, data.validation.images)
        if not np.isfinite(answers.confidence).all():
            raise diverged(step)
        accuracy = float(np.mean(answers.predicted == data.validation.labels))
        if accuracy >= self.state.best_accuracy:
            self.state.best_step, self.state.best_accuracy, self.best_weights = step, accuracy, weights
            self.state.known_score_percentiles = answers.known_score_percentiles()
        figures = {"validation_accuracy": accuracy}
        line = f"validation accuracy {accuracy:.2%}"
        if table := self._trainer.pool_table():
            figures |= monitors(table, self._truly_known)
            self.tensorboard.pool(step, table, data.pool)
            line += f", {figures['pool/in_distribution']:.0%} of the pool in distribution"
            line += "" if table.reliable else " (by the fallback)"
        self.tensorboard.scalars(step, figures)
        self.state.close_record(step, figures)
        return line

    def save(self, step: int) -> None:
        arrays = {name: variable.numpy() for name, variable in named_variables(self._trainer).items()}
        if not all(np.isfinite(array).all() for array in arrays.values()):
            raise diverged(step)
        arrays |= {f"best/{place}": weight for place, weight in enumerate(self.best_weights)}
        now = time.monotonic()
        self.state.train_seconds += now - self._clock
        self._clock = now
        self._checkpoints.save(Checkpoint(step, arrays, dataclasses.asdict(self.state)))


def diverged(step: int) -> ToorError:
    return ToorError(
        f"The loss or the weights are not finite at step {step:,}. The last good checkpoint is kept. "
        "Try a lower --learning_rate, or --precision=float32."
    )
