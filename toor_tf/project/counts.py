"""Each class's size in the pool, or in its parts, from the checks and all that has been answered."""

import collections
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from toor_tf.inputs.task import NO_ANSWER
from toor_tf.project.batches import Batch
from toor_tf.project.checks import Checking
from toor_tf.project.count_estimator import (
    Estimate,
    Stretch,
    TargetSample,
    estimate_target,
)
from toor_tf.project.labels import Labels
from toor_tf.project.parts import Parts

FEWEST_CHECKS = 10  # With fewer checks in it, a part gets a range and no estimate.
MOST_SKIPPED = 0.25  # Of the checks. Beyond it, the answers are a choice and no sample.
MOST_UNCHECKED = 0.1  # Of a part's images. Beyond it, an estimate would rest on the model's word.
SIDES = tuple(f"{side}_{figure}" for side in ("head", "tail") for figure in ("estimate", "low", "high"))
COLUMNS = (
    *("class", "found", "distinct", "estimate", "low", "high", "checked", "checks", "images"),
    *("precision", "precision_low", "precision_high", "recall", "recall_low", "recall_high", "found_at_draw"),
    *("unchecked", *SIDES),
)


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
    unchecked: int = 0  # Images that may be of the class, and that no check speaks for.
    head_estimate: int | None = None  # The class's images among those `found_at_draw`.
    head_low: int | None = None
    head_high: int | None = None
    tail_estimate: int | None = None  # And among all other images.
    tail_low: int | None = None
    tail_high: int | None = None


class Target(NamedTuple):
    """A class, or any of the classes. Each array is a mask of the pool."""

    label: int | None
    answered: np.ndarray
    reopened: np.ndarray  # Answered unknown before the class was added.
    undecided: np.ndarray  # Reopened, or without an answer.

    @classmethod
    def of(cls, label: int | None, labels: Labels) -> "Target":
        answered = labels.pool >= 0 if label is None else labels.pool == label
        reopened = labels.unknown_before(int(labels.added_at.argmax()) if label is None else label)
        return cls(label, answered, reopened, reopened | (labels.pool == NO_ANSWER))


def count_class(
    label: int | None,
    labels: Labels,
    found: np.ndarray,
    parts: Parts,
    batches: Sequence[Batch],
    skipped: np.ndarray,
) -> list[Count]:
    """A count for each part, of one class or, without a `label`, of all together.

    The estimate rests on the checks alone. Other answers since the draw were chosen by a model that had
    learnt from the checks, so adding them would count some finds twice. They only bound the head and the
    tail, which have at least the images that were answered with the class, and none answered otherwise.

    For images that no check speaks for, the interval allows anything. The estimate takes the model's word for
    a few of them, and with more there is none.
    """
    target, is_found = Target.of(label, labels), found >= 0 if label is None else found == label
    least, num_undecided = parts.tally(target.answered), parts.tally(target.undecided)
    counts = [
        Count(low=low, high=low + more, unchecked=more)
        for low, more in zip(least.tolist(), num_undecided.tolist(), strict=True)
    ]
    samples, unsampled = collections.defaultdict(list), np.ones(len(found), bool)
    for batch in batches:
        met = dict(samples_of(target, labels, parts, batch, skipped))
        here = batch.images[batch.images >= 0]
        unsampled[here[np.isin(parts.numbers[here], list(met))]] = False
        for part, sample in met.items():
            samples[part].append(sample)
    if samples:
        random = np.random.default_rng(0)
        masks = (target.answered, target.undecided, target.undecided & is_found)
        outside = np.column_stack([parts.tally(mask & unsampled) for mask in masks]).tolist()
        is_rated = label is None or all(batch.targets_of(label, labels) for batch in batches)
        for part in sorted(samples):
            counts[part] = _estimated(samples[part], outside[part], random, is_rated=is_rated)
        if len(counts) > 1:  # No part holds more than the whole pool, which has all the checks to go by.
            (whole,) = count_class(label, labels, found, parts.joined(), batches, skipped)
            counts = [_at_most(count, whole.high) for count in counts]
    return [
        count if more else count._replace(estimate=count.low)
        for count, more in zip(counts, num_undecided, strict=True)
    ]


def _at_most(count: Count, most: int) -> Count:
    high = max(min(count.high, most), count.low, count.estimate or 0)
    return count._replace(
        high=high,
        head_high=count.head_high and min(count.head_high, high),
        tail_high=count.tail_high and min(count.tail_high, high),
    )


def samples_of(
    target: Target, labels: Labels, parts: Parts, batch: Batch, skipped: np.ndarray
) -> Iterator[tuple[int, TargetSample]]:
    """For each part that one of the batch's checks fell in."""
    rows, weights = batch.sample(labels, skipped)
    images = batch.listed[rows]
    left_open = (batch.answers(labels)[rows] == NO_ANSWER) | target.reopened[images]
    ranks, found = batch.round.ranking([] if target.label is None else batch.targets_of(target.label, labels))

    # Sorted by part and then by rank, an image's distance from its part's start is its rank in the part.
    size = len(ranks)
    keys = np.append(parts.numbers, -1)[batch.images].astype(np.int64) * size + ranks
    order = np.argsort(keys)
    checked_keys, keys, by_key = keys[batch.round.rows[rows]], keys[order], batch.images[order]
    for part in np.unique(parts.numbers[images]).tolist():
        if part >= 0:
            here = parts.numbers[images] == part
            places = np.searchsorted(keys, checked_keys[here])
            checks = (target.answered[images[here]], left_open[here], weights[here])
            sides = []
            for start, end in itertools.pairwise(
                np.searchsorted(keys, part * size + np.array([0, found, size]))
            ):
                ranked, inside = by_key[start:end], (start <= places) & (places < end)
                said = (target.answered[ranked], target.undecided[ranked])
                sides.append(
                    Stretch(ranked, *said, places[inside] - start, *(each[inside] for each in checks))
                )
            yield part, TargetSample(*sides)


