"""Blind checks that stay a valid sample while the model and the answers go on changing.

When the checks are drawn, three things are frozen: the images that can be drawn, the model's ranking of them,
and their random order with its odds. Nothing that happens later changes which image comes next. An image that
has been answered elsewhere by the time its turn comes is not passed over: that answer is its check. So the
checks are always the first rows of one random order, whatever the model has learnt from them.
"""

import dataclasses
import hashlib
from collections.abc import Collection
from pathlib import Path

import numpy as np

from toor_tf.errors import ToorError
from toor_tf.inputs.answer_words import NO_ANSWER, UNKNOWN
from toor_tf.insight.review.check_plan import CheckPlan, draw_plan, rank_unanswered
from toor_tf.labeling.labels import Labels
from toor_tf.storage.arrays import open_arrays, write_arrays
from toor_tf.storage.formats import NewerFormat


@dataclasses.dataclass(frozen=True, eq=False)
class FrozenChecks:
    plan: CheckPlan
    population: np.ndarray  # The pool images that could be drawn, in rising order.
    ranks: np.ndarray  # [population, targets], as in the plan.
    classes: np.ndarray  # Their names at the time.
    taught: np.ndarray  # The label of every image of the catalogue at the time.
    drawn_at: np.ndarray  # The moment of the last answer before the draw. A scalar, like the next two.
    num_answers: np.ndarray
    pool_digest: np.ndarray

    def answers(self, labels: Labels) -> np.ndarray:
        """For each row of the plan: a class, UNKNOWN, or NO_ANSWER if it is still to be checked."""
        images = self.plan.images
        asked_again = (self.taught[images] == UNKNOWN) & (labels.pool[images] == UNKNOWN)
        outdated = asked_again & (labels.given_at[images] <= self.drawn_at)
        return np.where(outdated, NO_ANSWER, labels.pool[images])

    def open_rows(self, labels: Labels, skipped: Collection[int]) -> np.ndarray:
        """The rows that are neither answered nor among the `skipped` images."""
        return np.flatnonzero((self.answers(labels) == NO_ANSWER) & ~np.isin(self.plan.images, list(skipped)))

    def rows_done(self, labels: Labels, skipped: Collection[int]) -> int:
        """How many first rows make the sample. Answers below the first open row are not yet part of it."""
        return int(self.open_rows(labels, skipped).min(initial=len(self.plan.images)))

    def targets_of(self, label: int, labels: Labels) -> list[int]:
        """The frozen classes that a present one stems from: several after a merge, and none if it is new."""
        shared = min(len(self.taught), len(labels.everything))
        targets = []
        for target, name in enumerate(self.classes.tolist()):
            if name in labels.classes:
                heir = labels.classes.index(name)
            else:  # It was renamed or merged, so see what its images are called now.
                now = labels.everything[:shared][self.taught[:shared] == target]
                heir = int(np.bincount(now[now >= 0]).argmax()) if (now >= 0).any() else UNKNOWN
            if heir == label:
                targets.append(target)
        return targets

    def ranking(self, targets: list[int]) -> tuple[np.ndarray, int]:
        """The population's ranks for these targets together, and how many images the model found."""
        if len(targets) <= 1:
            target = targets[0] if targets else -1
            return self.ranks[:, target], int(self.plan.found[target])
        beyond_cut = (self.ranks[:, targets] - self.plan.found[targets]).min(1)
        return np.argsort(np.argsort(beyond_cut, kind="stable")), int((beyond_cut < 0).sum())


def pool_digest(digests: np.ndarray) -> str:
    return hashlib.sha256(digests.tobytes()).hexdigest()


def draw_checks(
    labels: Labels, verdicts: np.ndarray, membership: np.ndarray, *, moment: int, digest: str, seed: int
) -> FrozenChecks:
    """Freezes the model's `verdicts` and `membership` for the pool, and draws the order of the checks."""
    # An image that was answered unknown before the newest class was added may be of that class.
    answers = np.where(labels.unknown_before(int(labels.added_at.argmax())), NO_ANSWER, labels.pool)
    population = np.flatnonzero(answers == NO_ANSWER)
    ranks = rank_unanswered(verdicts, membership, membership.sum(1), population)
    plan = draw_plan(ranks, verdicts, answers, seed)
    facts = (labels.classes, labels.everything, moment, labels.num_answers, digest)
    return FrozenChecks(plan, population, ranks, *map(np.asarray, facts))


def save_checks(path: Path, checks: FrozenChecks) -> None:
    arrays = {name: value for name, value in vars(checks).items() if name != "plan"}
    write_arrays(path, arrays | {f"plan.{name}": value for name, value in vars(checks.plan).items()})


def load_checks(path: Path, digest: str) -> FrozenChecks | None:
    """None if the file is missing or damaged, or if its checks were drawn from another pool."""
    try:
        with open_arrays(path) as stored:
            plan = CheckPlan(*(stored[f"plan.{field.name}"] for field in dataclasses.fields(CheckPlan)))
            checks = FrozenChecks(
                plan, *(stored[field.name] for field in dataclasses.fields(FrozenChecks)[1:])
            )
    except NewerFormat:
        raise
    except ToorError:
        return None
    return checks if checks.pool_digest == digest else None
