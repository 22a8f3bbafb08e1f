"""Each class's size in the pool, or in its parts, from frozen checks and all that has been answered."""

import math
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from toor_tf.inputs.answer_words import NO_ANSWER
from toor_tf.insight.review.check_file import MOST_SKIPPED
from toor_tf.insight.review.count_estimator import Estimate, TargetEstimate, TargetSample, estimate_target
from toor_tf.labeling.checks import FrozenChecks
from toor_tf.labeling.labels import Labels
from toor_tf.labeling.parts import Parts

FEWEST_CHECKS = 10  # With fewer checks in it, a part gets a range and no estimate.


class Count(NamedTuple):
    """Of one class in one part."""

    estimate: int | None = None
    low: int = 0  # With `high`, a 95% interval.
    high: int = 0
    checked: int = 0  # The checks that met the class.
    checks: int = 0  # All the checks that fell in the part.
    precision: Estimate | None = None  # Like the recall, of the model as it was when the checks were drawn.
    recall: Estimate | None = None
    found_at_draw: int | None = None  # What that model had found.


def count_class(
    label: int, labels: Labels, parts: Parts, checks: FrozenChecks | None, skipped: Collection[int]
) -> list[Count]:
    """A count for each part.

    The estimate rests on the checks alone. Other answers since the draw were chosen by a model that had
    learnt from the checks, so adding them would count some finds twice. They only bound the interval: a class
    has at least the images that were answered with it, and none that were answered otherwise.
    """
    undecided = (labels.pool == NO_ANSWER) | labels.unknown_before(label)
    least = parts.tally(labels.pool == label)
    most = least + parts.tally(undecided)
    counts = [Count(low=low, high=high) for low, high in zip(least.tolist(), most.tolist(), strict=True)]
    if checks:
        random = np.random.default_rng(0)
        outside = np.ones(len(undecided), bool)
        outside[checks.population] = False
        reopened = parts.tally(undecided & outside)  # Their answers were undone, or came before this class.
        targets = checks.targets_of(label, labels)
        for part, sample in _samples(label, labels, parts, checks, skipped, outside, targets):
            found = estimate_target(sample, random)
            counts[part] = _within(counts[part], found, sample, int(reopened[part]), rated=bool(targets))
        if len(counts) > 1:  # No part holds more than the whole pool, which has all the checks to go by.
            (whole,) = count_class(label, labels, parts.joined(), checks, skipped)
            counts = [
                count._replace(high=max(min(count.high, whole.high), count.low, count.estimate or 0))
                for count in counts
            ]
    return [
        count._replace(estimate=count.low) if low == high else count
        for count, low, high in zip(counts, least, most, strict=True)
    ]


def _samples(
    label: int,
    labels: Labels,
    parts: Parts,
    checks: FrozenChecks,
    skipped: Collection[int],
    outside: np.ndarray,
    targets: list[int],
) -> Iterator[tuple[int, TargetSample]]:
    """For each part that a check fell in."""
    rows = checks.rows_done(labels, skipped)
    images, answers = checks.plan.images[:rows], checks.answers(labels)[:rows]
    left_open = (answers == NO_ANSWER) | labels.unknown_before(label)[images]
    weights = 1 / checks.plan.inclusion_probabilities(rows)
    answered = parts.tally((labels.pool == label) & outside)

    # Sorted by part and then by rank, an image's distance from its part's start is its rank in the part.
    ranks, found = checks.ranking(targets)
    size = len(ranks)
    keys = parts.numbers[checks.population].astype(np.int64) * size + ranks
    checked_keys, keys = keys[np.searchsorted(checks.population, images)], np.sort(keys)
    for part in np.unique(parts.numbers[images]).tolist():
        if part >= 0:
            here = parts.numbers[images] == part
            start, cut, end = np.searchsorted(keys, part * size + np.array([0, found, size])).tolist()
            places = np.searchsorted(keys, checked_keys[here]) - start
            sizes = (end - start, cut - start, int(answered[part]))
            yield part, TargetSample(places, answers[here] == label, left_open[here], weights[here], *sizes)


def _within(
    bounds: Count, found: TargetEstimate, sample: TargetSample, reopened: int, *, rated: bool
) -> Count:
    """The checks' estimate, within the `bounds` that the answers set."""
    value, low, high = found.size
    # Where the answers have overtaken the estimate, the interval keeps its reach above them.
    high += reopened + max(0, bounds.low - value)
    low -= max(0, value - bounds.high)
    value, low, high = np.clip(
        [round(value), math.floor(low), math.ceil(high)], bounds.low, bounds.high
    ).tolist()
    checks = int((~sample.skipped).sum())
    enough = checks >= FEWEST_CHECKS and sample.skipped.mean() <= MOST_SKIPPED
    count = Count(value if enough and value else None, low, high, found.checked, checks)
    if not (enough and rated):
        return count
    found_at_draw = sample.found + sample.answered
    return count._replace(precision=found.precision, recall=found.recall, found_at_draw=found_at_draw)
