"""What is known of each node: of the pool's sample, the labeled images and the answered ones.

Cross-validation solves with several *label sets* at once: all labels, and then the labels without each fold.
Scores therefore have the shape [nodes, label sets, classes].
"""

import dataclasses
import functools

import numpy as np

from toor_tf.inputs.task import NO_ANSWER

FEWEST_RANKED = 20  # With fewer unanswered images than this, their ranking says nothing.


@dataclasses.dataclass(frozen=True)
class Nodes:
    labels: np.ndarray  # A class, NO_ANSWER or UNKNOWN.
    own: np.ndarray  # Which are the user's own labeled images, and not pool images.
    num_classes: int
    fold: np.ndarray  # The fold in which each is held out, or a negative number.
    stands_for: np.ndarray  # How many unanswered pool images.
    visits: np.ndarray | None = None  # A number for each, if the pool has visits.
    in_scenes: bool = False  # Whether the subjects are small, so that near twins may share only a backdrop.
    guessed: np.ndarray | None = None  # The class that words give an unanswered node, or else NO_ANSWER.
    described: np.ndarray | None = None  # The share of the pool that each class's words seem to fit, or 0.

    @property
    def teaching(self) -> np.ndarray:
        """The labels, with the guesses."""
        return self.labels if self.guessed is None else np.where(self.guessed >= 0, self.guessed, self.labels)

    @property
    def unanswered(self) -> np.ndarray:
        return self.stands_for > 0

    @property
    def held_out(self) -> np.ndarray:
        """Which nodes have a class, and a label set that lacks it."""
        return (self.fold >= 0) & (self.labels >= 0)

    @property
    def taught(self) -> np.ndarray:
        """Which classes have a label, an answer or a guess."""
        return np.isin(np.arange(self.num_classes), self.teaching)

    @functools.cached_property
    def label_sets(self) -> np.ndarray:
        """[nodes, label sets]."""
        hidden = self.fold[:, None] == np.arange(self.fold.max(initial=-1) + 1)
        return np.column_stack([self.teaching, np.where(hidden, NO_ANSWER, self.teaching[:, None])])

    @functools.cached_property
    def targets(self) -> np.ndarray:
        """[nodes, label sets, classes]: 1 for a node's class, if the label set has it."""
        return (self.label_sets[..., None] == np.arange(self.num_classes)).astype(np.float32)

    def with_own_again(self) -> "Nodes":
        """With the user's labeled images a second time, after all others."""
        rows = np.append(np.arange(len(self.labels)), np.flatnonzero(self.own))
        known = self.labels[rows], self.own[rows], self.num_classes, self.fold[rows], self.stands_for[rows]
        return Nodes(*known, guessed=None if self.guessed is None else self.guessed[rows])

    @property
    def own_label_set(self) -> np.ndarray:
        """For each node the label set that lacks its label, if it can be held out, and else the first."""
        return self.fold.clip(-1) + 1

    def out_of_fold(self, results: np.ndarray) -> np.ndarray:
        """From [nodes, label sets, ...], each node's entry without its own label, if it can be held out."""
        return results[np.arange(len(self.fold)), self.own_label_set]

    def standardize(self, scores: np.ndarray) -> np.ndarray:
        """Each label set's scores, by their mean and deviation in the pool. It changes and returns them."""
        weights = self.stands_for if self.unanswered.sum() >= FEWEST_RANKED else np.ones(len(scores))
        weights = (weights / weights.sum()).astype(np.float32)
        scores -= np.tensordot(weights, scores, 1).mean(1, keepdims=True)
        variance = weights @ np.einsum("nsc,nsc->ns", scores, scores) / scores.shape[2]
        scores /= np.sqrt(variance + 1e-18)[:, None]
        return scores

    @property
    def answered(self) -> np.ndarray:
        return ~self.own & (self.labels != NO_ANSWER)

    @property
    def pool_size(self) -> float:
        return max(float(self.stands_for.sum() + self.answered.sum()), 1.0)

    def as_if_unanswered(self, scores: np.ndarray) -> np.ndarray:
        """Gives each answered image its held-out score in every label set.

        People answer the images near the cuts. With their own scores these would leave a gap there, into
        which new images still fall.
        """
        if not self.answered.any():
            return scores
        return np.where(self.answered[:, None, None], self.out_of_fold(scores)[:, None], scores)

    def ranks(self, scores: np.ndarray) -> np.ndarray:
        """For each score, how many pool images score higher for its class and label set."""
        counts, ranks = (self.stands_for + self.answered).astype(np.float32), np.empty_like(scores)
        for number in range(scores.shape[1]):  # One label set at a time takes less memory.
            columns = np.ascontiguousarray(scores[:, number].T)
            order = np.argsort(-columns, axis=1)
            weights, ranked = counts[order], np.empty_like(columns)
            np.put_along_axis(ranked, order, weights.cumsum(1) - weights / 2, 1)
            ranks[:, number] = ranked.T
        return ranks
