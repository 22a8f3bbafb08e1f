"""Ninety answers, then two screenfuls a class, with the pool's true classes answering as the page would ask.

    python benchmarks/labeling_rounds.py OUTPUT_FOLDER TASK_FOLDER...

embedded_tasks.py describes the folders. The solver runs again after every ten answers, and after each
screenful.
"""

import sys
from collections import Counter
from pathlib import Path

import numpy as np
from embedded_tasks import EmbeddedTask, macro_f1, tabulate
from logistic_baselines import WithUnknownClass, solver_features

from toor_tf.frozen.solver.solution import Solution
from toor_tf.inputs.task import NO_ANSWER
from toor_tf.project.page.screens import SCREENFUL
from toor_tf.project.review import doubt_labels, requests_for

BATCH, ANSWERS = 10, 90
WRONG_SHARE = 0.1


def answer_suggestions(task: EmbeddedTask, solution: Solution, count: int) -> tuple[list[int], Solution]:
    """Until there are `count` answers, with those that `solution` has already."""
    asked = np.flatnonzero(solution.given_answers != NO_ANSWER).tolist()
    classes = [str(label) for label in range(task.num_classes)]
    while len(asked) < count:
        asked += [each.image for each in requests_for(task.index, solution, classes, BATCH)]
        solution = task.solve(asked)
    return asked, solution


def review_screenfuls(task: EmbeddedTask, asked: list[int], solution: Solution) -> dict:
    """At each class's cut. A wrong verdict takes a click, and so does confirming a screenful."""
    clicks = 0
    for label in [*range(task.num_classes)] * 2:
        found, images = solution.found, np.flatnonzero(solution.answers == NO_ANSWER)
        images = images[np.lexsort((-solution.membership[images, label], found[images] != label))]
        start = max(0, np.sum(found[images] == label) - SCREENFUL // 2)
        shown = images[start : start + SCREENFUL]
        clicks += 1 + np.sum(found[shown] != task.truth[shown])
        asked = [*asked, *shown]
        solution = task.solve(asked)
    return {"F1 after screenfuls": macro_f1(task.truth, solution.found), "Their clicks": clicks}


def new_images(task: EmbeddedTask, asked: list[int], solution: Solution) -> dict:
    left = solution.answers == NO_ANSWER
    figures = {
        "F1 of the unanswered images": macro_f1(task.truth[left], solution.found[left]),
        "F1 of the model alone on the whole pool": macro_f1(task.truth, solution.pool.answer),
        "F1 on new images": macro_f1(task.new_truth, solution.decision.decide(task.new).answer),
    }
    baselines = {
        "last layer": WithUnknownClass(task),
        "our features": WithUnknownClass(task, solver_features),
    }
    for name, baseline in baselines.items():
        predicted = baseline.fitted(asked).predict(baseline.new)
        figures[f"F1 on new images, logistic regression on {name}"] = macro_f1(task.new_truth, predicted)
        own: list[int] = []
        while len(own) < len(asked):
            own += baseline.uncertain(own, BATCH)
        figures[f"F1, uncertainty sampling on {name}"] = macro_f1(task.truth, baseline.found(own))
    return figures


def review(task: EmbeddedTask, solution: Solution) -> dict:
    """The groups of rejected images, and the doubts about labels of which some were made wrong."""
    groups = task.index.groups.among(solution.found < 0)
    shown = [groups.members(group)[:SCREENFUL] for group in range(len(groups.sizes))]
    commonest = sum(Counter(task.true_names[each]).most_common(1)[0][1] for each in shown)
    figures = {"Purity of the groups' first screenfuls": commonest / sum(map(len, shown))} if shown else {}
    labels, count, random = task.labels.copy(), task.num_classes, np.random.default_rng(0)
    if count > 1:
        wrong = random.choice(len(labels), round(WRONG_SHARE * len(labels)), replace=False)
        labels[wrong] = (labels[wrong] + random.integers(1, count, len(wrong))) % count
        doubts = doubt_labels(solution.features, labels, task.index.features, num_classes=count)
        figures["Wrong labels in as many top rows"] = np.isin(
            np.argsort(-doubts.score)[: len(wrong)], wrong
        ).mean()
    return figures


def measure(task: EmbeddedTask) -> dict:
    first = task.solve()
    asked, last = answer_suggestions(task, first, ANSWERS)
    random = task.solve(np.random.default_rng(task.seed).permutation(len(task.truth))[:ANSWERS].tolist())
    solutions = {"F1 before": first, "F1, random answers": random, "F1, suggested answers": last}
    figures = {name: macro_f1(task.truth, each.found) for name, each in solutions.items()}
    figures |= new_images(task, asked, last) | review_screenfuls(task, asked, last)
    return figures | review(task, first)


if __name__ == "__main__":
    tabulate([Path(folder) for folder in sys.argv[2:]], measure, Path(sys.argv[1]))
