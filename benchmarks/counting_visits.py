"""How often the intervals of visits hold, and how wide they are, in the whole pool and in its parts.

    python benchmarks/counting_visits.py FIRST_SEED ROUNDS
    python benchmarks/counting_visits.py FIRST_SEED ROUNDS FRAMES_TABLE TASK_FOLDER...

The first form makes up pools and a model's scores. In the second, embedded_tasks.py describes the folders,
and the table has each frame's `file`, its burst as `source`, and an `xmin` that is blank if the frame is
empty. A simulated person answers each frame by what it shows. A pool has four sites, at which the classes
differ in frequency. Widths and errors are in true counts.
"""

import collections
import csv
import sys
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
from counting import Simulation
from embedded_tasks import embedded_tasks, rows_of

from toor_tf.frozen.solver.solution import Solution
from toor_tf.inputs.task import NO_ANSWER, UNKNOWN
from toor_tf.project.check_sets import present_set
from toor_tf.project.counts import count_class
from toor_tf.project.parts import Parts
from toor_tf.project.visit_counts import VisitCounter

SITES, CLASS_SHARES = 4, (0.2, 0.08, 0.02)
TWO_CLASSES = 0.1  # Of the visits that have one.
# The visits, the lengths that they may have, and the shapes of a beta distribution of the share that isn't
# empty.
MADE_UP = {
    "3 frames, none empty": (3000, [3], (1e3, 1e-3)),
    "3 frames, a third empty": (3000, [3], (1.2, 0.8)),
    "10 frames, a quarter empty": (2000, [10], (1.5, 0.5)),
    "10 frames, two thirds empty": (2000, [10], (0.7, 1.8)),
    "10 frames, all but one empty": (2000, [10], (1e-3, 1e3)),
    "1 to 40 frames, a third empty": (2000, [1, 1, 3, 3, 3, 6, 9, 15, 40], (1.0, 0.5)),
    "The same, in a small pool": (150, [1, 1, 3, 3, 3, 6, 9, 15, 40], (1.0, 0.5)),
}


class Pool(NamedTuple):
    truth: np.ndarray
    bursts: np.ndarray  # The true visits,
    visits: np.ndarray  # and those that are counted.
    sites: np.ndarray
    solution: Solution
    checks: int


def made_up(name: str, seed: int) -> Pool:
    """The model errs alike on a visit's frames, and more where few of them show the animal."""
    (count, lengths, shapes), random = MADE_UP[name], np.random.default_rng(seed)
    visits = np.repeat(np.arange(count), random.choice(lengths, count))
    sites, classes = random.integers(SITES, size=count), np.arange(len(CLASS_SHARES))
    odds = np.cumsum(CLASS_SHARES * random.uniform(0.2, 1.8, (SITES, len(classes))), 1)
    first, second = ((random.random((count, 1)) > odds[sites]).sum(1) for _ in range(2))
    second = np.where(random.random(count) < TWO_CLASSES, random.choice(classes, count), first)
    fill, chance = random.beta(*shapes, count), random.random(len(visits))
    shows = (chance < fill[visits]) | (
        chance == np.minimum.reduceat(chance, np.unique(visits, True)[1])[visits]
    )
    kinds = np.where(random.random(len(visits)) < 0.5, first[visits], second[visits])
    truth = np.where(shows & (first[visits] < len(classes)), kinds, UNKNOWN)
    logits = 0.8 * random.normal(size=(count, len(classes)))[visits] - 2.2
    logits += 0.6 * random.normal(size=logits.shape) + (truth[:, None] == classes) * (2 + fill[visits, None])
    found = np.where(logits.max(1) > 0, logits.argmax(1), UNKNOWN)
    model = SimpleNamespace(
        found=found, membership=1 / (1 + np.exp(-logits)), answers=np.full(len(found), NO_ANSWER)
    )
    return Pool(truth, visits, visits, sites[visits], model, 512 if count > 1000 else 256)


def real(table: Path, folders: list[Path]) -> Iterator[Pool]:
    with table.open(newline="") as file:
        frames = {row["file"]: row for row in csv.DictReader(file)}
    for folder, task in embedded_tasks(folders):
        rows = [frames[Path(path).name] for path, _ in rows_of(folder, "unlabeled")]
        truth = np.where([bool(row["xmin"]) for row in rows], task.truth, UNKNOWN)
        bursts = np.unique([row["source"] for row in rows], return_inverse=True)[1]
        yield Pool(truth, bursts, task.index.visits, bursts % SITES, task.solve(), 160)


def answers_by_way(pool: Pool, simulation: Simulation) -> Iterator[tuple[str, np.ndarray]]:
    def after(images: np.ndarray, earlier: np.ndarray) -> np.ndarray:
        return np.where(np.isin(np.arange(len(earlier)), images), pool.truth, earlier)

    model = pool.solution
    answers = model.answers
    for _ in range(pool.checks // 32):
        checks = present_set(
            simulation.batches, simulation.labels(answers), simulation.none_skipped, pool.visits
        )
        answers = after(checks.screenful(model.found, model.membership), answers)
    yield "in the page", answers
    yield "from a list", (listed := after(simulation.batches[0].listed[: pool.checks], model.answers))
    surest = np.argsort(-model.membership.max(1))[: np.sum(model.found >= 0) // 2]
    yield "and half the finds reviewed", after(surest, listed)


def figures(pool: Pool, seed: int) -> Iterator[tuple[tuple[str, str], float]]:
    simulation = Simulation(pool.truth, pool.solution, seed, pool.visits)
    sites = Parts(list(map(str, range(SITES))), pool.sites)
    for way, answers in answers_by_way(pool, simulation):
        labels, checks = simulation.labels(answers), (simulation.batches, simulation.none_skipped)
        counter = VisitCounter(labels, pool.solution.found, pool.visits, *checks)
        for label in np.unique(pool.truth[pool.truth >= 0]).tolist():
            is_class = pool.truth == label
            for scope, parts in (("", sites.joined()), (", by site", sites)):
                truths = parts.tally_distinct(is_class, pool.bursts)
                for count, true in zip(counter.count(label, parts), truths, strict=True):
                    yield (way, f"hold{scope}"), count.low <= true <= count.high
                    if true:
                        yield (way, f"width{scope}"), (count.high - count.low) / true
                    if not scope and count.estimate is not None:
                        yield (way, "error"), abs(count.estimate / true - 1)
                        yield (way, "estimate / true"), count.estimate / true
            if way == "in the page":
                (frames,) = count_class(label, labels, pool.solution.found, sites.joined(), *checks)
                yield (way, "width of frames"), (frames.high - frames.low) / is_class.sum()


def report(name: str, runs: list[tuple[Pool, int]]) -> None:
    values = collections.defaultdict(lambda: collections.defaultdict(list))
    for pool, seed in runs:
        for (way, figure), value in figures(pool, seed):
            values[way][figure].append(value)
    for way, by_figure in values.items():
        cells = (
            f"{figure} {np.mean(each):.1%} of {len(each)}"
            if "hold" in figure
            else f"{figure} {np.median(each):.2f}"
            for figure, each in sorted(by_figure.items())
        )
        print(f"{name}, {way}:", "; ".join(cells), flush=True)


if __name__ == "__main__":
    seeds = range(int(sys.argv[1]), int(sys.argv[1]) + int(sys.argv[2]))
    if sys.argv[3:]:
        pools = real(Path(sys.argv[3]), list(map(Path, sys.argv[4:])))
        report("Real bursts", [(pool, seed) for pool in pools for seed in seeds])
    else:
        for name in MADE_UP:
            report(name, [(made_up(name, seed), seed) for seed in seeds])
