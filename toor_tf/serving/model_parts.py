"""What a run keeps so that it can be exported, beside its settings and any checkpoints."""

import dataclasses
import hashlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from toor_tf.frozen.solver.decision import Decision, Verdicts
from toor_tf.frozen.solver.solution import Solution
from toor_tf.frozen.solver.vectors import Rows
from toor_tf.inputs.task import NO_ANSWER, TrainingData
from toor_tf.serving.description import likely_percentiles
from toor_tf.storage.formats import open_arrays, write_arrays
from toor_tf.storage.pool_table import PoolTable

MODEL_PARTS, POOL_FINDINGS = "model.npz", "findings.npz"
MODEL_VERSION = 2  # Of MODEL_PARTS. Version 1 has no guard, and a release that reads only that would skip it.


def _under(prefix: str, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name.removeprefix(prefix): arrays[name] for name in arrays if name.startswith(prefix)}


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


@dataclasses.dataclass(frozen=True, eq=False)
class PoolVisits:
    """The verdicts of pool.csv for the frames of visits, which the decision function alone does not give."""

    digests: np.ndarray = dataclasses.field(default_factory=lambda: np.empty(0, np.uint64))  # Ascending.
    probabilities: np.ndarray = dataclasses.field(default_factory=lambda: np.empty(0, np.float32))
    known_score: np.ndarray = dataclasses.field(default_factory=lambda: np.empty(0, np.float32))
    trust: float = 1.0  # That of `Pooling`, for new visits.

    @classmethod
    def of(cls, pool_digests: np.ndarray, solution: Solution) -> Self:
        frames = solution.pooling.frames
        digests, first = np.unique(pool_digests[frames], return_index=True)
        probabilities, known_score = (each[frames[first]] for each in solution.pool)
        return cls(digests, probabilities, known_score, solution.pooling.trust)

    def lay_over(self, verdicts: Verdicts, digests: np.ndarray) -> None:
        """Changes the verdicts of those images that it has."""
        if len(self.digests):
            places = np.searchsorted(self.digests, digests).clip(max=len(self.digests) - 1)
            known = self.digests[places] == digests
            verdicts.probabilities[known] = self.probabilities[places[known]]
            verdicts.known_score[known] = self.known_score[places[known]]

    def to_arrays(self) -> dict[str, np.ndarray]:
        arrays = {f"visits/{name}": np.asarray(values) for name, values in vars(self).items()}
        return arrays if len(self.digests) else {}


@dataclasses.dataclass(frozen=True, eq=False)
class ModelParts:
    """A model of the transfer recipe, without the pretrained encoder's own weights.

    Attributes:
        decision: What turns the encoder's embeddings into verdicts.
        known_scores: How the known_score of known images is likely spread, by which `--keep_known` guesses.
        answered: The pool's images and people's answers for them.
        step: How many gradient steps the model has had.
        tuned_weights: The values of `Encoder.upper_weights`, if fine-tuning changed them.
        visits: What the pool's visits made of its verdicts.
    """

    decision: Decision
    known_scores: Sequence[float] | np.ndarray = ()
    answered: Answered = dataclasses.field(default_factory=Answered)
    step: int = 0
    tuned_weights: Sequence[np.ndarray] = ()
    visits: PoolVisits = dataclasses.field(default_factory=PoolVisits)

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {
            "step": np.array(self.step),
            "known_scores": np.asarray(self.known_scores, np.float32),
            **self.answered.to_arrays(),
            **self.visits.to_arrays(),
            **{f"decision/{name}": np.asarray(values) for name, values in self.decision.to_arrays().items()},
            **{f"tuned/{place}": np.asarray(values) for place, values in enumerate(self.tuned_weights)},
        }

    def digest(self, encoder_key: str) -> str:
        """Equal for equal parts on the same encoder."""
        digest = hashlib.sha256(encoder_key.encode())
        for name, values in sorted(self.to_arrays().items()):
            digest.update(name.encode() + values.tobytes())
        return digest.hexdigest()

    def save(self, folder: Path) -> None:
        """Writes the parts into a run folder, or among an export's assets, whole or not at all."""
        write_arrays(folder / MODEL_PARTS, self.to_arrays(), MODEL_VERSION)

    @classmethod
    def load(cls, folder: Path) -> Self:
        with open_arrays(folder / MODEL_PARTS, MODEL_VERSION) as stored:
            tuned = _under("tuned/", stored)
            visits: dict[str, Any] = _under("visits/", stored)
            return cls(
                Decision.from_arrays(_under("decision/", stored)),
                stored["known_scores"],
                Answered.from_arrays(stored),
                int(stored["step"]),
                [tuned[str(place)] for place in range(len(tuned))],
                PoolVisits(**visits),
            )


@dataclasses.dataclass(frozen=True, eq=False)
class PoolFindings:
    """What a run from scratch knows of its pool, which its network does not hold.

    Attributes:
        answered: The pool's images and people's answers for them.
        threshold: The score above which pool.csv has an image in distribution, once that is settled.
        by_head: Whether that score is the known head's, and not the softmax score.
    """

    answered: Answered = dataclasses.field(default_factory=Answered)
    threshold: float | None = None
    by_head: bool = False

    @classmethod
    def of(cls, data: TrainingData, table: PoolTable | None = None) -> Self:
        """From a run's data and, at its end, its table. Only a detector sets a threshold of its own."""
        answered = Answered.of(data.pool.digests(), data.answers)
        if table is None or table.detector is None:
            return cls(answered)
        return cls(answered, table.threshold, table.detector != "softmax")

    def save(self, folder: Path) -> None:
        threshold = np.nan if self.threshold is None else self.threshold
        arrays = self.answered.to_arrays() | {"threshold": threshold, "by_head": self.by_head}
        write_arrays(folder / POOL_FINDINGS, arrays)

    @classmethod
    def load(cls, folder: Path) -> Self:
        """Empty for a run that has stored none."""
        if not (folder / POOL_FINDINGS).exists():
            return cls()
        with open_arrays(folder / POOL_FINDINGS) as stored:
            threshold = None if np.isnan(stored["threshold"]) else float(stored["threshold"])
            return cls(Answered.from_arrays(stored), threshold, bool(stored["by_head"]))


def answered_in(assets: Path) -> Answered:
    """The answers that an export of any recipe keeps. Those of earlier releases keep none."""
    for path in (assets / MODEL_PARTS, assets / POOL_FINDINGS):
        if path.exists():
            with open_arrays(path, MODEL_VERSION) as stored:
                return Answered.from_arrays(stored)
    return Answered()


def model_parts(
    data: TrainingData,
    solution: Solution,
    validation: Rows | None = None,
    step: int = 0,
    tuned_weights: Sequence[np.ndarray] = (),
) -> ModelParts:
    """The parts of the model that gives the solution's verdicts.

    Args:
        data: The task's images.
        solution: What was found for them.
        validation: The embeddings of the validation images, by the encoder that ships.
        step: How many gradient steps the model has had.
        tuned_weights: The values of the encoder's upper weights, if fine-tuning changed them.
    """
    if validation is not None and len(validation):
        known_scores = solution.decision.decide(validation).known_score
    else:
        known_scores = likely_percentiles(solution)
    answered = Answered.of(data.pool.digests(), solution.answers)
    visits = PoolVisits.of(data.pool.digests(), solution)
    return ModelParts(solution.decision, known_scores, answered, step, tuned_weights, visits)
