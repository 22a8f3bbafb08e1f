"""The one function that says of an image "this class" or "unknown".

pool.csv, the labeling page and every export run this code: on NumPy arrays, or on tensors with `keras.ops`.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from toor_tf.frozen.solver.vectors import Rows, chunks, map_rows
from toor_tf.inputs.task import UNKNOWN

KNOWN_CUT = 0.5  # An image is known if its known_score is above this.
STRANGE_SCORE = 0.0  # The known_score of an image that is unlike the pool and the labels, and of no other.
FEATURE_TYPE = np.float16  # A pool's features are kept in this, and its verdicts are taken from those.
_SHARPNESS = 16.0
_CUT_WIDTH, _USUAL_SCORE = 0.2, 2.0  # In standard deviations of the pool's scores.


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
    widths: tuple[int, ...]

    @property
    def blocks(self) -> list[slice]:
        ends = np.cumsum(self.widths).tolist()
        return [slice(end - width, end) for end, width in zip(ends, self.widths, strict=True)]

    def apply(self, embeddings: Any, ops: Any = np) -> Any:
        rows = ops.matmul(embeddings - self.mean, self.matrix)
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


def _squashed(values: Any, ops: Any) -> Any:
    """Between -1 and 1. Unlike tanh, it still orders large values in float32."""
    return values / ops.sqrt(1 + values * values)


@dataclasses.dataclass(frozen=True)
class ClassCuts:
    """Knows an image if its score for its likeliest class passes that class's cut."""

    kernel: np.ndarray
    bias: np.ndarray
    cuts: np.ndarray

    def scores(self, features: Any, ops: Any = np) -> Any:
        """[images, classes], in standard deviations of the pool."""
        return ops.matmul(features, self.kernel) + self.bias

    def margin(self, scores: Any, logits: Any, ops: Any = np) -> Any:
        """How far the likeliest class's score lies above its cut. Where two classes tie, it has no jump."""
        return ops.sum(_softmax(_SHARPNESS * logits, ops) * (scores - self.cuts), axis=1)

    def known_score(self, scores: Any, logits: Any, ops: Any = np) -> Any:
        # The margin decides the side of 0.5. Away from the cut the best score decides the order, since it
        # ranks known images above unknown ones better than the margin does.
        side = _squashed(self.margin(scores, logits, ops) / _CUT_WIDTH, ops)
        height = _squashed(ops.max(scores, axis=1) / _USUAL_SCORE - 1, ops)
        return 0.5 + 0.25 * (side + ops.abs(side) * height)


@dataclasses.dataclass(frozen=True)
class SoftmaxScore:
    """The paper's detector, Eq. 2 and 3: the largest probability, at a temperature."""

    temperature: float

    def known_score(self, scores: Any, logits: Any, ops: Any = np) -> Any:
        return ops.max(_softmax(logits / self.temperature, ops), axis=1)


@dataclasses.dataclass(frozen=True)
class Guard:
    """Tells an image that is unlike the pool and the labels, of which the linear heads might say anything.

    It reads the embeddings, since the features have unit length however far away an image lies.
    """

    mean: np.ndarray
    scale: np.ndarray  # Balances the layers.
    prototypes: np.ndarray  # Scaled.
    radii: np.ndarray  # How far from the nearest prototype an image of each class may lie.

    def scaled(self, embeddings: Any) -> Any:
        return (embeddings - self.mean) * self.scale

    def distance(self, embeddings: Any, ops: Any = np) -> Any:
        """To the nearest prototype."""
        rows, halves = self.scaled(embeddings), (self.prototypes**2).sum(1) / 2
        closeness = ops.max(ops.matmul(rows, self.prototypes.T) - halves, axis=1)
        return ops.sqrt(ops.maximum(ops.sum(rows * rows, axis=1) - 2 * closeness, 0.0))

    def strangeness(self, distance: Any, verdicts: Verdicts, ops: Any = np) -> Any:
        """The distance in radii of the likeliest class. Above 1, an image is strange."""
        # Keras' argmax converts neither to ONNX nor to LiteRT.
        is_likeliest = verdicts.probabilities >= ops.max(verdicts.probabilities, axis=1, keepdims=True)
        return distance / ops.max(ops.where(is_likeliest, self.radii, 0.0), axis=1)

    def applied(self, distance: Any, verdicts: Verdicts, ops: Any = np) -> Verdicts:
        is_usual = self.strangeness(distance, verdicts, ops) <= 1
        return verdicts._replace(known_score=ops.where(is_usual, verdicts.known_score, STRANGE_SCORE))


