"""What a run keeps so that it can be exported, beside its settings and any checkpoints."""

import dataclasses
import hashlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Self

import numpy as np

from toor_tf.inputs.task import TrainingData
from toor_tf.serving.answered import Answered
from toor_tf.solver.decision import Decision
from toor_tf.storage.arrays import open_arrays, write_arrays
from toor_tf.storage.pool_table import PoolTable

MODEL_PARTS, POOL_FINDINGS = "model.npz", "findings.npz"


def _under(prefix: str, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name.removeprefix(prefix): arrays[name] for name in arrays if name.startswith(prefix)}


@dataclasses.dataclass(frozen=True, eq=False)
class ModelParts:
    """A model of the transfer recipe, without the pretrained encoder's own weights.

    Attributes:
        decision: What turns the encoder's embeddings into verdicts.
        known_scores: The known_score of held-out known images, by which `--keep_known` cuts.
        answered: The pool's images and people's answers for them.
        step: How many gradient steps the model has had.
        tuned_weights: The values of `Encoder.upper_weights`, if fine-tuning changed them.
    """

    decision: Decision
    known_scores: Sequence[float] | np.ndarray = ()
    answered: Answered = dataclasses.field(default_factory=Answered)
    step: int = 0
    tuned_weights: Sequence[np.ndarray] = ()

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {
            "step": np.array(self.step),
            "known_scores": np.asarray(self.known_scores, np.float32),
            **self.answered.to_arrays(),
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
        write_arrays(folder / MODEL_PARTS, self.to_arrays())

    @classmethod
    def load(cls, folder: Path) -> Self:
        with open_arrays(folder / MODEL_PARTS) as stored:
            tuned = _under("tuned/", stored)
            return cls(
                Decision.from_arrays(_under("decision/", stored)),
                stored["known_scores"],
                Answered.from_arrays(stored),
                int(stored["step"]),
                [tuned[str(place)] for place in range(len(tuned))],
            )


@dataclasses.dataclass(frozen=True, eq=False)
class PoolFindings:
    """What a run from scratch knows of its pool, which its network does not hold.

    A run folder without this file is from an earlier release, and its exports keep their scores.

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
    def load(cls, folder: Path) -> Self | None:
        if not (folder / POOL_FINDINGS).exists():
            return None
        with open_arrays(folder / POOL_FINDINGS) as stored:
            threshold = None if np.isnan(stored["threshold"]) else float(stored["threshold"])
            return cls(Answered.from_arrays(stored), threshold, bool(stored["by_head"]))


def answered_in(assets: Path) -> Answered:
    """The answers that an export of any recipe keeps. Those of earlier releases keep none."""
    for path in (assets / MODEL_PARTS, assets / POOL_FINDINGS):
        if path.exists():
            with open_arrays(path) as stored:
                return Answered.from_arrays(stored)
    return Answered()