def checks_in(samples: Sequence[TargetSample]) -> tuple[int, bool]:
    """How many checks were answered, and whether they are enough for an estimate."""
    skipped = np.concatenate([stretch.skipped for sample in samples for stretch in sample])
    checks = int((~skipped).sum())
    return checks, bool(checks >= FEWEST_CHECKS and skipped.mean() <= MOST_SKIPPED)


def _estimated(
    samples: Sequence[TargetSample], outside: Sequence[int], random: np.random.Generator, *, is_rated: bool
) -> Count:
    """The checks' estimate for one part.

    `outside` counts the images that no sample covers: those answered with the class, which join the head,
    those that may be of it, which join the tail, and those of the latter that the model has found.
    """
    answered, unchecked, guessed = outside
    found = estimate_target(samples, answered, random)
    checks, enough = checks_in(samples)
    size = unchecked + sum(len(stretch.images) for sample in samples for stretch in sample)
    value, head = round(found.size.value) + guessed, round(found.head.value)
    is_stated = bool(enough and value and unchecked <= MOST_UNCHECKED * size)
    low, high = math.floor(found.size.low), math.ceil(found.size.high) + unchecked
    count = Count(value if is_stated else None, low, high, found.checked, checks, unchecked=unchecked)
    if not (enough and is_rated):
        return count
    return count._replace(
        precision=found.precision,
        recall=found.recall,
        found_at_draw=answered + sum(len(sample.head.images) for sample in samples),
        head_estimate=head if found.precision or not found.head.high else None,
        head_low=math.floor(found.head.low),
        head_high=math.ceil(found.head.high),
        tail_estimate=value - head if is_stated else None,
        tail_low=math.floor(found.tail.low),
        tail_high=math.ceil(found.tail.high) + unchecked,
    )


def count_table(
    labels: Labels, found: np.ndarray, copies: np.ndarray, parts: Parts, checking: Checking
) -> dict[str, list[Any]]:
    """A row for each part and class. `found` has each pool image's class: its answer, or else its verdict."""
    sizes, batches, skipped = (
        parts.tally(np.ones(len(found), bool)).tolist(),
        checking.present,
        checking.skipped,
    )
    rows = {}
    for label, name in enumerate(labels.classes):
        num_found, distinct = (
            parts.tally(found == label).tolist(),
            parts.tally_distinct(found == label, copies).tolist(),
        )
        for part, count in enumerate(count_class(label, labels, found, parts, batches, skipped)):
            cells = {column: values[part] for column, values in parts.columns.items()} | count._asdict()
            for rate in ("precision", "recall"):
                cells[rate], cells[f"{rate}_low"], cells[f"{rate}_high"] = getattr(count, rate) or (None,) * 3
            cells |= {"found": num_found[part], "distinct": distinct[part], "images": sizes[part]}
            rows[part, label] = cells | {"part": parts.names[part], "class": name}
    own = [name for name in parts.columns if name not in ("part", *COLUMNS)]
    return {column: [rows[key][column] for key in sorted(rows)] for column in ("part", *COLUMNS, *own)}


def range_text(low: int, high: int) -> str:
    if low == high:
        return f"exactly {low:,}"
    return f"{low:,} to {high:,}" if low else f"at most {high:,}"


def copies_notes(copies: np.ndarray) -> list[str]:
    if (distinct := len(np.unique(copies))) == len(copies):
        return []
    return [
        f"{distinct:,} of the pool's {len(copies):,} images are distinct. The others are exact copies, "
        "and each of them is counted."
    ]


def count_notes(labels: Labels, checking: Checking) -> list[str]:
    """Why estimates are missing, or intervals wide."""
    done, skipped, _, later, unchecked, left_in_set = checking.status(labels)
    notes: list[str] = []
    if not np.any(labels.pool == NO_ANSWER) and not (later or skipped):
        return notes
    if left_in_set and done + skipped < FEWEST_CHECKS:
        notes.append(f"Checks count a set at a time, and the first lacks {left_in_set:,} more image(s).")
    elif skipped > MOST_SKIPPED * (done + skipped):
        notes.append(
            f"{skipped:,} of {done + skipped:,} checks were skipped. With over a quarter skipped, the rest "
            "are no random sample, so there are no estimates. Answer more checks, or begin a new round."
        )
    elif done < FEWEST_CHECKS:
        notes.append(
            f"An estimate takes {FEWEST_CHECKS} checks, and there are {done}. The model's finds are no "
            "count: they may be a fraction of a class, or many times its size."
        )
    elif skipped:
        notes.append(
            f"{skipped:,} of {done + skipped:,} checks were skipped. The intervals allow for any answer "
            "there."
        )
    if unchecked:
        notes.append(
            f"{unchecked:,} image(s) have come since the checks were drawn. Until they have checks of their "
            "own, the intervals allow for anything there, and where they are many there is no estimate."
        )
    if waiting := len(checking.open_follow_ups(labels)):
        notes.append(
            f"The next {waiting:,} check(s) are other frames of visits that checks have met. They narrow the "
            "intervals of the visits."
        )
    if later and done:
        notes.append(
            f"{', '.join(map(repr, later))} became a class after checks were drawn, so an earlier 'unknown' "
            "may hide it. A new round counts it better."
        )
    return notes
