"""The F1 on whole camera-trap frames, in the pool and at withheld sites, and where the boxes lie.

    python benchmarks/scenes.py OUTPUT_FOLDER TASK_FOLDER...

embedded_tasks.py describes the folders, and the pool's true classes answer the suggestions. Beside the folder
of the frames lies a table of the same name, with `file` and the true `xmin`, `ymin`, `xmax` and `ymax`
as fractions. A frame without a true box counts as empty.
"""

import csv
import sys
from pathlib import Path

import numpy as np
from embedded_tasks import EmbeddedTask, macro_f1, tabulate
from labeling_rounds import answer_suggestions

from toor_tf.networks.pretrained.layouts import BOX_COLUMNS

ANSWERS = 30, 90


def true_boxes(paths: list[str]) -> np.ndarray:
    with Path(paths[0]).parent.with_suffix(".csv").open(newline="") as file:
        rows = {row["file"]: row for row in csv.DictReader(file)}
    edges = "xmin", "ymin", "xmax", "ymax"
    return np.array([[float(rows[Path(path).name][edge] or "nan") for edge in edges] for path in paths])


def measure(task: EmbeddedTask) -> dict:
    solution, truth, figures = task.solve(), true_boxes(task.pool_paths), {}
    is_empty = np.isnan(truth[:, 0])
    figures["Empty frames that get a class"] = np.mean(solution.found[is_empty] >= 0)
    if task.spec.has_boxes:
        centres = task.pool[:, BOX_COLUMNS].reshape(-1, 2, 2).mean(1)
        is_inside = ((truth[:, :2] <= centres) & (centres <= truth[:, 2:])).all(1)
        figures["The box's centre lies in the true box"] = is_inside[~is_empty].mean()
    for count in (0, *ANSWERS):
        solution = answer_suggestions(task, solution, count)[1]
        figures[f"Pool F1, {count} answers"] = macro_f1(task.truth, solution.found)
        if len(task.new):
            found = solution.decision.decide(task.new).answer
            figures[f"F1 at withheld sites, {count} answers"] = macro_f1(task.new_truth, found)
    return figures


if __name__ == "__main__":
    tabulate([Path(folder) for folder in sys.argv[2:]], measure, Path(sys.argv[1]))
