"""The one function that says of an image "this class" or "unknown".

pool.csv, the labeling page and every export run this code: on NumPy arrays, or on tensors with `keras.ops`.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from toor_tf.inputs.answer_words import UNKNOWN
from toor_tf.solver.vectors import Rows, chunks, map_rows

KNOWN_CUT = 0.5  # An image is known if its known_score is above this.


class Verdicts(NamedTuple):
    """What the decision function says of some images."""

    probabilities: Any  # [images, classes], given that the image is of one of the classes.
    known_score: Any

    @property
    def predicted(self) -> np.ndarray:
        """The likeliest class, also for an image that is probably of none."""
        return self.probabilities.argmax(1)

    @property
    def kept(self) -> np.ndarray:
        return self.known_score > KNOWN_CUT

    @property
    def answer(self) -> np.ndarray:
        """A class, or UNKNOWN."""
        return np.where(self.kept, self.predicted, UNKNOWN)


@dataclasses.dataclass(frozen=True)
class Projection:
    """From embeddings to features: blocks of `widths` columns side by side, each of unit length."""

    mean: np.ndarray
    matrix: np.ndarray
    offset: np.ndarray
    widths: tuple[int, ...]

    @property
    def blocks(self) -> list[slice]:
        ends = np.cumsum(self.widths).tolist()
        return [slice(end - width, end) for end, width in zip(ends, self.widths, strict=True)]

    def apply(self, embeddings: Any, ops: Any = np) -> Any:
        rows = ops.matmul(embeddings - self.mean, self.matrix) + self.offset
        parts = [rows[:, block] for block in self.blocks]
        lengths = [ops.sqrt(ops.sum(part * part, axis=1, keepdims=True) + 1e-12) for part in parts]
        return ops.concatenate([part / length for part, length in zip(parts, lengths, strict=True)], axis=1)

    def project(self, embeddings: Rows, dtype: type[np.floating] = np.float32) -> np.ndarray:
        return map_rows(self.apply, embeddings, dtype)


@dataclasses.dataclass(frozen=True)
class LinearHead:
    kernel: np.ndarray
    bias: np.ndarray

    def logits(self, features: Any, ops: Any = np) -> Any:
        return ops.matmul(features, self.kernel) + self.bias


def _softmax(logits: Any, ops: Any) -> Any:
    powers = ops.exp(logits - ops.max(logits, axis=1, keepdims=True))
    return powers / ops.sum(powers, axis=1, keepdims=True)


@dataclasses.dataclass(frozen=True)
class Decision:
    projection: Projection
    class_head: LinearHead  # Tells the classes from each other.
    known_head: LinearHead  # For each class, how far an image lies above that class's cut.

    def apply(self, embeddings: Any, ops: Any = np) -> Verdicts:
        """For one batch of float32 embeddings. `ops` is NumPy, or `keras.ops` for tensors."""
        return self.of_features(self.projection.apply(embeddings, ops), ops)

    def of_features(self, features: Any, ops: Any = np) -> Verdicts:
        logits = self.class_head.logits(features, ops)
        margins = self.known_head.logits(features, ops)
        margin = ops.sum(_softmax(8 * logits, ops) * margins, axis=1)
        return Verdicts(_softmax(logits, ops), 0.5 + 0.5 * margin / (1 + ops.abs(margin)))

    def decide(self, embeddings: Rows) -> Verdicts:
        """For any number of embeddings."""
        return Verdicts(*map(np.concatenate, zip(*map(self.apply, chunks(embeddings)), strict=True)))

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {
            f"{part}.{name}": np.asarray(value)
            for part, fields in dataclasses.asdict(self).items()
            for name, value in fields.items()
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Decision":
        """Raises KeyError if an array is missing."""
        mean, matrix, offset, widths = (
            arrays[f"projection.{field.name}"] for field in dataclasses.fields(Projection)
        )
        heads = (
            LinearHead(arrays[f"{name}.kernel"], arrays[f"{name}.bias"])
            for name in ("class_head", "known_head")
        )
        return cls(Projection(mean, matrix, offset, tuple(widths.tolist())), *heads)
