"""What the cheaper precisions cost in accuracy, and how far they move a model's outputs from float32's.

    python benchmarks/precision_cost.py TASK_FOLDER...

embedded_tasks.py describes the folders. Each precision gets a model of its own, as it would in a run. The
errors are those of that model's log odds on the withheld images, against the same model on float32 features,
which is what the SavedModel computes. The margins of a close call in serving/scoring.py follow from them.
"""

import sys
from collections import defaultdict
from pathlib import Path

import numpy as np
from embedded_tasks import EmbeddedTask, embedded_tasks, macro_f1
from scipy.special import logit
from sklearn.metrics import balanced_accuracy_score, roc_auc_score

from toor_tf.config.hardware import fastest_precision
from toor_tf.serving.scoring import close_calls


def measure(task: EmbeddedTask, in_float32: EmbeddedTask, precision: str) -> dict[str, float]:
    solution = task.solve()
    decide = solution.decision.decide
    ours, exact = (decide(np.vstack([each.test, each.new])) for each in (task, in_float32))
    score_errors = np.abs(
        np.diff(logit(np.clip([ours.known_score, exact.known_score], 1e-6, 1 - 1e-6)), axis=0)
    )
    top_two = np.argsort(ours.probabilities, 1)[:, -2:]
    leads = [np.diff(np.log(np.take_along_axis(each.probabilities, top_two, 1))) for each in (ours, exact)]
    lead_errors = np.abs(leads[0] - leads[1])
    strangeness = solution.decision.strangeness(ours, np.vstack([task.test, task.new]))
    close = close_calls(ours, strangeness, 0.5, precision)
    return {
        "Balanced accuracy": 100 * balanced_accuracy_score(task.test_labels, decide(task.test).predicted),
        "Pool AUROC": 100 * roc_auc_score(task.truth >= 0, solution.pool.known_score),
        "Pool F1": 100 * macro_f1(task.truth, solution.found),
        "Verdicts that float32 changes, %": 100 * np.mean(ours.answer != exact.answer),
        "Close calls, which predict embeds again, %": 100 * close.mean(),
        "Changed verdicts that are no close calls, %": 100 * np.mean((ours.answer != exact.answer) & ~close),
        "known_score's error, median": np.median(score_errors),
        "known_score's error, 99th percentile": np.percentile(score_errors, 99),
        "The first class's lead's error, median": np.median(lead_errors),
        "The first class's lead's error, 99th percentile": np.percentile(lead_errors, 99),
    }


def main(folders: list[Path]) -> None:
    precisions = list(dict.fromkeys(["float32", fastest_precision(), "int8"]))
    figures: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for drawn in zip(*(embedded_tasks(folders, precision) for precision in precisions), strict=True):
        for precision, (_, task) in zip(precisions, drawn, strict=True):
            for name, value in measure(task, drawn[0][1], precision).items():
                figures[name][precision].append(value)
    print("| Mean ± standard deviation |", " | ".join(precisions), "|\n|" + "---|" * (len(precisions) + 1))
    for name, by_precision in figures.items():
        cells = [f"{np.mean(values):.2f} ± {np.std(values):.2f}" for values in by_precision.values()]
        print(f"| {name} |", " | ".join(cells), "|")


if __name__ == "__main__":
    main([Path(folder) for folder in sys.argv[1:]])