@dataclasses.dataclass(frozen=True)
class Decision:
    projection: Projection
    class_head: LinearHead  # Tells the classes from each other.
    detector: ClassCuts | SoftmaxScore  # Tells them from all else.
    threshold: float = KNOWN_CUT  # The detector's score that becomes a known_score of 0.5.
    guard: Guard | None = None  # A model of an earlier release has none.

    def apply(self, embeddings: Any, ops: Any = np) -> Verdicts:
        """For one batch of float32 embeddings. `ops` is NumPy, or `keras.ops` for tensors."""
        return self.guarded(self.of_features(self.projection.apply(embeddings, ops), ops), embeddings, ops)

    def guarded(self, verdicts: Verdicts, embeddings: Any, ops: Any = np) -> Verdicts:
        guard = self.guard
        return guard.applied(guard.distance(embeddings, ops), verdicts, ops) if guard else verdicts

    def strangeness(self, verdicts: Verdicts, embeddings: np.ndarray) -> np.ndarray:
        guard = self.guard
        return guard.strangeness(guard.distance(embeddings), verdicts) if guard else np.zeros(len(embeddings))

    def of_features(self, features: Any, ops: Any = np) -> Verdicts:
        """What the two heads say, before the guard."""
        scores = self.detector.scores(features, ops) if isinstance(self.detector, ClassCuts) else None
        return self.of_scores(scores, self.class_head.logits(features, ops), ops)

    def of_scores(self, scores: Any, logits: Any, ops: Any = np) -> Verdicts:
        score = self.detector.known_score(scores, logits, ops)
        return Verdicts(_softmax(logits, ops), self.rescaled(score, ops))

    def rescaled(self, score: Any, ops: Any = np) -> Any:
        """Stretches the scores on either side of the threshold, which keeps their order."""
        if self.threshold == KNOWN_CUT:
            return score
        return centred(score, min(max(self.threshold, 1e-4), 1 - 1e-4), ops)

    def decide(self, embeddings: Rows) -> Verdicts:
        """For any number of embeddings."""
        return Verdicts(*map(np.concatenate, zip(*map(self.apply, chunks(embeddings)), strict=True)))

    def to_arrays(self) -> dict[str, np.ndarray]:
        parts = {name: part for name, part in vars(self).items() if dataclasses.is_dataclass(part)}
        return {"threshold": np.asarray(self.threshold)} | {
            f"{part}.{name}": np.asarray(value) for part in parts for name, value in vars(parts[part]).items()
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Decision":
        """Raises KeyError if an array is missing."""

        def fields(part: str, kind: type) -> list[Any]:
            return [arrays[f"{part}.{field.name}"] for field in dataclasses.fields(kind)]

        mean, matrix, widths = fields("projection", Projection)
        return cls(
            Projection(mean, matrix, tuple(widths.tolist())),
            LinearHead(*fields("class_head", LinearHead)),
            SoftmaxScore(float(arrays["detector.temperature"]))
            if "detector.temperature" in arrays
            else ClassCuts(*fields("detector", ClassCuts)),
            float(arrays["threshold"]),
            Guard(*fields("guard", Guard)) if any(name.startswith("guard.") for name in arrays) else None,
        )


def centred(scores: Any, threshold: float, ops: Any = np) -> Any:
    """Stretches float32 scores on each side of `threshold`, so that it lands on 0.5.

    The order of the scores stays, and so do 0 and 1. `ops` is NumPy, or `keras.ops` for tensors.
    """
    below = ops.minimum(scores * (KNOWN_CUT / threshold), KNOWN_CUT)
    above = KNOWN_CUT + (scores - threshold) * (KNOWN_CUT / (1 - threshold))
    just_above = float(np.nextafter(np.float32(KNOWN_CUT), np.float32(1)))
    return ops.where(scores > threshold, ops.clip(above, just_above, 1.0), below)
