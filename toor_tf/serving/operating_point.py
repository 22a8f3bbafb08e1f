"""From --keep_known to a cut on known_score, and whether the evidence supports it."""

import dataclasses
import functools
import logging
import math
from collections.abc import Iterable, Sequence

import numpy as np
from scipy.optimize import brentq

from toor_tf.errors import ToorError
from toor_tf.serving.evidence import CHECKS, Evidence, Share

_LOG = logging.getLogger(__name__)
LOWEST_CUT = float(np.float32(1e-30))  # Above 0, which is the score of an image that is unlike the pool.
_RISK = 0.05  # That a supported cut keeps less than was asked for.
_HIGH = 0.9  # Who asks for this share or more wants to miss less, so the cut is never above the model's own.
_LAST_ESTIMATE = 0.95  # Beyond this share no estimate holds, and the cut falls evenly to the lowest.
_MOST_TIMES = 1e4  # A sample that would have to grow by more than this is of no help.


@dataclasses.dataclass(frozen=True)
class OperatingPoint:
    keep_known: float
    cut: float
    default_cut: float  # The model's own.
    supported: bool  # Whether the evidence shows, with 95% confidence, that the cut keeps that share.
    evidence: str | None  # Such as "150 checks".
    note: str  # The same in words, with what it would take if the share is not supported.


def known_images_needed(share: float) -> int:
    """The fewest randomly met known images that, if all of them are kept, support a share below 1."""
    return math.ceil(math.log(_RISK) / math.log(share) - 1e-9)


def check_share(keep_known: float) -> None:
    if not 0 < keep_known <= 1:
        raise ToorError(f"--keep_known={keep_known} is out of range: it must be above 0 and at most 1.")


def _just_below(scores: float | np.ndarray) -> np.ndarray:
    """A cut that keeps the image with this score, whether a program compares by > or by >=."""
    return np.maximum(np.nextafter(np.asarray(scores, np.float32), np.float32(-1)), LOWEST_CUT)


def _percent(share: float) -> str:
    return f"{100 * share:.10g}%"


@dataclasses.dataclass(frozen=True, eq=False)
class OperatingPoints:
    """A model's cut for each share of known images to keep. A higher share never has a higher cut.

    Attributes:
        default_cut: The model's own.
        percentiles: Its estimate of the known images' scores, for where the evidence ends. It may be empty.
        evidence: None if there is none.
        takes_checks: Whether checks can be evidence. A network that has learnt them knows them by heart.
    """

    default_cut: float
    percentiles: Sequence[float]
    evidence: Evidence | None = None
    takes_checks: bool = True

    @functools.cached_property
    def _candidates(self) -> np.ndarray:
        """The cuts at which the evidence changes, rising."""
        if not self.evidence:
            return np.zeros(0)
        may_be_known = self.evidence.members(None) | self.evidence.undecided(None)
        scores = self.evidence.known_score[may_be_known]
        return np.unique(_just_below(scores[scores > LOWEST_CUT]))

    @functools.cached_property
    def _shown(self) -> np.ndarray:
        """The share that each candidate is shown to keep.

        A cut counts only if all lower ones pass too. So the search among them needs no correction.
        """
        if not self.evidence:
            return np.zeros(0)
        return np.minimum.accumulate(self.evidence.recall(None, self._candidates).low(_RISK))

    @property
    def most_supported(self) -> float:
        return float(self._shown.max(initial=0))

    def at(self, keep_known: float) -> OperatingPoint:
        """The highest cut that is shown to keep this share. If none is, a guess below all that are shown."""
        check_share(keep_known)
        passing = self._candidates[self._shown >= keep_known]
        cut = passing[-1] if len(passing) else self._candidates.min(initial=self._guess(keep_known))
        if keep_known >= _HIGH:
            cut = min(cut, self.default_cut)
        basis = str(self.evidence) if self.evidence else None
        if len(passing):
            note = f"{basis} show, with 95% confidence, that it keeps {_percent(keep_known)} of known images."
        else:
            note = f"The cut is a guess, and no guarantee: {self._shortfall(basis)}. {self._cure(keep_known)}"
        return OperatingPoint(keep_known, float(cut), self.default_cut, bool(len(passing)), basis, note)

    def announced(self, keep_known: float) -> OperatingPoint:
        """The same, with a warning if it is not supported."""
        point = self.at(keep_known)
        line = f"--keep_known={keep_known} cuts known_score at {point.cut:.4f}. {point.note}"
        if not point.supported and keep_known < 1:
            line += " After more checks, train again." if self.takes_checks else ""
            line += " To go by other test images, give them to export as --test."
        _LOG.log(logging.INFO if point.supported else logging.WARNING, "%s", line)
        return point

    def _guess(self, share: float) -> float:
        if share > _LAST_ESTIMATE:
            last = max(min(self._guess(_LAST_ESTIMATE), self.default_cut), LOWEST_CUT)
            return float(np.float32(np.interp(share, [_LAST_ESTIMATE, 1], [last, LOWEST_CUT])))
        if not len(self.percentiles):
            return self.default_cut
        return float(_just_below(self.percentiles[int(round(100 * (1 - share), 6))]))

    def _shortfall(self, basis: str | None) -> str:
        if basis:
            return f"{basis} support at most {math.floor(1000 * self.most_supported) / 10:g}%"
        return f"the model has no {'checks or ' if self.takes_checks else ''}test images to go by"

    def _cure(self, share: float) -> str:
        if share == 1:
            return "No number of checks or test images can support 100%."
        goal, least = _percent(share), f"{known_images_needed(share):,}"
        if not self.evidence or not self.most_supported:
            checks = f"{least} checks that meet a known image, or " if self.takes_checks else ""
            return f"To support {goal} takes at least {checks}{least} test images of the classes."
        if (times := _growth_needed(self.evidence.recall(None, self._candidates[:1]), share)) is None:
            return f"More of them would not support {goal}: too many are unlike the pool, or were skipped."
        if self.evidence.kind == CHECKS:
            needed, instead = math.ceil(times * self.evidence.size), f"{least} test images of the classes"
            if needed > self.evidence.weights.sum():
                return f"{goal} would take about {needed:,} checks, more than the pool holds, or {instead}."
            return f"About {needed:,} checks in all would support {goal}, or {instead}."
        met = int(self.evidence.members(None).sum())
        needed = math.ceil(times * met - 1e-6)
        return f"{needed:,} {self.evidence.kind} of the classes, in place of {met:,}, would support {goal}."


def _growth_needed(kept: Share, share: float) -> float | None:
    """How many times as large a sample must be for the bound at its one cut to reach `share`."""

    def surplus(times: float) -> float:
        return float(kept.low(_RISK, times)[0]) - share

    return brentq(surplus, 1, _MOST_TIMES) if surplus(_MOST_TIMES) > 0 else None


def strongest(samples: Iterable[Evidence | None]) -> Evidence | None:
    """The one that supports the highest share. They are of different populations, so they are not pooled."""
    given = filter(None, samples)
    return max(given, key=lambda each: OperatingPoints(0.5, (), each).most_supported, default=None)
