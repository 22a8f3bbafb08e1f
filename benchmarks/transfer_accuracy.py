"""The transfer recipe beside its baselines before any answer, and how far its own figures hold.

    python benchmarks/transfer_accuracy.py OUTPUT_FOLDER TASK_FOLDER...

embedded_tasks.py describes the folders. The decision function that is scored here is the one that a run
exports; sorting_agreement.py checks that through the commands.
"""

import sys
from pathlib import Path

from embedded_tasks import EmbeddedTask, macro_f1, tabulate
from logistic_baselines import probe
from sklearn.metrics import balanced_accuracy_score, roc_auc_score

from toor_tf.frozen.solver.solution import Solution
from toor_tf.training.export_scores import cross_validated


def accuracy(task: EmbeddedTask, solution: Solution) -> float:
    return balanced_accuracy_score(task.test_labels, solution.decision.decide(task.test).predicted)


def zeta_figures(task: EmbeddedTask, solution: Solution) -> dict:
    share, zeta = solution.share, 1 - (task.truth >= 0).mean()
    figures = {"True zeta": zeta, "A range is stated": share.zeta_range is not None}
    if share.zeta_range:
        low, high = share.zeta_range
        figures |= {"It holds zeta": low <= zeta <= high, "Its width": high - low}
        figures["The estimate's error"] = abs(share.zeta - zeta)
    return figures


def accuracy_figures(task: EmbeddedTask, solution: Solution) -> dict:
    if task.num_classes == 1:
        return {}
    stated = cross_validated(solution, [str(label) for label in range(task.num_classes)])
    figures = {"Balanced accuracy": accuracy(task, solution), "An accuracy is stated": stated is not None}
    if stated:
        low, high = stated.balanced_interval
        figures["Stated balanced accuracy"] = stated.balanced_accuracy
        figures["Its interval holds the test's"] = low <= figures["Balanced accuracy"] <= high
    return figures


def measure(task: EmbeddedTask) -> dict:
    solution = task.solve()
    figures = probe(task) | {
        "AUROC": roc_auc_score(task.truth >= 0, solution.pool.known_score),
        "Pool F1": macro_f1(task.truth, solution.found),
        "Kept": solution.pool.kept.mean(),
        "Judged to be of the same source": solution.source == "same",
        **zeta_figures(task, solution),
    }
    if len(task.new):
        figures["F1 on new images"] = macro_f1(task.new_truth, solution.decision.decide(task.new).answer)
    if task.num_classes > 1:
        figures["Balanced accuracy, plain"] = accuracy(task, task.solve(use="whole_pool"))
    return figures | accuracy_figures(task, solution)


if __name__ == "__main__":
    tabulate([Path(folder) for folder in sys.argv[2:]], measure, Path(sys.argv[1]))
