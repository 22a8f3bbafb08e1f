"""result.json and history.json, which are the same for every recipe."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from toor_tf.config.backbones import is_pretrained
from toor_tf.config.settings import Settings
from toor_tf.inputs.task import Task
from toor_tf.serving.scores import Scores
from toor_tf.storage import atomic
from toor_tf.storage.formats import FORMAT_VERSION
from toor_tf.storage.pool_table import PoolTable
from toor_tf.storage.run_folder import RunFolder
from toor_tf.training.pool_figures import found_results, pool_results


@dataclasses.dataclass(frozen=True, kw_only=True)
class Outcome:
    """What a run has made and measured. Whatever a recipe can't know stays None."""

    export: Path
    table: PoolTable | None
    membership: (
        np.ndarray
    )  # [pool images, classes]: the probability of each class, where an image may be of none.
    validation_method: str  # held_out or cross_validation.
    validation: Scores | None
    test: Scores | None
    environment: Mapping[str, Any]  # The versions and the hardware.
    train_seconds: float
    steps: int = 0  # Of gradient descent.
    best_step: int = 0
    seconds_per_step: float | None = None
    history: Sequence[Mapping[str, Any]] = ()
    # The transfer recipe's own.
    validation_note: str | None = None  # Why there is no validation accuracy.
    held_out_recall: float | None = None
    pool_source: Mapping[str, str] | None = None
    views: Sequence[Mapping[str, Any]] | None = None
    fine_tuning: Mapping[str, Any] | None = None


def _accuracies(part: str, scores: Scores | None) -> dict[str, Any]:
    return {
        f"{part}_accuracy": scores and scores.accuracy,
        f"{part}_interval": scores and scores.accuracy_interval,
        f"{part}_balanced_accuracy": scores and scores.balanced_accuracy,
        f"{part}_balanced_interval": scores and scores.balanced_interval,
    }


def write_results(folder: RunFolder, settings: Settings, task: Task, outcome: Outcome) -> None:
    """Writes result.json last, which makes the run a finished one."""
    data, shown = task.training, outcome.test or outcome.validation
    history = {"format_version": FORMAT_VERSION, "records": list(outcome.history)}
    atomic.write_json(folder.path / "history.json", history)
    result: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        **{name: getattr(settings, name) for name in ("dataset", "recipe", "method", "regularizer", "seed")},
        **(
            {"method": " + ".join(settings.method_words), "regularizer": None}
            if settings.recipe == "transfer"
            else {}
        ),
        "classes": data.classes,
        "num_labeled": len(data.labeled),
        "num_unlabeled": len(data.pool),
        "num_validation": outcome.validation.num_images if outcome.validation else 0,
        "num_test": len(task.test or ()),
        "steps": outcome.steps,
        "best_step": outcome.best_step,
        **_accuracies("validation", outcome.validation),
        "validation_method": outcome.validation_method,
        "validation_note": outcome.validation_note,
        **_accuracies("test", outcome.test),
        "views": outcome.views,
        "backbone": settings.backbone,
        "pretrained": is_pretrained(settings.backbone, settings.backbone_weights),
        "fine_tuning": outcome.fine_tuning,
        **found_results(task, outcome.table),
        "held_out_recall": outcome.held_out_recall,
        "pool_source": outcome.pool_source,
        **pool_results(outcome.table, task.truly_known()),
        "train_seconds": outcome.train_seconds,
        "seconds_per_step": outcome.seconds_per_step,
        "flip_averaging": settings.flip_averaging,
        "export": str(outcome.export.absolute()),
        "warnings": task.warnings,
        **outcome.environment,
        "scored_on": "test" if outcome.test else "validation",
        "per_class": shown and shown.per_class,
        "confusion_matrix": shown and shown.confusion_matrix,
    }
    atomic.write_json(folder.result, result)
