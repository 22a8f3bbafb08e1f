"""What the chief keeps of any training by gradients: its curves, its state and its checkpoints."""

import dataclasses
import logging
import time
from collections.abc import Mapping
from typing import Any

import keras
import numpy as np

from toor_tf.compat.changed_images import to_fill_again
from toor_tf.compat.checkpoints import can_resume
from toor_tf.errors import ToorError
from toor_tf.paper.trainer import Trainer
from toor_tf.storage.checkpoints import Checkpoint, Checkpoints
from toor_tf.storage.run_folder import RunFolder
from toor_tf.training.tensorboard_writer import TensorBoardWriter

_LOG = logging.getLogger(__name__)
_SCALAR_POINTS = 500  # About as many points as each TensorBoard curve gets.


@dataclasses.dataclass
class RunState:
    best_step: int | None = None
    best_accuracy: float = -1.0
    # The best model's known_score on the validation images, at each whole percentile.
    known_score_percentiles: list[float] = dataclasses.field(default_factory=list)
    history: list[dict[str, float]] = dataclasses.field(default_factory=list)  # A record per validation.
    pending: dict[str, list[float]] = dataclasses.field(default_factory=dict)  # Sum and count since then.
    train_seconds: float = 0.0
    timed_seconds: float = 0.0
    timed_steps: int = 0
    stage: int = 0  # 1 in the closing stage of fine-tuning.
    steps_before: int = 0  # Of the stage before it.
    fine_tuning: dict[str, Any] | None = None  # As in result.json.
    tuned_predictions: list[list[int]] | None = None  # The labels and the answers that judged it.

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> "RunState":
        """Earlier releases also stored what only their own transfer recipe used."""
        return cls(**{name: value for name, value in stored.items() if name != "projected_widths"})

    @property
    def tuning_won(self) -> bool:
        return bool(self.fine_tuning and self.fine_tuning["kept"])

    def judge_fine_tuning(self, labels: np.ndarray, predicted: np.ndarray) -> None:
        """A tie goes to the frozen backbone."""
        frozen, tuned = self.best_accuracy, float(np.mean(predicted == labels))
        accuracies = {"frozen_accuracy": frozen, "tuned_accuracy": tuned}
        self.fine_tuning = accuracies | {"num_images": len(labels), "kept": tuned > frozen}
        self.tuned_predictions = [labels.tolist(), predicted.tolist()]

    def add_logs(self, sums: Mapping[str, float], count: int) -> None:
        for name, value in sums.items():
            total, steps = self.pending.get(name, (0.0, 0))
            self.pending[name] = [total + value, steps + count]

    def close_record(self, step: int, figures: Mapping[str, float]) -> None:
        means = {name: float(f"{total / steps:.6g}") for name, (total, steps) in self.pending.items()}
        self.history.append({"step": step, **means, **figures})
        self.pending = {}


def named_variables(trainer: Trainer) -> dict[str, Any]:
    """Every variable of a run, under the names that checkpoints store: the attribute, then a position.

    Keras' own paths would not do, since they count the layers that the process has made before.
    """
    groups = {
        f"optimizer_{number}": optimizer.variables for number, optimizer in enumerate(trainer.optimizers())
    }
    groups["normalizer"] = trainer.normalizer.variables
    for name, value in vars(trainer).items():
        if isinstance(value, keras.Variable):
            groups[name] = [value]
        elif isinstance(value, keras.layers.Layer):
            groups[name] = value.variables
    return {
        f"{group}/{place}": variable
        for group in sorted(groups)
        for place, variable in enumerate(groups[group])
    }


def carry_over(previous: Trainer, trainer: Trainer) -> None:
    """Starts a stage where the one before ended, with fresh optimisers and its steps counted from 0."""
    before = named_variables(previous)
    for name, variable in named_variables(trainer).items():
        counts_steps = (
            name.startswith(("optimizer_", "step/", "visit_log/")) or variable.name == "folded_steps"
        )
        if not counts_steps:
            variable.assign(before[name].numpy())


class Checkpointer:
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
        variables = named_variables(trainer)
        fresh = to_fill_again(checkpoint.arrays, {name: each.shape for name, each in variables.items()})
        for name, variable in variables.items():
            if name in fresh:
                continue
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
