"""Estimates from checks how many pool images each class has, by post-stratification on the model's ranking.

A class's head is the images that the model had found when the checks were drawn, and its tail is all others.
Each is cut into strata with equally many checks. Each stratum's share is a weighted mean of its checks, with
a beta posterior at their effective sample size. Sums of posterior draws give the intervals.
"""

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_CHECKS_PER_STRATUM = 12  # Fewer follow the ranking more closely, but leave each share to chance.
_MOST_STRATA = 24  # In a head or a tail. More only take longer.
_DRAWS = 2000
_TAILS = (0.025, 0.975)
# Checks imagined against each bound, shared among the strata by size. As in a Clopper-Pearson interval,
# they keep it open where all checks agree.
_PRIOR_CHECKS = 0.15
# Where there are only a few checks, a whole one is imagined, which makes the interval Clopper and Pearson's.
# Its weight fades over about this many checks.
_FEW_CHECKS = 8
_LEAST_SHAPE = 1e-6  # A beta distribution needs positive parameters.


class Estimate(NamedTuple):
    """With its 95% interval."""

    value: float
    low: float
    high: float


class TargetEstimate(NamedTuple):
    size: Estimate  # In images, like the next two, which are its parts.
    head: Estimate
    tail: Estimate
    precision: Estimate | None  # None where the model found nothing, or no check met what it found.
    recall: Estimate | None  # None where no image of the target was seen.
    checked: int  # The checks that were answered with this target.


class Stretch(NamedTuple):
    """Some images that could be drawn, in the order of a target's ranking, and what is known of them."""

    images: np.ndarray  # Their numbers in the pool.
    answered: np.ndarray  # For each image: whether anyone has answered it with the target,
    undecided: np.ndarray  # and whether it may yet be of it.
    ranks: np.ndarray  # For each check: its image's place in `images`.
    hits: np.ndarray  # For each check: whether it was answered with the target.
    skipped: np.ndarray  # For each check: whether it leaves that open.
    weights: np.ndarray  # For each check: one over its inclusion probability.


class TargetSample(NamedTuple):
    """Of one target, in one batch or in a part of it."""

    head: Stretch
    tail: Stretch


class Tally(NamedTuple):
    """What is known of a sum without any estimate."""

    seen: int  # By the checks, or apart from them.
    possible: int  # This many more may lie where no check can tell,
    guessed: int  # and the model has found this many of those.
    least: int  # By all answers, however they were chosen.
    most: int


class _Total(NamedTuple):
    value: float
    lows: np.ndarray  # Posterior draws for the lower bound.
    highs: np.ndarray

    def plus(self, other: "_Total") -> "_Total":
        return _Total(self.value + other.value, self.lows + other.lows, self.highs + other.highs)

    def within(self, least: int, most: int) -> "_Total":
        """Where answers have overtaken the estimate, the interval keeps its reach beyond them."""
        lows, highs = self.lows - max(0, self.value - most), self.highs + max(0, least - self.value)
        return _Total(min(max(self.value, least), most), lows.clip(least, most), highs.clip(least, most))


def _certain(count: int, possible: int = 0) -> _Total:
    """The upper bound allows for `possible` more."""
    return _Total(count, np.full(_DRAWS, float(count)), np.full(_DRAWS, float(count + possible)))


