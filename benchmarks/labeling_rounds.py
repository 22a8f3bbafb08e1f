"""Three rounds of 30 answers, and then 150 checks, with the pool's true classes answering.

    python benchmarks/labeling_rounds.py OUTPUT_FOLDER TASK_FOLDER...

embedded_tasks.py describes the folders. Each round solves and reviews as `train` does, without the export.
"""

import dataclasses
import sys
from collections import Counter
from pathlib import Path

import numpy as np
from embedded_tasks import EmbeddedTask, pool_f1, tabulate

from toor_tf.inputs.answer_words import NO_ANSWER, UNKNOWN
from toor_tf.insight.review.check_plan import plan_checks
from toor_tf.insight.review.count_estimator import estimate_counts
from toor_tf.solver.groups import find_groups
from toor_tf.insight.review.label_issues import doubt_labels
from toor_tf.insight.review.suggestions import suggest
from toor_tf.storage.pool_table import DISCARDED, IN_DISTRIBUTION, PoolTable
from toor_tf.transfer.solver.solve import SolverOptions, solve

BATCH, ROUNDS, CHECKS, ORDERS = 30, 3, 150, 200
LARGEST_ERROR = 3.0  # Relative errors are capped, lest one rare class decide the mean.
WRONG_SHARE = 0.1


class Round:
    def __init__(self, task: EmbeddedTask, asked: list[int]) -> None:
        self.answers = np.full(len(task.truth), NO_ANSWER)
        self.answers[asked] = task.truth[asked]
        problem = dataclasses.replace(task.problem, answers=self.answers)
        self.solution, pool = solve(problem, SolverOptions(seed=task.seed))
        self.features, estimate = pool[:, self.solution.review_columns], self.solution.pool
        predicted = np.where(self.answers >= 0, self.answers, self.solution.head.logits(pool).argmax(1))
        verdict = np.where(estimate.kept, IN_DISTRIBUTION, DISCARDED)
        self.table = PoolTable(verdict, predicted, estimate.membership.max(1), estimate.known_score)
        self.f1 = pool_f1(task.truth, np.where(estimate.kept, predicted, UNKNOWN))

    def suggestions(self) -> list[int]:
        pool = self.solution.pool
        self.groups = find_groups(self.features, pool.kept)
        found = suggest(self.features, pool.membership, pool.kept, groups=self.groups, answers=self.answers)
        return [each.index for each in found[:BATCH]]


def counting(truth: np.ndarray, last: Round) -> dict:
    membership = last.solution.pool.membership

    def tally(labels: np.ndarray) -> np.ndarray:
        return np.bincount(labels[labels >= 0], minlength=membership.shape[1])

    sizes, estimates, blind = tally(truth), [], []
    for seed in range(ORDERS):
        plan = plan_checks(last.table, membership, last.answers, seed)
        estimates.append([each.size for each in estimate_counts(plan, truth[plan.images[:CHECKS]])[:-1]])
        blind.append(tally(np.random.default_rng(seed).permutation(truth)[:CHECKS]) * len(truth) / CHECKS)
    values, lows, highs = np.moveaxis(np.array(estimates), 2, 0)
    counts = {"the model's own": (plan.found + plan.answered)[:-1], "blind sample": blind, "checks": values}
    return {
        f"Count error, {name}": np.minimum(abs(count - sizes) / sizes, LARGEST_ERROR).mean()
        for name, count in counts.items()
    } | {
        "Intervals that hold the count": np.mean((lows <= sizes) & (sizes <= highs)),
        "Their median width, over the count": np.median((highs - lows) / sizes),
    }


def review(task: EmbeddedTask, first: Round) -> dict:
    """The groups of rejected images, and the doubts about labels of which some were made wrong."""
    members = [first.groups.members(group) for group in range(len(first.groups.sizes))]
    commonest = sum(Counter(task.true_names[each]).most_common(1)[0][1] for each in members)
    figures = {"Purity of the groups": commonest / sum(map(len, members))} if members else {}
    labels, count, random = task.problem.labels.copy(), task.problem.num_classes, np.random.default_rng(0)
    if count > 1:
        wrong = random.choice(len(labels), round(WRONG_SHARE * len(labels)), replace=False)
        labels[wrong] = (labels[wrong] + random.integers(1, count, len(wrong))) % count
        own = first.solution.projection.project(task.problem.labeled)[:, first.solution.review_columns]
        top = np.argsort(-doubt_labels(own, labels, first.features, num_classes=count).score)[: len(wrong)]
        figures["Wrong labels in as many top rows"] = np.isin(top, wrong).mean()
    return figures


def measure(task: EmbeddedTask) -> dict:
    first = last = Round(task, [])
    asked: list[int] = []
    for _ in range(ROUNDS):
        asked += last.suggestions()
        last = Round(task, asked)
    random = Round(task, np.random.default_rng(task.seed).permutation(len(task.truth))[: len(asked)])
    figures = {"F1 before": first.f1, "F1, random answers": random.f1, "F1, suggested answers": last.f1}
    return figures | counting(task.truth, last) | review(task, first)


if __name__ == "__main__":
    tabulate([Path(folder) for folder in sys.argv[2:]], measure, Path(sys.argv[1]))
