"""The images that the solver works on: the pool's sample, the labeled images, and the answered ones."""

import dataclasses

import numpy as np

from toor_tf.inputs.answer_words import NO_ANSWER


@dataclasses.dataclass(frozen=True)
class Nodes:
    labels: np.ndarray  # A class, NO_ANSWER or UNKNOWN.
    own: np.ndarray  # Which are the user's own labeled images, and not pool images.
    num_classes: int
    fold: np.ndarray  # The fold in which each is held out, or a negative number.
    stands_for: np.ndarray  # How many unanswered pool images.

    @property
    def unanswered(self) -> np.ndarray:
        return (self.labels == NO_ANSWER) & ~self.own

    def label_sets(self) -> list[np.ndarray]:
        """All labels, and then the labels without each fold. Results for each come in this order."""
        folds = range(self.fold.max(initial=-1) + 1)
        return [self.labels, *(np.where(self.fold == fold, NO_ANSWER, self.labels) for fold in folds)]

    def out_of_fold(self, results: np.ndarray) -> np.ndarray:
        """From [label sets, nodes, ...], each node's row without its own label, if it can be held out."""
        return results[self.fold.clip(-1) + 1, np.arange(len(self.fold))]