def _unseen(stretch: Stretch, worth: np.ndarray, random: np.random.Generator) -> _Total:
    """What the stretch's unchecked images add. A skipped check counts against each bound in turn.

    `worth` is [3, images]: what each adds if it is a hit, for the estimate and for the two bounds.
    """
    value, lows, highs = 0.0, np.zeros(_DRAWS), np.zeros(_DRAWS)
    ranks, size = stretch.ranks, len(stretch.images)
    strata = np.array_split(np.argsort(ranks), np.clip(len(ranks) // _CHECKS_PER_STRATUM, 1, _MOST_STRATA))
    cuts = [(ranks[one[-1]] + ranks[other[0]] + 1) // 2 for one, other in itertools.pairwise(strata)]
    prior_checks = _PRIOR_CHECKS + (1 - _PRIOR_CHECKS) * np.exp(-(len(ranks) - 1) / _FEW_CHECKS)
    for rows, (start, end) in zip(strata, itertools.pairwise([0, *cuts, size]), strict=True):
        weight, hit, skip = stretch.weights[rows], stretch.hits[rows], stretch.skipped[rows]
        likely, least, most = worth[:, ranks[rows]]
        prior, unseen = prior_checks * np.sqrt((end - start) / size), end - start - len(rows)
        votes = np.append(weight * weight.sum() / (weight**2).sum(), prior)
        bounds = (
            (lows, np.append(least * hit, 0)),
            (highs, np.append(most * (hit | skip), worth[2, start:end].mean())),
        )
        for draws, added in bounds:
            # Hits of unequal worth stand for fewer of this one worth, with the same mean and variance.
            unit = votes @ added**2 / (votes @ added) if added.any() else 1.0
            alpha = votes @ added / unit
            shares = random.beta(max(alpha, _LEAST_SHAPE), max(votes.sum() - alpha, _LEAST_SHAPE), _DRAWS)
            draws += unit * random.binomial(unseen, shares)
        if not skip.all():
            value += (unseen + skip.sum()) * np.average((likely * hit)[~skip], weights=weight[~skip])
    return _Total(value, lows, highs)


def _images_in(stretch: Stretch, random: np.random.Generator) -> _Total:
    """One that is answered in full is thereby counted exactly."""
    if not stretch.undecided.any():
        return _certain(int(stretch.answered.sum()))
    if not len(stretch.ranks):
        return _certain(0, len(stretch.images))
    seen = _certain(int(stretch.hits.sum()), int((stretch.skipped & ~stretch.hits).sum()))
    return seen.plus(_unseen(stretch, np.broadcast_to(1.0, (3, len(stretch.images))), random))


def _side(stretches: Sequence[Stretch], random: np.random.Generator) -> _Total:
    """The hits in the heads or in the tails."""
    total = functools.reduce(_Total.plus, (_images_in(each, random) for each in stretches))
    least = sum(int(each.answered.sum()) for each in stretches)
    return total.within(least, least + sum(int(each.undecided.sum()) for each in stretches))


def _is_met(head: Stretch) -> bool:
    return bool(not head.skipped.all() or not head.undecided.any())


def _estimate(value: float, lows: np.ndarray, highs: np.ndarray) -> Estimate:
    low, high = np.quantile(lows, _TAILS[0]), np.quantile(highs, _TAILS[1])
    return Estimate(float(value), float(min(low, value)), float(max(high, value)))


def estimate_target(
    samples: Sequence[TargetSample], answered: int, random: np.random.Generator
) -> TargetEstimate:
    """The target's size, with the precision and the recall of the models that made the rankings.

    The samples are of different images and were drawn apart, so their draws add up. `answered` further
    images are known to be of the target.
    """
    heads, tails = zip(*samples, strict=True)
    head, tail = _side(heads, random).plus(_certain(answered)), _side(tails, random)
    count, precision, recall = _estimate(*head.plus(tail)), None, None
    if (claimed := answered + sum(len(each.images) for each in heads)) and all(map(_is_met, heads)):
        precision = _estimate(head.value / claimed, head.lows / claimed, head.highs / claimed)
    if count.value:
        recall = _estimate(
            head.value / count.value,
            head.lows / np.maximum(head.lows + tail.highs, 1),
            head.highs / np.maximum(head.highs + tail.lows, 1),
        )
    checked = sum(int(each.hits.sum()) for each in (*heads, *tails))
    return TargetEstimate(count, _estimate(*head), _estimate(*tail), precision, recall, checked)


def estimate_sum(
    stretches: Sequence[Stretch], worth: np.ndarray, tally: Tally, random: np.random.Generator
) -> Estimate:
    """What has been seen, and the `worth` of the hits among the stretches' unchecked images.

    `worth` is [3, pool images]: what each adds if it is a hit, for the estimate and for the two bounds.
    """
    total = _certain(tally.seen, tally.possible)._replace(value=tally.seen + tally.guessed)
    for stretch in stretches:
        total = total.plus(_unseen(stretch, worth[:, stretch.images], random))
    return _estimate(*total.within(tally.least, tally.most))
