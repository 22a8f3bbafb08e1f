"""Each class's visits in the pool, or in its parts, from the same checks as its frames.

A visit counts for every class that any of its frames shows. The visits that the checks met are counted, and
those that they missed are estimated. As in Good and Turing's estimate of unseen species, the evidence for
these is the checks that alone met their visit. Each stands for unchecked frames of missed visits, and such a
frame is worth its share of its visit.
"""

import collections
import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from toor_tf.inputs.task import NO_ANSWER
from toor_tf.project.batches import Batch
from toor_tf.project.check_sets import follow_ups
from toor_tf.project.count_estimator import Tally, estimate_sum
from toor_tf.project.counts import MOST_UNCHECKED, Target, checks_in, samples_of
from toor_tf.project.labels import Labels
from toor_tf.project.parts import Parts
from toor_tf.project.visit_shares import agreements, among_others, frame_shares

_COLUMNS = ("visits", "visits_found", "visits_estimate", "visits_low", "visits_high")


class VisitCount(NamedTuple):
    """Of one class in one part, with a 95% interval."""

    estimate: int | None
    low: int
    high: int


class VisitCounter:
    """In all `parts` that it is given, the frames of a visit lie in one part, or are not counted."""

    def __init__(
        self,
        labels: Labels,
        found: np.ndarray,
        visits: np.ndarray,
        batches: Sequence[Batch],
        skipped: np.ndarray,
    ) -> None:
        """`found` has each pool image's class, and `visits` a number that the frames of a visit share."""
        self._labels, self._found, self._visits = labels, found, visits
        self._batches, self._skipped = batches, skipped
        self._weights = np.zeros(len(visits))  # Of the checks.
        for batch in batches:
            rows, weights = batch.sample(labels, skipped)
            self._weights[batch.listed[rows]] = weights
        self._is_random = self._weights > 0
        for images, _ in follow_ups(batches, labels, skipped, visits):
            # Where only some of them are answered, those may have been picked.
            self._is_random[images] |= np.all((labels.pool[images] != NO_ANSWER) | skipped[images])

    def _shares(self, target: Target) -> np.ndarray:
        hits = self._is_random & target.answered
        misses = self._is_random & ~target.answered & ~target.undecided
        agreement = agreements(self._visits, self._weights * hits, hits, misses)
        return frame_shares(self._visits, target.answered, target.undecided, agreement)

    def count(self, label: int, parts: Parts) -> list[VisitCount]:
        """For each part. As with frames, no part holds more than the whole pool."""
        target = Target.of(label, self._labels)
        count = functools.partial(self._count, target, self._shares(target))
        if len(parts.names) == 1:
            return count(parts)
        (whole,) = count(parts.joined())
        return [
            each._replace(high=max(min(each.high, whole.high), each.low, each.estimate or 0))
            for each in count(parts)
        ]

    def _count(self, target: Target, shares: np.ndarray, parts: Parts) -> list[VisitCount]:
        samples = collections.defaultdict(list)
        for batch in self._batches:
            for part, sample in samples_of(target, self._labels, parts, batch, self._skipped):
                samples[part].append(sample)
        # A head or a tail that is answered in full needs no estimate, and one without checks can have none.
        sampled = {
            part: [side for side in itertools.chain(*each) if len(side.ranks) and side.undecided.any()]
            for part, each in samples.items()
        }
        is_unsampled = np.ones(len(self._visits), bool)
        for side in itertools.chain(*sampled.values()):
            is_unsampled[side.images] = False
        is_direct = is_unsampled | (self._weights > 0)  # No estimate stands for these frames.
        is_seen = target.answered & is_direct
        is_alone = among_others(self._visits, is_seen) == 0  # No other frame has met its visit.
        is_open = target.undecided & is_alone
        tally = functools.partial(parts.tally_distinct, kinds=self._visits)
        known = np.column_stack(
            [
                tally(is_seen),
                tally(is_open & is_direct),
                tally(is_open & is_unsampled & (self._found == target.label)),
                tally(target.answered),
                tally(target.answered | target.undecided),
            ]
        )
        is_covered = tally(is_open & is_unsampled) <= MOST_UNCHECKED * tally(parts.numbers >= 0)
        counts, worth, random = [], shares * is_alone, np.random.default_rng(0)
        for part, each in enumerate(itertools.starmap(Tally, known.tolist())):
            if (is_exact := each.least == each.most) or part not in samples:
                counts.append(VisitCount(each.least if is_exact else None, each.least, each.most))
                continue
            value, low, high = estimate_sum(sampled[part], worth, each, random)
            is_stated = checks_in(samples[part])[1] and round(value) and is_covered[part]
            counts.append(VisitCount(round(value) if is_stated else None, math.floor(low), math.ceil(high)))
        return counts

    def columns(self, parts: Parts) -> dict[str, list[Any]]:
        """With a row for each part and class, as `count_table` has them."""
        sizes = parts.tally_distinct(parts.numbers >= 0, self._visits).tolist()
        rows = {}
        for label in range(len(self._labels.classes)):
            found = parts.tally_distinct(self._found == label, self._visits).tolist()
            for part, count in enumerate(self.count(label, parts)):
                rows[part, label] = (sizes[part], found[part], *count)
        return {name: [rows[key][at] for key in sorted(rows)] for at, name in enumerate(_COLUMNS)}
