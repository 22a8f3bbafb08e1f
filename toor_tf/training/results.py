"""The end of a run: exports the best model, scores that export, and writes the results."""

from pathlib import Path
from typing import Any

import numpy as np

from toor_tf.data.task import Task
from toor_tf.methods.trainer import Trainer
from toor_tf.reporting.report_data import save_report_data
from toor_tf.runs.folder import RunFolder
from toor_tf.runs.pool_table import DISCARDED, IN_DISTRIBUTION, PoolTable
from toor_tf.serving.answers import answers_for
from toor_tf.serving.scores import Scores
from toor_tf.serving.trained_classifier import TrainedClassifier
from toor_tf.serving.versions import METADATA, version_numbers
from toor_tf.storage import atomic
from toor_tf.storage.formats import FORMAT_VERSION, read_versioned
from toor_tf.training.hardware import describe_hardware, versions
from toor_tf.training.pool_figures import pool_results
from toor_tf.training.recorder import Recorder


def _export_best(recorder: Recorder, export_dir: Path) -> Path:
    """A run that was killed between its export and its result finds that export again."""
    state, shipped = recorder.state, recorder.shipped
    shipped.set_weights(recorder.best_weights)
    for number in version_numbers(export_dir)[-1:]:
        metadata = export_dir / str(number) / METADATA
        if metadata.exists() and read_versioned(metadata)["weights_sha256"] == shipped.weights_digest():
            return export_dir / str(number)
    assert state.best_step is not None  # The last step is always validated.
    return shipped.export(export_dir, state.best_step, state.known_score_percentiles)


def _table_from_model(trainer: Trainer, model: TrainedClassifier) -> PoolTable:
    """For a method without a bank. If it selects no images itself, the model's own cut decides."""
    answers = answers_for(model.serve, trainer.data.pool)
    used = trainer.uses()
    cut = model.known_cut() if used is None else None
    inside = answers.known_score >= cut if used is None else used
    return PoolTable(
        np.where(inside, IN_DISTRIBUTION, DISCARDED),
        *answers,
        threshold=cut,
        estimated_zeta=None if used is None else float(1 - used.mean()),
    )


def write_results(trainer: Trainer, task: Task, folder: RunFolder, recorder: Recorder) -> None:
    settings, data, state = trainer.settings, task.training, recorder.state
    model = TrainedClassifier(_export_best(recorder, Path(settings.export_dir)))
    scores = {
        part: Scores.of(labeled.labels, answers_for(model.serve, labeled.images).predicted, data.classes)
        for part, labeled in (("validation", data.validation), ("test", task.test))
        if labeled
    }
    scored_on = "test" if task.test else "validation"

    table = (trainer.pool_table() or _table_from_model(trainer, model)) if data.pool else None
    truly_known = task.truly_known()
    if table:
        table.write(folder.path / "pool.csv", data.pool.names, data.classes, task.pool_truth)
    fully_known = truly_known is not None and not np.isnan(truly_known).any()
    save_report_data(
        folder.path,
        labeled=data.labeled.images,
        labels=data.labeled.labels,
        pool=data.pool or None,
        table=table,
        truly_known=np.asarray(truly_known, bool) if fully_known else None,
        num_classes=len(data.classes),
        features=recorder.shipped.features,
        seed=settings.seed,
    )
    atomic.write_json(
        folder.path / "history.json", {"format_version": FORMAT_VERSION, "records": state.history}
    )
    if task.test:
        recorder.tensorboard.scalars(settings.steps, {"test_accuracy": scores["test"].accuracy})
    result: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        **{name: getattr(settings, name) for name in ("dataset", "recipe", "method", "regularizer", "seed")},
        "classes": data.classes,
        "num_labeled": len(data.labeled),
        "num_unlabeled": len(data.pool),
        "num_validation": len(data.validation),
        "num_test": len(task.test or ()),
        "steps": settings.steps,
        "best_step": state.best_step,
        "validation_accuracy": scores["validation"].accuracy,
        "test_accuracy": scores["test"].accuracy if task.test else None,
        **pool_results(table, truly_known),
        "train_seconds": state.train_seconds,
        "seconds_per_step": state.timed_seconds / state.timed_steps if state.timed_steps else None,
        "flip_averaging": settings.flip_averaging,
        "export": str(model.path.absolute()),
        "warnings": task.warnings,
        "versions": versions(),
        "hardware": describe_hardware(settings.precision, trainer.distribute_strategy.num_replicas_in_sync),
        "scored_on": scored_on,
        "per_class": scores[scored_on].per_class,
        "confusion_matrix": scores[scored_on].confusion_matrix,
    }
    atomic.write_json(folder.result, result)
