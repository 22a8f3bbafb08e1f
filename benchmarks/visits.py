"""What visits gain on timed frames, and what made-up times cost on images that are unrelated.

    python benchmarks/visits.py OUTPUT_FOLDER TASK_FOLDER...

embedded_tasks.py describes the folders. An answer is about one frame, so both ways get as many.
"""

import dataclasses
import sys
from pathlib import Path

import numpy as np
from embedded_tasks import EmbeddedTask, macro_f1, tabulate
from labeling_rounds import answer_suggestions

from toor_tf.frozen.solver.visits import find_visits
from toor_tf.inputs.images.image_set import no_captures

ANSWERS = 30, 90


def with_answers(task: EmbeddedTask, name: str) -> dict:
    solution = task.solve()
    figures = {f"F1 {name}": macro_f1(task.truth, solution.found)}
    for count in ANSWERS:
        solution = answer_suggestions(task, solution, count)[1]
        figures[f"F1 {name}, {count} answers"] = macro_f1(task.truth, solution.found)
    return figures


def with_made_up_times(task: EmbeddedTask) -> dict:
    """A pool in which no frames are joined gets the very same verdicts as one without times."""
    shuffled, index = np.random.default_rng(task.seed).permutation(len(task.truth)), task.index
    cases = {
        "a second apart": shuffled,
        "a second apart, class by class": np.argsort(np.lexsort((shuffled, task.true_names))),
        "all equal": 0,
    }
    figures, captures = {}, no_captures(len(shuffled))
    for name, times in cases.items():
        captures["time"] = times
        visits = find_visits(index.neighbour_features, captures, index.copies)
        figures[f"Images joined, with times {name}"] = np.sum(visits != index.copies)
    return figures


def measure(task: EmbeddedTask) -> dict:
    untimed = dataclasses.replace(task, labeled_captures=None, pool_captures=None)
    figures = with_made_up_times(task)
    if task.index.has_visits:
        figures |= with_answers(untimed, "without times") | with_answers(task, "with visits")
    return figures


if __name__ == "__main__":
    tabulate([Path(folder) for folder in sys.argv[2:]], measure, Path(sys.argv[1]))
