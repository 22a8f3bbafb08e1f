"""How often the intervals of precision and recall hold, and what --keep_known keeps.

    python benchmarks/operating_points.py OUTPUT_FOLDER TASK_FOLDER...

embedded_tasks.py describes the folders. The pool's true classes answer 30 suggestions and then the checks,
and the model learns from both. The intervals are those of each class at the model's own cut, and at the cuts
for 80% and 95%. They are compared with the verdicts on the whole pool: the model's own, and for an image
whose answer it has learnt, those of the model that was solved without it. New images are from other sources.
"""

import sys
from collections import defaultdict
from pathlib import Path

import numpy as np
from counting import Simulation
from embedded_tasks import EmbeddedTask, tabulate

from toor_tf.frozen.solver.decision import KNOWN_CUT, Verdicts
from toor_tf.frozen.solver.solution import Solution
from toor_tf.inputs.task import NO_ANSWER
from toor_tf.project.model_evidence import PoolSample, cross_fitted
from toor_tf.project.review import requests_for
from toor_tf.serving.description import likely_percentiles
from toor_tf.serving.evidence import Evidence
from toor_tf.serving.operating_point import OperatingPoints

ANSWERS, CHECKS = 30, (150, 600)
SHARES = (0.5, 0.6, 0.7, 0.8, 0.9, 0.95)


def draw_checks(task: EmbeddedTask, solution: Solution, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The first checks of a round, and their weights."""
    (batch,) = Simulation(task.truth, solution, task.seed).batches
    images = batch.listed[:count]
    return images, 1 / batch.round.inclusion_probabilities(len(images))


def class_names(task: EmbeddedTask) -> tuple[str, ...]:
    return tuple(map(str, range(task.num_classes)))


def checked(task: EmbeddedTask, before: Solution, count: int) -> tuple[Solution, Evidence, Verdicts]:
    """The model after the checks, their evidence, and verdicts that saw no answer to their own image."""
    checks, weights = draw_checks(task, before, count)
    earlier = np.flatnonzero(before.answers != NO_ANSWER)
    images, weights = np.append(checks, earlier), np.append(weights, np.ones(len(earlier)))
    none_open = np.zeros((len(images), task.num_classes), bool)
    sample, after = (
        PoolSample(images, weights, task.truth[images], none_open, count),
        task.solve(list(images)),
    )

    def solve(answers: np.ndarray) -> Solution:
        return task.solver.solve(task.labels, task.num_classes, answers)

    evidence = cross_fitted(sample, class_names(task), after.given_answers, task.index.visits, solve)
    unseen = Verdicts(*map(np.copy, after.pool))
    unseen.probabilities[images] = np.eye(task.num_classes)[evidence.predicted]
    unseen.known_score[images] = evidence.known_score
    return after, evidence, unseen


def intervals(evidence: Evidence, cuts: np.ndarray, verdicts: Verdicts, truth: np.ndarray) -> dict:
    holds, widths = defaultdict(list), defaultdict(list)
    for label in np.unique(truth[truth >= 0]):
        found = (verdicts.predicted == label) & (verdicts.known_score > cuts[:, None])
        right = (found & (truth == label)).sum(1)
        for name, share, total in (
            ("Precision", evidence.precision(label, cuts), found.sum(1)),
            ("Recall", evidence.recall(label, cuts), np.sum(truth == label)),
        ):
            true, is_stated = right / np.maximum(total, 1), ~np.isnan(share.value) & (total > 0)
            holds[name] += ((share.low() <= true) & (true <= share.high()))[is_stated].tolist()
            widths[name] += (share.high() - share.low())[is_stated].tolist()
    return {f"{name} intervals that hold": np.mean(each) for name, each in holds.items() if each} | {
        f"{name} intervals' median width": np.median(each) for name, each in widths.items() if each
    }


def kept(verdicts: Verdicts, truth: np.ndarray, cut: float) -> float:
    return np.mean(verdicts.known_score[truth >= 0] > cut)


def measure(task: EmbeddedTask) -> dict:
    first = task.solve()
    guess = OperatingPoints(KNOWN_CUT, likely_percentiles(first))
    figures = {
        f"No checks: kept at {each}": kept(first.pool, task.truth, guess.at(each).cut) for each in SHARES[3:]
    }
    before = task.solve([each.image for each in requests_for(task.index, first, class_names(task), ANSWERS)])
    for count in CHECKS:
        after, evidence, unseen = checked(task, before, count)
        points = OperatingPoints(KNOWN_CUT, likely_percentiles(after), evidence)
        cuts = np.array([KNOWN_CUT, points.at(0.8).cut, points.at(0.95).cut])
        own = intervals(evidence, cuts, unseen, task.truth) | {"Most supported": points.most_supported}
        sets = {"pool": (unseen, task.truth)}
        if len(task.new):
            sets["new images"] = after.decision.decide(task.new), task.new_truth
        if supported := [point for point in map(points.at, SHARES) if point.supported]:
            for name, images in sets.items():
                is_kept = [kept(*images, point.cut) >= point.keep_known for point in supported]
                own[f"Supported shares that are kept, {name}"] = np.mean(is_kept)
        figures |= {f"{count} checks: {name}": value for name, value in own.items()}
    return figures


if __name__ == "__main__":
    tabulate([Path(folder) for folder in sys.argv[2:]], measure, Path(sys.argv[1]))
