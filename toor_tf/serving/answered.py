"""A run's pool images by their pixels, with what a person said about them."""

import dataclasses
from collections.abc import Mapping
from typing import Self

import numpy as np

from toor_tf.inputs.answer_words import NO_ANSWER


@dataclasses.dataclass(frozen=True, eq=False)
class Answered:
    """The pixel digest of each distinct pool image, in ascending order, and a person's answer for it.

    An answer is a class's number, `UNKNOWN`, or `NO_ANSWER` for an image that nobody was asked about.
    Exact copies have one digest, so they share an answer wherever they lie and whatever they are called.
    """

    digests: np.ndarray = dataclasses.field(default_factory=lambda: np.empty(0, np.uint64))
    answers: np.ndarray = dataclasses.field(default_factory=lambda: np.empty(0, np.int32))

    @classmethod
    def of(cls, pool_digests: np.ndarray, answers: np.ndarray | None) -> Self:
        """From a digest and an answer for each pool image. `answers` may be None if there are none."""
        digests = np.asarray(pool_digests, np.uint64)
        said = np.full(len(digests), NO_ANSWER) if answers is None else np.asarray(answers)
        answered_first = np.argsort(said == NO_ANSWER, kind="stable")
        distinct, first = np.unique(digests[answered_first], return_index=True)
        return cls(distinct, said[answered_first][first].astype(np.int32))

    def in_pool(self, digests: np.ndarray) -> np.ndarray:
        """Whether each of these images was in the run's pool."""
        if not len(self.digests):
            return np.zeros(len(digests), bool)
        return self.digests[self._places(digests)] == digests

    def answers_for(self, digests: np.ndarray) -> np.ndarray:
        """The person's answer for each of these images, or `NO_ANSWER`."""
        if not len(self.digests):
            return np.full(len(digests), NO_ANSWER)
        return np.where(self.in_pool(digests), self.answers[self._places(digests)], NO_ANSWER)

    def _places(self, digests: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.digests, digests).clip(max=len(self.digests) - 1)

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {"pool_digests": self.digests, "pool_answers": self.answers}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        return cls(arrays["pool_digests"], arrays["pool_answers"])
