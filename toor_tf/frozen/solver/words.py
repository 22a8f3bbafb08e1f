"""Lets a text teach each class, beside its labels and answers. docs/words.md explains the steps."""

import dataclasses
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from toor_tf.frozen.solver.decision import LinearHead
from toor_tf.frozen.solver.nodes import Nodes
from toor_tf.frozen.solver.vectors import in_float32
from toor_tf.frozen.solver.views import Ensemble
from toor_tf.inputs.task import NO_ANSWER

LEAST_WEIGHT = 0.1  # Words that count for less are said to be ignored.
SAMPLE_SIZE = 600  # The pool images with the lowest digests, which the large model always scores.
_NEAR_RIVALS = -0.025  # About as many images score over this as the text's class has.
_PENALTY = 1.0
# Under a text that fits, a class's images mostly rank within this share of the pool, but some rank anywhere.
_FOUND, _MISSED = 0.2, 0.15
_FITS = 2.0  # The log-odds that a text fits its class, before any label.
_INDEPENDENCE = 0.4  # Images from some sources count as the product of those two numbers, to this power.
# One person names all classes, so this share of the others' evidence counts, within these limits.
_SHARED, _MOST_SHARED = 0.3, (-10.0, 5.0)
# A text's best images stand in for labels: so many a class, less these for each source of its own labels.
_GUESSES, _GUESSES_A_SOURCE = 12, 3
_CAUTION = 8  # Their number falls with the trust to this power, since one wrong label does much harm.
_MOST_GUESSED = 0.25  # Of the pool.
_WEIGHTS = np.linspace(0, 0.8, 5)  # Those that are tried.
_USUAL_WEIGHT, _WEIGHT_SPREAD = 0.7, 0.2
_POOLING = 0.5  # What the other classes' held-out images count for in a class's weight.
_RANK_OFFSET = 20  # Images. Ranks well below it are all equally good.
_LOGIT = 3.0  # What a standard deviation of a text's scores adds to its class's logit, at a weight of 1.


class WordRidge:
    """A regression on the features of the images that the large model has scored."""

    def __init__(self, features: np.ndarray) -> None:
        features = in_float32(features)
        self._centre = features.mean(0)
        self._features = features - self._centre
        gram = self._features @ self._features.T
        self._factor = linalg.cho_factor(gram + _PENALTY * np.eye(len(gram), dtype=np.float32))

    def fit(self, scores: np.ndarray) -> LinearHead:
        kernel = self._features.T @ linalg.cho_solve(self._factor, scores - scores.mean(0))
        return LinearHead(kernel, scores.mean(0) - self._centre @ kernel)


class Words(NamedTuple):
    kernel: np.ndarray  # From features to how well each class's text fits. It is 0 for a class without one.
    shares: np.ndarray | None = None  # Of the pool, which each text seems to describe.


def described_share(scores: np.ndarray) -> float:
    """From a text's `WordScores.scores`. It is never 0, since the sample may miss a rare class."""
    return float(np.sum(scores[:SAMPLE_SIZE] > _NEAR_RIVALS) + 1) / len(scores[:SAMPLE_SIZE])


