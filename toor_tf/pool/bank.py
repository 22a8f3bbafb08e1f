"""The bank: the smoothed scores of every pool image, and the split and weights that follow from them."""

import keras
import numpy as np
import tensorflow as tf

from toor_tf.config.settings import Settings
from toor_tf.detectors.pool_head import Finding
from toor_tf.pool.visit_log import Visits
from toor_tf.runs.pool_table import DISCARDED, IN_DISTRIBUTION, RECYCLABLE, PoolTable
from toor_tf.scoring import formulas
from toor_tf.scoring.otsu import otsu_threshold


class Bank(keras.layers.Layer):
    """The step only reads it. `PoolCallback` writes it."""

    def __init__(self, settings: Settings, size: int, num_classes: int) -> None:
        super().__init__(name="bank", dtype="float32")
        self.settings = settings

        def state(name: str, *shape: int, dtype: str = "float32") -> keras.Variable:
            return self.add_weight(shape, "zeros", dtype, trainable=False, name=name)

        self.prediction = state("prediction", size, num_classes)  # S-hat of Eq. 4.
        # Kept per visit, so that a refresh reads a few numbers an image however many classes there are.
        self.confidence = state("confidence", size)
        self.class_tendency = state("class_tendency", size)
        self.latest_score = state("latest_score", size)  # Eq. 3, not smoothed.
        self.domain_similarity = state("domain_similarity", size)
        self.head_score = state("head_score", size)

        self.in_distribution = state("in_distribution", size)
        self.transferability = state("transferability", size)
        self.threshold = state("threshold")
        self.finding = state("finding", dtype="int64")  # A `Finding` of the pool head.
        self.unknown_share = state("unknown_share")  # As the pool head estimates it.
        self.filled = state("filled", dtype="int64")
        self.folded_steps = state("folded_steps", dtype="int64")
        self.built = True

    def lookup(self, indices: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """Eq. 5 and Eq. 12 for a batch."""
        return tf.gather(self.in_distribution.value, indices), tf.gather(self.transferability.value, indices)

    def can_tell(self) -> tf.Tensor:
        """For the step: 0.0 while the pool head's finding calls for the fallback, else 1.0."""
        falling_back = tf.constant([each.value for each in Finding if each.falls_back], tf.int64)
        return tf.cast(tf.reduce_all(falling_back != self.finding.value), tf.float32)

    def write(self, indices: np.ndarray, visits: Visits, momentum: float) -> None:
        """One visit each to distinct images. Momentum 0 overwrites."""
        prediction = formulas.assemble(tf.gather(self.prediction.value, indices), visits.prediction, momentum)
        head_score = formulas.assemble(tf.gather(self.head_score.value, indices), visits.head_score, momentum)
        for variable, rows in (
            (self.prediction, prediction),
            (self.confidence, formulas.softmax_score(prediction)),
            (self.class_tendency, formulas.class_tendency(prediction)),
            (self.latest_score, formulas.softmax_score(visits.prediction)),
            (self.domain_similarity, tf.convert_to_tensor(visits.domain_similarity)),
            (self.head_score, head_score),
        ):
            variable.value.scatter_update(tf.IndexedSlices(rows, tf.constant(indices)))

    def fold(self, indices: np.ndarray, visits: Visits) -> None:
        """Eq. 4 for every visit. An image that was visited several times gets them in order."""
        waiting = np.arange(len(indices))
        while len(waiting):
            distinct, earliest = np.unique(indices[waiting], return_index=True)
            rows = waiting[earliest]
            self.write(distinct, Visits(*(column[rows] for column in visits)), self.settings.bank_momentum)
            waiting = np.delete(waiting, earliest)

    def head_finding(self) -> Finding | None:
        """What the pool head has found, where that sets the threshold."""
        calibrated = self.settings.detector == "pool_head" and self.settings.threshold_mode == "adaptive"
        return Finding(int(self.finding.numpy())) if calibrated else None

    def ranks_by_head(self) -> bool:
        finding = self.head_finding()
        return self.settings.detector == "pool_head" if finding is None else finding.ranks_by_head

    def known_score(self) -> np.ndarray:
        return (self.head_score if self.ranks_by_head() else self.confidence).numpy()

    def _threshold(self, scores: np.ndarray) -> float:
        if self.settings.threshold_mode == "fixed":
            return self.settings.threshold
        finding = self.head_finding()
        if finding is Finding.SEPARATED:
            return float(np.quantile(scores, self.unknown_share.numpy()))
        return otsu_threshold(scores) if finding is None or finding.falls_back else 0.0

    def _scores(self) -> tuple[tf.Tensor, tf.Tensor]:
        """w_d and w_c."""
        return formulas.normalized(self.domain_similarity.value), formulas.normalized(
            self.class_tendency.value
        )

    def refresh(self) -> None:
        """Recomputes the threshold, the split and w for the whole pool."""
        scores = self.known_score()
        self.threshold.assign(self._threshold(scores))
        inside = formulas.is_in_distribution(scores, self.threshold.value)
        domain_score, class_score = self._scores()
        if self.settings.transferability == "both":
            weights = formulas.transferability(domain_score, class_score, 1 - inside)
        else:
            ablations = {"domain": domain_score, "class": class_score, "none": tf.ones_like(inside)}
            weights = ablations[self.settings.transferability]
        self.in_distribution.assign(inside)
        self.transferability.assign(weights)

    def table(self) -> PoolTable:
        weights = self.transferability.numpy()
        outside = np.where(weights >= self.settings.recyclable_cut, RECYCLABLE, DISCARDED)
        domain_score, class_score = self._scores()
        finding = self.head_finding()
        inside = self.in_distribution.numpy()
        estimated_zeta = float(1 - inside.mean())
        return PoolTable(
            verdict=np.where(inside > 0, IN_DISTRIBUTION, outside),
            predicted_class=self.prediction.numpy().argmax(1),
            confidence=self.confidence.numpy(),
            known_score=self.known_score(),
            threshold=float(self.threshold.numpy()),
            domain_score=domain_score.numpy(),
            class_score=class_score.numpy(),
            transferability=weights,
            latest_score=self.latest_score.numpy(),
            estimated_zeta=estimated_zeta if finding is None or finding.reliable else None,
            detector="pool_head" if self.ranks_by_head() else "softmax",
            reliable=finding is None or finding.reliable,
            message=finding.message if finding is not None else "",
        )
