"""result.json and history.json, which are the same for every recipe.

This is the only place where the pool's true classes meet a model's scores.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from sklearn import metrics

from toor_tf.config.backbones import is_pretrained
from toor_tf.config.settings import Settings
from toor_tf.inputs.task import NO_ANSWER, Task, TrainingData
from toor_tf.serving.scores import Scores
from toor_tf.storage import atomic
from toor_tf.storage.formats import FORMAT_VERSION
from toor_tf.storage.pool_table import IN_DISTRIBUTION, VERDICTS, PoolTable
from toor_tf.storage.run_folder import RunFolder


def pool_auroc(table: PoolTable, truly_known: np.ndarray | None) -> float | None:
    if truly_known is None or not (np.any(truly_known == 0) and np.any(truly_known == 1)):
        return None
    stated = ~np.isnan(truly_known)
    return float(metrics.roc_auc_score(truly_known[stated], table.known_score[stated]))


def _mean(values: np.ndarray) -> float | None:
    return float(np.mean(values)) if len(values) else None


def monitors(table: PoolTable, truly_known: np.ndarray | None) -> dict[str, float]:
    """For TensorBoard and the learning curves."""
    figures = {"threshold": table.threshold, "estimated_zeta": table.estimated_zeta, **table.shares()}
    figures["auroc"] = pool_auroc(table, truly_known)
    if truly_known is not None:  # Purity: the share of the ID images that are of known classes.
        figures["purity"] = _mean(truly_known[(table.verdict == IN_DISTRIBUTION) & ~np.isnan(truly_known)])
    return {f"pool/{name}": value for name, value in figures.items() if value is not None}


def pool_results(table: PoolTable | None, truly_known: np.ndarray | None) -> dict[str, object]:
    """For result.json. What can't be known is None."""
    names = [
        "pool_auroc",
        "estimated_zeta",
        "zeta_range",
        "true_zeta",
        "recycled_share",
        "verdict_shares",
        "detector",
    ]
    results: dict[str, object] = dict.fromkeys([*names, *(f"mean_score_{verdict}" for verdict in VERDICTS)])
    if table is None:
        return results
    results |= {
        "pool_auroc": pool_auroc(table, truly_known),
        "estimated_zeta": table.estimated_zeta,
        "zeta_range": table.zeta_range,
        "verdict_shares": table.shares(),
    }
    if truly_known is not None:
        results["true_zeta"] = _mean(truly_known[~np.isnan(truly_known)] == 0)
        results["recycled_share"] = _mean(table.verdict[truly_known == 0] == IN_DISTRIBUTION)
    if table.latest_score is not None:
        for code, verdict in enumerate(VERDICTS):
            results[f"mean_score_{verdict}"] = _mean(table.latest_score[table.verdict == code])
    if table.detector:
        results["detector"] = {
            "name": table.detector,
            "threshold": table.threshold,
            "reliable": table.reliable,
            "message": table.message,
        }
    return results


def _tallies(data: TrainingData, found: np.ndarray) -> list[dict[str, object]]:
    """For each class, its images: all of them, without exact copies, and those that a person answered."""
    digests = data.pool.digests()
    is_answered = np.zeros(len(found), bool) if data.answers is None else data.answers != NO_ANSWER
    tallies: list[dict[str, object]] = []
    for number, name in enumerate(data.classes):
        members = np.flatnonzero(found == number)
        distinct, answered = len(np.unique(digests[members])), int(is_answered[members].sum())
        tallies.append({"class": name, "found": len(members), "distinct": distinct, "answered": answered})
    return tallies


def _against_truth(task: Task, found: np.ndarray) -> list[float | None]:
    """Precision, recall and F1, each the mean over the classes that the pool truly holds."""
    numbers = {name: number for number, name in enumerate(task.training.classes)}
    truth = np.array([numbers.get(name, -1) for name in task.pool_truth or ()], int)
    if not (all(task.pool_truth or ()) and np.any(truth >= 0)):
        return [None] * 3
    figures = metrics.precision_recall_fscore_support(
        truth, found, labels=np.unique(truth[truth >= 0]), average="macro", zero_division=0
    )
    return [float(figure) for figure in figures[:3]]


def found_results(task: Task, table: PoolTable | None) -> dict[str, object]:
    """For result.json: what was found in each class, and how much of it is right, if the truth is known."""
    names = ("found", "num_distinct", "pool_precision", "pool_recall", "pool_f1")
    if table is None:
        return dict.fromkeys(names)
    data, found = task.training, table.found
    values = [_tallies(data, found), len(np.unique(data.pool.digests())), *_against_truth(task, found)]
    return dict(zip(names, values, strict=True))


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
    pool_source: Mapping[str, str] | None = None
    views: Sequence[Mapping[str, Any]] | None = None
    word_weights: Sequence[float] | None = None  # For each class.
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
        "word_weights": outcome.word_weights and dict(zip(data.classes, outcome.word_weights, strict=True)),
        "backbone": settings.backbone,
        "pretrained": is_pretrained(settings.backbone, settings.backbone_weights),
        "fine_tuning": outcome.fine_tuning,
        **found_results(task, outcome.table),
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
