"""What the chief keeps of any training by gradients: its curves and its checkpoints."""

import dataclasses
import logging
import time
from collections.abc import Mapping

import numpy as np

from toor_tf.compat.checkpoints import can_resume
from toor_tf.errors import ToorError
from toor_tf.methods.trainer import Trainer
from toor_tf.storage.checkpoints import Checkpoint, Checkpoints
from toor_tf.storage.run_folder import RunFolder
from toor_tf.training.run_state import RunState, named_variables
from toor_tf.training.tensorboard_writer import TensorBoardWriter

_LOG = logging.getLogger(__name__)
_SCALAR_POINTS = 500  # About as many points as each TensorBoard curve gets.


class Journal:
    """A subclass defines `validate`. The methods take the present trainer's steps, and store the run's."""

    def __init__(self, folder: RunFolder, tensorboard: TensorBoardWriter, recipe: str) -> None:
        self.tensorboard = tensorboard
        self._checkpoints = Checkpoints(folder.checkpoints)
        self._clock = time.monotonic()
        self._restored = self._checkpoints.load_newest()
        if self._restored and not can_resume(recipe, self._restored.version):
            _LOG.info("An earlier release began this training. It starts again, on the same backbone.")
            self._restored = self._checkpoints.last_good = None
        self.state = RunState.from_stored(self._restored.state) if self._restored else RunState()
        self.best_weights = self._restored.group("best") if self._restored else []

    def begin(self, trainer: Trainer) -> bool:
        """Turns to a trainer. Returns whether a checkpoint has filled it."""
        self._trainer = trainer
        checkpoint, self._restored = self._restored, None
        if checkpoint is None:
            return False
        for name, variable in named_variables(trainer).items():
            if name not in checkpoint.arrays or np.shape(checkpoint.arrays[name]) != tuple(variable.shape):
                raise ToorError(f"The checkpoint does not fit the network at {name}. Has --backbone changed?")
            variable.assign(checkpoint.arrays[name])
        _LOG.info("Resuming from step %s.", f"{checkpoint.step:,}")
        return True

    def validate(self, step: int) -> str:
        """Scores the model, closes a record of the history, and returns a line about it."""
        raise NotImplementedError

    def log(self, step: int, sums: Mapping[str, float], count: int) -> None:
        self.state.add_logs(sums, count)
        options = self._trainer.options
        every = max(options.steps // _SCALAR_POINTS, options.refresh_every)
        if step // every > (step - count) // every or step == options.steps:
            means = {name: total / count for name, total in sums.items()}
            self.tensorboard.scalars(self.state.steps_before + step, means)

    def close_record(self, step: int, figures: Mapping[str, float]) -> None:
        self.tensorboard.scalars(self.state.steps_before + step, figures)
        self.state.close_record(self.state.steps_before + step, figures)

    def save(self, step: int) -> None:
        arrays = {name: variable.numpy() for name, variable in named_variables(self._trainer).items()}
        if not all(np.isfinite(array).all() for array in arrays.values()):
            raise self.diverged(step)
        arrays |= {f"best/{place}": weight for place, weight in enumerate(self.best_weights)}
        now = time.monotonic()
        self.state.train_seconds += now - self._clock
        self._clock = now
        self._checkpoints.save(
            Checkpoint(self.state.steps_before + step, arrays, dataclasses.asdict(self.state))
        )

    def diverged(self, step: int) -> ToorError:
        return diverged(
            self.state.steps_before + step, has_checkpoint=self._checkpoints.last_good is not None
        )


def diverged(step: int, *, has_checkpoint: bool = False) -> ToorError:
    kept = "The last good checkpoint is kept. " if has_checkpoint else ""
    return ToorError(
        f"The loss or the weights are not finite at step {step:,}. {kept}"
        "Try a lower --learning_rate, or --precision=float32."
    )
