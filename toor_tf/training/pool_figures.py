"""Figures about the pool. This is the only place where its true classes meet a model's scores."""

import numpy as np
from sklearn import metrics

from toor_tf.inputs.answer_words import NO_ANSWER
from toor_tf.inputs.task import Task, TrainingData
from toor_tf.storage.pool_table import IN_DISTRIBUTION, VERDICTS, PoolTable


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
