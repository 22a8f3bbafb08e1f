"""Counts from 150 clicks of checking, by a simulated person who knows the pool's true classes.

    python benchmarks/counting.py OUTPUT_FOLDER TASK_FOLDER...

embedded_tasks.py describes the folders. Each task is checked from its labels alone, and after 90 suggested
answers. One at a time, each image takes a click. By the screenful, a right guess takes none, a wrong one
takes one if the image is of no class and two if a class must be picked, and confirming takes one. The person
stops before the screenful that would pass 150 clicks, or after 20 screenfuls. The page's model learns after
each of them, and this one only after three. A careless person overlooks a tenth of the wrong guesses.
"""

import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
from embedded_tasks import EmbeddedTask, tabulate
from labeling_rounds import answer_suggestions

from toor_tf.frozen.solver.solution import Solution
from toor_tf.inputs.task import NO_ANSWER, UNKNOWN
from toor_tf.project.batches import Batch
from toor_tf.project.catalogue import Fingerprints
from toor_tf.project.check_sets import present_set
from toor_tf.project.counts import count_class
from toor_tf.project.labels import Labels
from toor_tf.project.parts import Parts
from toor_tf.project.rounds import draw_round

CLICKS, MOST_SCREENFULS, ANSWERS = 150, 20, 90
LEARNS_AFTER = (1, 4, 10)  # Screenfuls.
OVERLOOKED = 0.1
LARGEST_ERROR = 3.0  # Relative errors are capped, lest one rare class decide the mean.


class Simulation:
    """One round of checks on a pool whose `truth` is known."""

    def __init__(
        self, truth: np.ndarray, solution: Solution, seed: int, visits: np.ndarray | None = None
    ) -> None:
        self.visits = visits
        self.truth, self.solution, self.random = truth, solution, np.random.default_rng(seed)
        self.classes = tuple(map(str, range(solution.membership.shape[1])))
        self.none_skipped = np.zeros(len(truth), bool)
        images = np.flatnonzero(solution.answers == NO_ANSWER)
        model = (self.labels(solution.answers), solution.found, solution.membership)
        fingerprints = Fingerprints(*[np.arange(len(truth), dtype=np.uint64)] * 2)
        drawn = draw_round(images, *model, fingerprints, moment=0, seed=seed)
        self.batches = [Batch(drawn, images, images, np.full(len(drawn.example_targets), -1))]

    def labels(self, answers: np.ndarray) -> Labels:
        none, moments = np.zeros(0, int), (np.zeros(len(answers), int), np.zeros(len(self.classes), int))
        return Labels(self.classes, {}, "unknown", answers, answers, none, none, *moments)

    def one_at_a_time(self) -> np.ndarray:
        answers, images = self.solution.answers.copy(), self.batches[0].listed[:CLICKS]
        answers[images] = self.truth[images]
        return answers

    def by_screenfuls(
        self, learn: Callable[[np.ndarray], Solution], overlooked: float = 0.0
    ) -> tuple[list[np.ndarray], int]:
        """The answers before the first screenful and after each, and the clicks."""
        steps, solution, clicks = [self.solution.answers], self.solution, 0
        while len(steps) <= MOST_SCREENFULS:
            answers = steps[-1].copy()
            if len(steps) - 1 in LEARNS_AFTER:
                solution = learn(answers)
            checks = present_set(self.batches, self.labels(answers), self.none_skipped, self.visits)
            shown = checks.screenful(solution.found, solution.membership)
            guesses = solution.found[shown]
            said = np.where(self.random.random(len(shown)) < overlooked, guesses, self.truth[shown])
            more = 1 + np.where(said == UNKNOWN, 1, 2)[said != guesses].sum()
            if not len(shown) or clicks + more > CLICKS:
                break
            answers[shown], clicks = said, clicks + more
            steps.append(answers)
        return steps, clicks

    def figures(self, answers: np.ndarray) -> dict[str, float]:
        """Widths and errors are in true counts."""
        whole, rows = Parts([""], np.zeros(len(answers), int)), []
        for label in np.unique(self.truth[self.truth >= 0]).tolist():
            found, is_class = self.solution.found == label, self.truth == label
            (count,) = count_class(
                label, self.labels(answers), self.solution.found, whole, self.batches, self.none_skipped
            )
            size, head = is_class.sum(), np.sum(is_class & found)
            guess = count.low if count.estimate is None else count.estimate
            row = {
                "hold": count.low <= size <= count.high,
                "width": (count.high - count.low) / size,
                "error": min(abs(guess - size) / size, LARGEST_ERROR),
            }
            if count.found_at_draw is not None:
                row |= {
                    "heads hold": count.head_low <= head <= count.head_high,
                    "head width": (count.head_high - count.head_low) / size,
                    "tails hold": count.tail_low <= size - head <= count.tail_high,
                    "tail width": (count.tail_high - count.tail_low) / size,
                }
            rows.append(row)
        return {
            name: (np.median if "width" in name else np.mean)([row[name] for row in rows]) for name in rows[0]
        }


def counting(task: EmbeddedTask, solution: Solution) -> dict[str, float]:
    def learn(answers: np.ndarray) -> Solution:
        return task.solver.solve(task.labels, task.num_classes, answers)

    simulation = Simulation(task.truth, solution, task.seed)
    steps, clicks = simulation.by_screenfuls(learn)
    sizes, found = (
        np.bincount(each[each >= 0], minlength=task.num_classes) for each in (task.truth, solution.found)
    )
    figures = {
        "the model's own error": np.minimum(abs(found - sizes) / sizes.clip(1), LARGEST_ERROR).mean(),
        "clicks": clicks,
        "images looked at": np.sum(steps[-1] != steps[0]),
    }
    ways = {
        "screenfuls": steps[-1],
        "stopped early": steps[simulation.random.integers(len(steps) - 1) + 1],
        "careless": simulation.by_screenfuls(learn, OVERLOOKED)[0][-1],
        "one at a time": simulation.one_at_a_time(),
    }
    for way, answers in ways.items():
        figures |= {f"{way}, {name}": value for name, value in simulation.figures(answers).items()}
    return figures


def measure(task: EmbeddedTask) -> dict:
    first = task.solve()
    solutions = {"From the labels": first, "After answers": answer_suggestions(task, first, ANSWERS)[1]}
    return {
        f"{stage}: {name}": value
        for stage, solution in solutions.items()
        for name, value in counting(task, solution).items()
    }


if __name__ == "__main__":
    tabulate([Path(folder) for folder in sys.argv[2:]], measure, Path(sys.argv[1]))
