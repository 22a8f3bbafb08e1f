"""What `TrainedClassifier.predict` gives for one image."""

from typing import Any, NamedTuple, Self

import numpy as np


class _Fields(NamedTuple):
    image: str
    class_name: str
    confidence: float
    known_score: float
    probabilities: np.ndarray


class Prediction(_Fields):
    """A named tuple of five fields, with `answer` as a further attribute that unpacking leaves out.

    Attributes:
        image: The image's name, or an array's index as text.
        class_name: The likeliest class. It is the same as `answer` if `unknown` was asked for.
        confidence: The probability of the likeliest class.
        known_score: From 0 to 1, how much the image is like those of the model's classes.
        probabilities: One for each class.
        answer: A class or "unknown": what a person said of this very image, or else the model's verdict.
    """

    answer: str

    def __new__(cls, *fields: Any, answer: str | None = None, **named: Any) -> Self:
        prediction = super().__new__(cls, *fields, **named)
        prediction.answer = prediction.class_name if answer is None else answer
        return prediction

    @classmethod
    def _make(cls, fields: Any) -> Self:  # type: ignore[override]
        return cls(*fields)

    def _replace(self, **changes: Any) -> Self:
        return type(self)(**self._asdict() | {"answer": self.answer} | changes)

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, answer={self.answer!r})"
