"""Lets a text teach each class, beside its labels and answers. docs/words.md explains the steps."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from toor_tf.frozen.solver.decision import LinearHead
from toor_tf.frozen.solver.nodes import Nodes

_PENALTY = 1.0
_GUESSES = 10


class WordRidge:
    """A regression on the features of the images that the large model has scored."""

    def __init__(self, features: np.ndarray) -> None:
        self._centre = features.mean(0)
        self._features = features - self._centre
        gram = self._features.T @ self._features
        self._factor = linalg.cho_factor(gram + _PENALTY * np.eye(len(gram), dtype=np.float32))

    def fit(self, scores: np.ndarray) -> LinearHead:
        """From [images, texts]."""
        kernel = linalg.cho_solve(self._factor, self._features.T @ (scores - scores.mean(0)))
        return LinearHead(kernel, scores.mean(0) - self._centre @ kernel)


class Words(NamedTuple):
    head: LinearHead  # From features to how well each class's text fits.
    given: np.ndarray  # Which classes have a text.


def word_scores(words: Words, features: np.ndarray, nodes: Nodes) -> np.ndarray:
    scores = words.head.logits(features)
    return (scores - scores.mean(0)) / (scores.std(0) + 1e-9)


def guesses(scores: np.ndarray, words: Words, nodes: Nodes) -> np.ndarray:
    guessed = np.full(len(scores), -1)
    free = np.flatnonzero(nodes.unanswered)
    for label in np.flatnonzero(words.given & ~nodes.taught):
        guessed[free[np.argsort(-scores[free, label])[:_GUESSES]]] = label
    return guessed
