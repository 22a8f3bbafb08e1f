"""The random order in which pool images are checked, with the odds that weigh each check back.

Each image draws an exponential waiting time at a rate of its own, and the images are listed by that time.
Any first rows are then a bottom-k sample (Cohen and Kaplan, 2007), whose inclusion probabilities are known.
"""

import dataclasses
import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np

from toor_tf.errors import ToorError
from toor_tf.inputs.answer_words import NO_ANSWER, UNKNOWN
from toor_tf.storage.arrays import open_arrays, write_arrays
from toor_tf.storage.pool_table import IN_DISTRIBUTION, PoolTable

PLAN_FILE = "check_plan.npz"
MAX_CHECKS = 1000  # Rows. More than anyone answers, and it bounds the plan's size.
_RANK_OFFSET = 60  # Images. A class draws by 1 / (rank + this), so its first few don't take all its checks.
_BLIND_SHARE = 0.2  # Of the odds, spread evenly, so that what the model overlooks is met too.


@dataclasses.dataclass(frozen=True)
class CheckPlan:
    """A target is a class, or, in the last place, any of the classes. Answered images are not listed."""

    images: np.ndarray  # [rows]: indices into the pool.
    rates: np.ndarray  # [rows].
    times: np.ndarray  # [rows + 1], rising. The last is infinite if every image is listed.
    ranks: np.ndarray  # [rows, targets]: from 0, among the unanswered images, the found ones first.
    found: np.ndarray  # [targets]: the unanswered images that the model gives to each.
    answered: np.ndarray  # [targets]: the images that earlier answers gave to each.
    num_unanswered: np.ndarray  # A scalar.
    pool_size: np.ndarray  # A scalar.

    def inclusion_probabilities(self, rows: int) -> np.ndarray:
        """Of each of the first `rows` images, given the other images' times."""
        return -np.expm1(-self.rates[:rows] * self.times[rows])


def rank_unanswered(
    found: np.ndarray, scores: np.ndarray, known_score: np.ndarray, unanswered: np.ndarray
) -> np.ndarray:
    """Each unanswered image's place in each target's ranking, as [unanswered images, targets].

    `found` has the model's class for each pool image, or a negative number where it rejects the image.
    `scores` is [pool images, classes], and orders the images on either side of a class's cut.
    """
    found, num_classes = found[unanswered], scores.shape[1]
    ranks = np.empty((len(unanswered), num_classes + 1), np.int32)
    for target in range(num_classes + 1):
        is_class = target < num_classes
        inside = found == target if is_class else found >= 0
        score = scores[unanswered, target] if is_class else known_score[unanswered]
        ranks[np.lexsort((-score, ~inside)), target] = np.arange(len(unanswered))
    return ranks


def draw_plan(ranks: np.ndarray, found: np.ndarray, answers: np.ndarray, seed: int) -> CheckPlan:
    """Draws the order of the images whose entry in `answers` is NO_ANSWER, from their `ranks`."""
    unanswered = np.flatnonzero(answers == NO_ANSWER)
    size, num_classes = len(unanswered), ranks.shape[1] - 1
    by_rank = 1 / (np.arange(size) + _RANK_OFFSET)
    rates = np.full(size, _BLIND_SHARE / max(size, 1))
    for target in range(num_classes):
        rates += (1 - _BLIND_SHARE) / num_classes * by_rank[ranks[:, target]] / by_rank.sum()
    # A later round must not reuse the times: its answers and its model may stem from the shortest.
    random = np.random.default_rng([seed, zlib.crc32(answers.astype(np.int64).tobytes())])
    times = random.exponential(size=size) / rates
    order = np.argsort(times)
    listed = order[:MAX_CHECKS]

    def tally(labels: np.ndarray) -> np.ndarray:
        by_class = np.bincount(labels[labels >= 0], minlength=num_classes)
        return np.append(by_class, by_class.sum())

    return CheckPlan(
        images=unanswered[listed],
        rates=rates[listed],
        times=np.append(times[order[: MAX_CHECKS + 1]], np.inf)[: len(listed) + 1],
        ranks=ranks[listed].astype(np.int64),
        found=tally(found[unanswered]),
        answered=tally(answers),
        num_unanswered=np.array(size),
        pool_size=np.array(len(answers)),
    )


def plan_checks(
    table: PoolTable, probabilities: np.ndarray, answers: np.ndarray | None, seed: int
) -> CheckPlan:
    """The plan of a finished run. `answers` has a class, NO_ANSWER or UNKNOWN for each pool image."""
    answers = np.full(len(probabilities), NO_ANSWER) if answers is None else answers
    known_score = np.nan_to_num(table.known_score)
    found = np.where(table.verdict == IN_DISTRIBUTION, table.predicted_class, UNKNOWN)
    unanswered = np.flatnonzero(answers == NO_ANSWER)
    ranks = rank_unanswered(found, known_score[:, None] * probabilities, known_score, unanswered)
    return draw_plan(ranks, found, answers, seed)


class StoredPlan(NamedTuple):
    plan: CheckPlan
    paths: list[str]  # Of the images that a person is asked about, in their order.
    asked_as: np.ndarray  # For each row of the plan, its entry in `paths`. Exact copies share one.
    num_copies: int  # The pool's images that are exact copies of an earlier one.


def save_plan(
    run_dir: Path, plan: CheckPlan, paths: list[str], digests: np.ndarray | None = None
) -> list[str]:
    """Stores the plan, and returns the paths to ask about: those of its images, with exact copies once.

    `paths` are the listed images' own, and are stored since users fill in and sort check_next.csv. `digests`
    has a number for each pool image, which is equal for exact copies.
    """
    digests = np.arange(int(plan.pool_size)) if digests is None else digests
    _, firsts, kinds = np.unique(digests[plan.images], return_index=True, return_inverse=True)
    asked_rows = np.sort(firsts)
    asked = [paths[row] for row in asked_rows.tolist()]
    copies = {
        "asked_as": np.searchsorted(asked_rows, firsts[kinds]),
        "num_copies": len(digests) - len(np.unique(digests)),
    }
    write_arrays(run_dir / PLAN_FILE, {"paths": np.array(asked, str), **copies, **dataclasses.asdict(plan)})
    return asked


def load_plan(run_dir: Path) -> StoredPlan:
    path = run_dir / PLAN_FILE
    if not path.exists():
        raise ToorError(
            f"{run_dir} has no {PLAN_FILE}. Give --run_dir a finished run that has a pool and wrote "
            "check_next.csv. If yours wrote none, train again with a new --run_dir."
        )
    with open_arrays(path) as stored:
        plan = CheckPlan(*(stored[field.name] for field in dataclasses.fields(CheckPlan)))
        # Earlier releases asked about every row, and did not look for copies.
        asked_as = stored.get("asked_as", np.arange(len(plan.images)))
        return StoredPlan(plan, stored["paths"].tolist(), asked_as, int(stored.get("num_copies", 0)))
