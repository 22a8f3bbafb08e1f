"""The bank: the smoothed scores of every pool image, and the split and weights that follow from them."""

import dataclasses
import functools
from collections.abc import Callable

import keras
import numpy as np
import tensorflow as tf

from toor_tf.inputs.task import NO_ANSWER
from toor_tf.paper.toor import formulas
from toor_tf.paper.toor.detectors.detector import PoolScores
from toor_tf.paper.toor.visit_log import Visits
from toor_tf.storage.pool_table import DISCARDED, IN_DISTRIBUTION, RECYCLABLE, PoolTable


@dataclasses.dataclass(frozen=True)
class BankOptions:
    transferability: str
    recyclable_cut: float


class Bank(keras.layers.Layer):
    """The step only reads it. `PoolCallback` writes it, by graphs: an accelerator idles meanwhile."""

    def __init__(
        self, options: BankOptions, size: int, num_classes: int, answers: np.ndarray | None = None
    ) -> None:
        """`answers` hold a class, NO_ANSWER or UNKNOWN for each pool image. They overrule any detector."""
        super().__init__(name="bank", dtype="float32")
        self.options, self.answers = options, answers

        def state(name: str, *shape: int, dtype: str = "float32") -> keras.Variable:
            return self.add_weight(shape, "zeros", dtype, trainable=False, name=name)

        self.prediction = state("prediction", size, num_classes)  # S-hat of Eq. 4.
        # Kept per visit, so that a refresh reads a few numbers an image however many classes there are.
        self.confidence = state("confidence", size)
        self.class_tendency = state("class_tendency", size)
        self.latest_score = state("latest_score", size)  # Eq. 3, not smoothed.
        self.domain_similarity = state("domain_similarity", size)

        self.in_distribution = state("in_distribution", size)
        self.transferability = state("transferability", size)
        self.threshold = state("threshold")
        self.filled = state("filled", dtype="int64")
        self.folded_steps = state("folded_steps", dtype="int64")
        self.built = True

    def lookup(self, indices: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """Eq. 5 and Eq. 12 for a batch."""
        return tf.gather(self.in_distribution.value, indices), tf.gather(self.transferability.value, indices)

    def write(self, indices: np.ndarray, visits: Visits, momentum: float) -> None:
        """One visit each to distinct images. Momentum 0 overwrites."""
        self._write_graph(indices, Visits(*map(tf.convert_to_tensor, visits)), np.float64(momentum))

    @functools.cached_property
    def _write_graph(self) -> Callable[..., None]:
        score = tf.TensorSpec([None])
        visits = Visits(tf.TensorSpec([None, self.prediction.shape[1]]), score, score)
        signature = [tf.TensorSpec([None], tf.int64), visits, tf.TensorSpec([], tf.float64)]
        return tf.function(self._write, signature, autograph=False)

    def _write(self, indices: tf.Tensor, visits: Visits, momentum: tf.Tensor) -> None:
        prediction = formulas.assemble(tf.gather(self.prediction.value, indices), visits.prediction, momentum)
        for variable, rows in (
            (self.prediction, prediction),
            (self.confidence, formulas.softmax_score(prediction)),
            (self.class_tendency, formulas.class_tendency(prediction)),
            (self.latest_score, formulas.softmax_score(visits.prediction)),
            (self.domain_similarity, visits.domain_similarity),
        ):
            variable.value.scatter_update(tf.IndexedSlices(rows, indices))

    def _scores(self) -> tuple[tf.Tensor, tf.Tensor]:
        """w_d and w_c."""
        domain, tendency = self.domain_similarity.value, self.class_tendency.value
        return formulas.normalized(domain), formulas.normalized(tendency)

    def refresh(self, scores: PoolScores) -> None:
        """Takes the detector's threshold, and recomputes the split and w for the whole pool."""
        self._refresh_graph(scores.known_score, np.float32(scores.threshold))

    @functools.cached_property
    def _refresh_graph(self) -> Callable[..., None]:
        return tf.function(self._refresh, [tf.TensorSpec([None]), tf.TensorSpec([])], autograph=False)

    def _refresh(self, known_score: tf.Tensor, threshold: tf.Tensor) -> None:
        self.threshold.assign(threshold)
        inside = formulas.is_in_distribution(known_score, threshold)
        if self.answers is not None:
            inside = tf.where(self.answers == NO_ANSWER, inside, (self.answers >= 0).astype(np.float32))
        domain_score, class_score = self._scores()
        if self.options.transferability == "both":
            weights = formulas.transferability(domain_score, class_score, 1 - inside)
        else:
            ablations = {"domain": domain_score, "class": class_score, "none": tf.ones_like(inside)}
            weights = ablations[self.options.transferability]
        self.in_distribution.assign(inside)
        self.transferability.assign(weights)

    def table(self, scores: PoolScores, recycles: bool = True) -> PoolTable:
        """No image is recyclable unless the run `recycles`."""
        weights = self.transferability.numpy()
        outside = np.where(recycles & (weights >= self.options.recyclable_cut), RECYCLABLE, DISCARDED)
        domain_score, class_score = self._scores()
        diagnosis = scores.diagnosis
        inside = self.in_distribution.numpy()
        estimated_zeta = float(1 - inside.mean())
        return PoolTable(
            verdict=np.where(inside > 0, IN_DISTRIBUTION, outside),
            predicted_class=self.prediction.numpy().argmax(1),
            confidence=self.confidence.numpy(),
            known_score=scores.known_score,
            threshold=float(self.threshold.numpy()),
            domain_score=domain_score.numpy(),
            class_score=class_score.numpy(),
            transferability=weights,
            latest_score=self.latest_score.numpy(),
            estimated_zeta=estimated_zeta if diagnosis is None or diagnosis.reliable else None,
            detector=scores.ranked_by,
            reliable=diagnosis is None or diagnosis.reliable,
            message=f"{diagnosis.message} {scores.fallback}".strip() if diagnosis is not None else "",
        )
