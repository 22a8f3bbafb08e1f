"""Lets the frames of a visit inform each other's verdicts, through what the two heads say of each.

Every change has a limit, so a frame whose own evidence is clear keeps its verdict.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from toor_tf.frozen.solver.decision import STRANGE_SCORE, ClassCuts, Decision, Verdicts
from toor_tf.frozen.solver.vectors import one_hot

# Scores are in standard deviations of the pool.
_TEMPERATURE = 1.0  # A frame that scores this much higher weighs e times as much, as it shows more.
_PULL = 0.8  # The share of its way to the visit's mean that a frame goes. The rest keeps the frames' order.
_MOST_DOWN, _MOST_LOGIT = 1.0, 2.0
# A score rises by at most this many times its own lead over the pool's mean, so an empty frame stays out.
_ROOM, _LEAST_ROOM = 2.0, 0.5
_BY_ANSWER, _LOGIT_BY_ANSWER = 2.0, 4.0  # What an answer adds to the frames of its visit.
_AS_EMPTY = 1.0  # An answer speaks against a class only for frames that score at most this much higher.
_AGREEING = 3  # So many visits are taken to agree before any answer.


class Said(NamedTuple):
    """The labeled and answered frames of visits."""

    visits: np.ndarray
    labels: np.ndarray  # A class or UNKNOWN.
    features: np.ndarray

    @property
    def trust(self) -> float:
        """1 while the answers within each visit agree, and 0 once they differ as often as not."""
        pairs, counts = np.unique([self.visits, self.labels], axis=1, return_counts=True)
        visits = np.unique(pairs[0], return_inverse=True)[1]
        sizes, alike = np.bincount(visits, counts), np.bincount(visits, counts * (counts - 1))
        shares = alike[sizes > 1] / (sizes * (sizes - 1))[sizes > 1]
        return max(0.0, 2 * float(shares.sum() + _AGREEING) / (len(shares) + _AGREEING) - 1)


def _means(values: np.ndarray, weights: np.ndarray, visits: np.ndarray) -> np.ndarray:
    """For each frame, the weighted mean of its visit. The frames are in the order of their `visits`."""
    starts = np.flatnonzero(np.diff(visits, prepend=-1))
    means = np.add.reduceat(weights * values, starts) / np.add.reduceat(weights, starts)
    return np.repeat(means, np.diff(starts, append=len(visits)), axis=0)


def _leaning(scores: np.ndarray, visits: np.ndarray, said: Said, said_scores: np.ndarray) -> np.ndarray:
    """[frames, classes]: 1 where an answer in the frame's visit speaks for the class, and -1 against it.

    The answer unknown may only mean that its frame is empty, which says nothing of one that shows more.
    """
    numbers, rows = np.unique(said.visits, return_inverse=True)
    is_named = one_hot(said.labels, scores.shape[1])
    named, denied = (np.full((len(numbers), scores.shape[1]), fill, np.float32) for fill in (0, -np.inf))
    np.maximum.at(named, rows, is_named)
    np.maximum.at(denied, rows, np.where(is_named, -np.inf, said_scores + _AS_EMPTY))
    leaning, frames = np.zeros_like(scores), np.flatnonzero(np.isin(visits, numbers))
    rows = np.searchsorted(numbers, visits[frames])
    leaning[frames] = named[rows] - (scores[frames] <= denied[rows])
    return leaning


@dataclasses.dataclass(frozen=True)
class Pooling:
    visits: np.ndarray  # For each image the first one of its visit.
    copies: np.ndarray  # And the first one that equals it.
    trust: float = 1.0  # Scales every change.
    said: Said | None = None

    @property
    def frames(self) -> np.ndarray:
        """The images that have another frame to go by."""
        distinct = np.bincount(self.visits, self.copies == np.arange(len(self.copies)))
        is_told = np.isin(self.visits, self.said.visits if self.said else [])
        return np.flatnonzero((distinct[self.visits] > 1) | is_told)

    def applied(
        self, decision: Decision, own: Verdicts, scores: np.ndarray, logits: np.ndarray
    ) -> tuple[Verdicts, np.ndarray]:
        """The verdicts and the scores, from those that `decision` gives each image by itself.

        An image that the guard has stopped takes no part, and nor does any under the softmax detector.
        """
        frames = self.frames
        frames = frames[own.known_score[frames] != STRANGE_SCORE]
        if not (len(frames) and isinstance(decision.detector, ClassCuts)):
            return own, scores
        frames = frames[np.argsort(self.visits[frames], kind="stable")]
        visits, mine, logits = self.visits[frames], scores[frames], logits[frames]
        weights = np.exp(mine.clip(-20, 20) / _TEMPERATURE)
        room = (_ROOM * mine).clip(_LEAST_ROOM)
        gain = (_PULL * (_means(mine, weights, visits) - mine)).clip(-_MOST_DOWN, room)
        logit_gain = _PULL * (_means(logits, weights.max(1, keepdims=True), visits) - logits)
        logit_gain = logit_gain.clip(-_MOST_LOGIT, _MOST_LOGIT)
        if self.said:
            leaning = _leaning(mine, visits, self.said, decision.detector.scores(self.said.features))
            gain = np.minimum(gain + _BY_ANSWER * leaning, room + _LEAST_ROOM * (leaning > 0))
            logit_gain += _LOGIT_BY_ANSWER * leaning
        verdicts, scores = Verdicts(*map(np.copy, own)), scores.copy()
        scores[frames] += self.trust * gain
        verdicts.probabilities[frames], verdicts.known_score[frames] = decision.of_scores(
            scores[frames], logits + self.trust * logit_gain
        )
        return verdicts, scores