def _of_the_others(evidence: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """For [..., classes], the sum over the other classes. They err alike, so it is divided by a root."""
    evidence = evidence * counted
    return (evidence.sum(-1, keepdims=True) - evidence) / np.sqrt(max(counted.sum() - 1, 1))


def _sources(nodes: Nodes, groups: np.ndarray) -> np.ndarray:
    """A number for each node, which labels of one group and answers of one visit share."""
    sources = len(groups) + (np.arange(len(nodes.labels)) if nodes.visits is None else nodes.visits)
    sources[nodes.own] = groups
    return sources


def _distinct(chosen: np.ndarray, sources: np.ndarray, nodes: Nodes) -> np.ndarray:
    """For each class, from how many sources its `chosen` nodes come."""
    pairs = np.unique([nodes.labels[chosen], sources[chosen]], axis=1)
    return np.bincount(pairs[0], minlength=nodes.num_classes)


def _trust(scores: np.ndarray, given: np.ndarray, nodes: Nodes, sources: np.ndarray) -> np.ndarray:
    """From 0 to 1, by where the texts rank each class's images. That needs none to be held out."""
    known, targets = nodes.labels >= 0, nodes.targets[nodes.labels >= 0, 0]
    shares = nodes.ranks(scores[:, None])[known, 0] / nodes.pool_size
    ratios = np.log(_MISSED + (1 - _MISSED) * np.exp(-shares / _FOUND) / _FOUND)
    counts = targets.sum(0)
    worth = (_distinct(known, sources, nodes) * counts) ** _INDEPENDENCE / counts.clip(1)  # Of one image.
    fits = worth[:, None] * (targets.T @ ratios)  # [classes, texts]: the log-odds that the images add.
    own = fits.diagonal()
    evidence = own - (fits.max(1, where=given, initial=-np.inf) - own).clip(0)  # Another text may fit better.
    odds = _FITS + evidence + _SHARED * _of_the_others(evidence, given).clip(*_MOST_SHARED)
    return given * np.where(counts, np.tanh(odds / 2).clip(0), 1)


def _guesses(scores: np.ndarray, wanted: np.ndarray, nodes: Nodes) -> np.ndarray:
    """Each class takes as many nodes as are `wanted`, first of those that no other text fits better."""
    guesses, best = np.full(len(scores), NO_ANSWER), np.where(wanted > 0, scores, -np.inf).argmax(1)
    most = max(int(_MOST_GUESSED * nodes.unanswered.sum() / nodes.num_classes), 1)
    for label in np.flatnonzero(wanted):
        free = np.flatnonzero(nodes.unanswered & (guesses == NO_ANSWER))
        order = np.lexsort((-scores[free, label], best[free] != label))
        guesses[free[order[: min(wanted[label], most)]]] = label
    return guesses


def _log_likelihood(scores: np.ndarray, nodes: Nodes) -> np.ndarray:
    """For each class, of the held-out images' ranks.

    Labels should rank high. Answers were chosen by their rank, so they count only by their yes or no there,
    for a class that may end at any rank.
    """
    ranks = nodes.out_of_fold(nodes.ranks(nodes.as_if_unanswered(scores)))
    own, answered, truth = nodes.own & nodes.held_out, nodes.answered & (nodes.fold >= 0), nodes.targets[:, 0]
    ends = np.geomspace(2, nodes.pool_size + 2, 12)[:, None, None]
    chances = 0.005 + 0.9 / (1 + ((ranks[answered] + 2) / ends) ** 2)
    by_answers = special.logsumexp(np.log(np.where(truth[answered], chances, 1 - chances)).sum(1), axis=0)
    return by_answers - (np.log(ranks[own] + _RANK_OFFSET) * truth[own]).sum(0)


@dataclasses.dataclass(frozen=True)
class NodeWords:
    """What the texts say of the nodes."""

    head: LinearHead
    scores: np.ndarray  # [nodes, classes], in standard deviations of the pool.
    trust: np.ndarray  # For each class, how sure it is that its text means it.
    guesses: np.ndarray  # For each node NO_ANSWER, or the class for which it stands in as a label.
    shares: np.ndarray | None  # Those of `Words`, with 0 for a text that is not trusted.

    @classmethod
    def of(cls, words: Words, features: np.ndarray, nodes: Nodes, groups: np.ndarray) -> "NodeWords":
        """`groups` numbers the user's own labeled images, so that near copies count once."""
        raw, counts = features @ words.kernel, (nodes.stands_for + nodes.answered).astype(np.float32)
        mean = np.average(raw, 0, counts)
        spread = np.sqrt(np.average((raw - mean) ** 2, 0, counts)) + 1e-9
        scores, sources = (raw - mean) / spread, _sources(nodes, groups)
        trust = _trust(scores, np.count_nonzero(words.kernel, axis=0) > 0, nodes, sources)

        lacking = _GUESSES - _GUESSES_A_SOURCE * _distinct(nodes.own & (nodes.labels >= 0), sources, nodes)
        guesses = _guesses(scores, np.round(trust**_CAUTION * lacking.clip(0)).astype(int), nodes)
        shares = None if words.shares is None else words.shares * (trust >= LEAST_WEIGHT)
        return cls(LinearHead(words.kernel / spread, -mean / spread), scores, trust, guesses, shares)

    def mixed(self, scores: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """With the `scores` from the labels, [nodes, label sets, classes]."""
        return ((1 - weights) * scores + weights * self.scores[:, None]).astype(np.float32)

    def weights(self, scores: np.ndarray, nodes: Nodes) -> np.ndarray:
        """For each class, the share of the mix that goes to its text."""
        fits = np.array([_log_likelihood(self.mixed(scores, weight), nodes) for weight in _WEIGHTS])
        fits += _POOLING * _of_the_others(fits, self.trust)
        prior = -(((_WEIGHTS - _USUAL_WEIGHT) / _WEIGHT_SPREAD) ** 2) / 2
        return self.trust * (_WEIGHTS @ special.softmax(fits + prior[:, None], axis=0))

    def added_to(self, ensemble: Ensemble, weights: np.ndarray) -> Ensemble:
        """The texts also tell the classes from each other."""
        factors, head = (_LOGIT * weights).astype(np.float32), ensemble.head
        return ensemble._replace(
            head=LinearHead(head.kernel + factors * self.head.kernel, head.bias + factors * self.head.bias),
            node_logits=ensemble.node_logits + factors * self.scores,
        )
