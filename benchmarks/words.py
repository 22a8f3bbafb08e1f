"""The pool F1 with and without words, with wrong names, and from names alone. Or what words cost.

    python benchmarks/words.py OUTPUT_FOLDER TASK_FOLDER...
    python benchmarks/words.py --cost TASK_FOLDER

embedded_tasks.py describes the folders, and picking.py picks their labels in other ways. The classes' names
are those of their folders. A shuffled name is the next class's, and a class that is alone gets that of
another thing in the pool. The pool's true classes answer the suggestions, ten at a time, in the tasks that
the environment's ANSWERED lists, as in ANSWERED=caltech,clothes. --cost begins with an empty cache for words.
"""

import functools
import os
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from embedded_tasks import EmbeddedTask, embedded_tasks, macro_f1, name_and_seed, tabulate
from labeling_rounds import BATCH

from toor_tf.config.settings import Settings
from toor_tf.frozen import embedded_task
from toor_tf.frozen.solver.solve import Solver
from toor_tf.frozen.solver.words import Words
from toor_tf.frozen.words import search
from toor_tf.inputs.task import NO_ANSWER, LabeledSet, TrainingData
from toor_tf.networks.pretrained import siglip_files
from toor_tf.project.page.screens import SCREENFUL
from toor_tf.project.review import requests_for

ANSWERS = 30


def as_in_a_run(task: EmbeddedTask, cache_dir: str | None = None) -> embedded_task.EmbeddedTask:
    nothing = LabeledSet(task.pool_images.subset(np.arange(0)), task.labels[:0])
    data = TrainingData(task.classes, nothing, task.pool_images, nothing)
    settings = Settings(**vars(task.spec), cache_dir=cache_dir)
    return embedded_task.EmbeddedTask(settings, data, {"pool": task.pool}, task.index)


def after_answers(
    task: EmbeddedTask, solver: Solver, labels: np.ndarray, words: Words
) -> tuple[float, float]:
    """The pool F1 before them, and after."""
    solve = functools.partial(solver.solve, labels, task.num_classes, words=words)
    first = solution = solve()
    answers = np.full(len(task.truth), NO_ANSWER)
    for _ in range(ANSWERS // BATCH):
        asked = [each.image for each in requests_for(task.index, solution, task.classes, BATCH)]
        answers[asked] = task.truth[asked]
        solution = solve(answers.copy())
    return macro_f1(task.truth, first.found), macro_f1(task.truth, solution.found)


def measure(task: EmbeddedTask, *, is_answered: bool) -> dict:
    embedded, names = as_in_a_run(task), list(task.classes)
    searcher, other = search.WordSearch(embedded), str(task.true_names[task.truth < 0][0])
    texts = {
        "names": names,
        "shuffled names": [*names[1:], names[0] if names[1:] else other],
        "numbers": [f"class_{label:02}" for label in range(len(names))],
    }
    words = {kind: embedded.placed(searcher.scores(each)) for kind, each in texts.items()}
    figures = {"Without words": macro_f1(task.truth, task.solve().found)}
    for kind, each in words.items():
        solution = task.solver.solve(task.labels, len(names), words=each)
        figures[f"With {kind}"] = macro_f1(task.truth, solution.found)
        figures[f"Weight of {kind}"] = solution.word_weights.mean()
    firsts = [task.truth[searcher.ranking(name)[:SCREENFUL]] == label for label, name in enumerate(names)]
    figures["Right in a search's first screenful"] = np.mean(firsts)
    if is_answered:
        alone = after_answers(task, Solver(task.index, task.labeled[:0]), task.labels[:0], words["names"])
        figures["Names alone"], figures[f"Names and {ANSWERS} answers"] = alone
    return figures


def print_cost(folder: Path) -> None:
    ((_, task),) = embedded_tasks([folder])
    with tempfile.TemporaryDirectory() as cache_dir:
        searcher = search.WordSearch(as_in_a_run(task, cache_dir))
        steps = {
            "The classes' names": lambda: searcher.scores(task.classes),
            "A further search": lambda: searcher.ranking("something red"),
            "Its closer look": lambda: searcher.look_closer("something red"),
        }
        for name, step in steps.items():
            wall, cpu = time.perf_counter(), time.process_time()
            step()
            print(
                f"{name}: {time.perf_counter() - wall:.1f} s, {time.process_time() - cpu:.1f} s of CPU time"
            )
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.1f} GB")


def print_tables(output: Path, folders: list[Path]) -> None:
    search.WordModel = functools.lru_cache(1)(search.WordModel)  # It takes seconds to load.
    answered = os.environ.get("ANSWERED", "").split(",")
    for is_answered in (True, False):
        if some := [each for each in folders if (name_and_seed(each)[0] in answered) == is_answered]:
            tabulate(some, functools.partial(measure, is_answered=is_answered), output)


if __name__ == "__main__":
    siglip_files.download()
    if sys.argv[1] == "--cost":
        print_cost(Path(sys.argv[2]))
    else:
        print_tables(Path(sys.argv[1]), [Path(folder) for folder in sys.argv[2:]])
