"""What a run remembers beside its variables."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import keras
import numpy as np

from toor_tf.methods.trainer import Trainer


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
