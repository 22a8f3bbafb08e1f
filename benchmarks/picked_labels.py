"""The pool F1 under each way of picking labels, before and after answers, and whether stated figures hold.

    python benchmarks/picking.py PICKED_FOLDER TASK_FOLDER...
    python benchmarks/picked_labels.py OUTPUT_FOLDER PICKED_FOLDER/*

The pool's true classes answer the suggestions, ten at a time. A share of figures that hold is among those
that were stated.
"""

import sys
from pathlib import Path

import numpy as np
from embedded_tasks import EmbeddedTask, macro_f1, tabulate
from labeling_rounds import answer_suggestions
from transfer_accuracy import accuracy_figures, zeta_figures

from toor_tf.inputs.task import UNKNOWN

ANSWERS = 30, 90


def best_cuts_f1(truth: np.ndarray, scores: np.ndarray, predicted: np.ndarray) -> float:
    """With each class cut where the true classes say is best."""
    found = np.full(len(truth), UNKNOWN)
    for label in np.unique(predicted):
        images = np.flatnonzero(predicted == label)
        images = images[np.argsort(-scores[images, label])]
        f1 = np.cumsum(truth[images] == label) / (np.arange(1, len(images) + 1) + np.sum(truth == label))
        found[images[: f1.argmax() + 1]] = label
    return macro_f1(truth, found)


def measure(task: EmbeddedTask, answers: tuple[int, ...] = ANSWERS) -> dict:
    solution = task.solve()
    figures = {
        "Pool F1": macro_f1(task.truth, solution.found),
        "With the best cuts": best_cuts_f1(task.truth, solution.scores, solution.pool.predicted),
        "The labels look picked": solution.looks_picked,
    }
    figures |= zeta_figures(task, solution) | accuracy_figures(task, solution)
    for count in answers:
        solution = answer_suggestions(task, solution, count)[1]
        figures[f"After {count} answers"] = macro_f1(task.truth, solution.found)
    return figures


if __name__ == "__main__":
    tabulate([Path(folder) for folder in sys.argv[2:]], measure, Path(sys.argv[1]))
