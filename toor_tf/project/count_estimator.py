"""Estimates from checks how many pool images each class has, by post-stratification on the model's ranking.

A class's head is the images that the model had found when the checks were drawn, and its tail is all others.
Each is cut into strata with equally many checks. Each stratum's share is a weighted mean of its checks, with
a beta posterior at their effective sample size. Sums of posterior draws give the intervals.
"""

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


class TargetSample(NamedTuple):
    """What is known of one target, in one batch or in a part of it."""

    ranks: np.ndarray  # For each check: its image's place among the images that could be drawn.
    hits: np.ndarray  # For each check: whether it was answered with the target.
    skipped: np.ndarray  # For each check: whether it leaves that open.
    weights: np.ndarray  # For each check: one over its inclusion probability.
    found: int  # How many of those images the model gives to the target. They rank first.
    answered: np.ndarray  # For each of those images by rank: whether anyone has answered it with the target,
    undecided: np.ndarray  # and whether it may yet be of it.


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


def _certain(count: int) -> _Total:
    return _Total(count, np.full(_DRAWS, float(count)), np.full(_DRAWS, float(count)))


def _total(
    size: int,
    ranks: np.ndarray,
    hits: np.ndarray,
    skipped: np.ndarray,
    weights: np.ndarray,
    random: np.random.Generator,
) -> _Total:
    """The hits among `size` ranked images. Skipped checks count against each bound in turn."""
    value, lows, highs = 0.0, np.zeros(_DRAWS), np.zeros(_DRAWS)
    if not len(ranks):
        return _Total(value, lows, highs + size)
    strata = np.array_split(np.argsort(ranks), np.clip(len(ranks) // _CHECKS_PER_STRATUM, 1, _MOST_STRATA))
    cuts = [(ranks[one[-1]] + ranks[other[0]] + 1) // 2 for one, other in itertools.pairwise(strata)]
    prior_checks = _PRIOR_CHECKS + (1 - _PRIOR_CHECKS) * np.exp(-(len(ranks) - 1) / _FEW_CHECKS)
    for rows, width in zip(strata, np.diff([0, *cuts, size]), strict=True):
        weight, hit, skip = weights[rows], hits[rows], skipped[rows]
        effective = weight.sum() ** 2 / (weight**2).sum()
        prior, unseen = prior_checks * np.sqrt(width / size), width - len(rows)
        for draws, counted, for_hit in ((lows, hit, 0), (highs, hit | skip, 1)):
            share = np.average(counted, weights=weight)
            shapes = (effective * share + prior * for_hit, effective * (1 - share) + prior * (1 - for_hit))
            alpha, beta = np.maximum(shapes, _LEAST_SHAPE)
            shares = random.beta(alpha, beta, _DRAWS)
            draws += counted.sum() + random.binomial(unseen, shares)
        if not skip.all():
            value += hit.sum() + (unseen + skip.sum()) * np.average(hit[~skip], weights=weight[~skip])
    return _Total(value, lows, highs)


def _side(samples: Sequence[TargetSample], random: np.random.Generator, *, is_head: bool) -> _Total:
    """The hits in the heads or in the tails. One that is answered in full is thereby counted exactly."""
    total, least, undecided = _certain(0), 0, 0
    for each in samples:
        start, end = (0, each.found) if is_head else (each.found, len(each.answered))
        rows = (start <= each.ranks) & (each.ranks < end)
        answered, left = int(each.answered[start:end].sum()), int(each.undecided[start:end].sum())
        checks = (each.ranks[rows] - start, each.hits[rows], each.skipped[rows], each.weights[rows])
        total = total.plus(_total(end - start, *checks, random) if left else _certain(answered))
        least, undecided = least + answered, undecided + left
    return total.within(least, least + undecided)


def _is_head_met(sample: TargetSample) -> bool:
    is_checked = ((sample.ranks < sample.found) & ~sample.skipped).any()
    return bool(is_checked or not sample.undecided[: sample.found].any())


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
    head = _side(samples, random, is_head=True).plus(_certain(answered))
    tail = _side(samples, random, is_head=False)
    count, precision, recall = _estimate(*head.plus(tail)), None, None
    if (claimed := answered + sum(sample.found for sample in samples)) and all(map(_is_head_met, samples)):
        precision = _estimate(head.value / claimed, head.lows / claimed, head.highs / claimed)
    if count.value:
        recall = _estimate(
            head.value / count.value,
            head.lows / np.maximum(head.lows + tail.highs, 1),
            head.highs / np.maximum(head.highs + tail.lows, 1),
        )
    checked = sum(int(sample.hits.sum()) for sample in samples)
    return TargetEstimate(count, _estimate(*head), _estimate(*tail), precision, recall, checked)
