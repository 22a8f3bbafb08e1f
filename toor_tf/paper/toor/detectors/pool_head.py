"""The detector that learns to tell labeled images from pool images.

Known classes occur on both sides and unknown ones in the pool alone, so the head can only win by
recognising the unknown ones. It is then calibrated on images that it never learnt from: validation
images, which are all known, against a held-out slice of the pool.

Images that the user has answered are no random sample, so they train the head and do not calibrate it.
"""

import numpy as np
import tensorflow as tf
from scipy import stats

from toor_tf.inputs.task import NO_ANSWER, UNKNOWN
from toor_tf.networks.classifier import HeadMaker, mlp_head
from toor_tf.paper.optimization.loss_terms import Term, Terms
from toor_tf.paper.optimization.replicas import global_mean
from toor_tf.paper.streams.batches import Batch, labeled_and_pool
from toor_tf.paper.streams.examples import Inputs
from toor_tf.paper.toor import formulas
from toor_tf.paper.toor.detectors.detector import Detector, Inspect, PoolScores
from toor_tf.storage.diagnosis import Diagnosis

LOSS_WEIGHT = 0.5  # Of the head's loss. More detects a little better and classifies a little worse.
_CALIBRATION_IMAGES = 2000  # About the most on each side, validation and pool, of a calibration.
_FEWEST_IMAGES = 20  # On each side, for any diagnosis.
_SIGNIFICANCE = 0.01  # The level of the Kolmogorov-Smirnov test for a clean pool.
_MOST_SAMPLING_ERROR = 0.15  # Of that test, for "clean" to count: about 90 images a side.
_FOREIGN_ABOVE = 0.85  # The unknown share above which the pool is taken to come from another source.
_FOREIGN_HYSTERESIS = 0.1  # Lowers that limit once it was passed, as such a pool's estimate wanders near it.
# The unknown share up to which ID images leave the head's loss. Leaving out a foreign pool's best images
# would hold its estimate just under the limit.
_DROP_ID_UP_TO = 0.8
_CLEAN_TRUSTED_FROM = 0.5  # Share of the run. Earlier, the head may only have learnt too little yet.
_LEAST_AUROC = 0.9  # Of known against unknown images, for the two to count as separated.
# Images answered as unknown together weigh this share of the pool, as a few would rarely be drawn,
# and each at most as much as so many images.
_UNKNOWN_SHARE, _MOST_UNKNOWN_WEIGHT = 0.2, 10
_FALLBACK = "Training fell back to the softmax score, and the share of unknown images is not estimated."


def unknown_share(known: np.ndarray, pool: np.ndarray) -> float:
    """Best-bin estimation (Garg et al., 2021), from the scores of known images and of pool images.

    Above a cut that no unknown image passes, the pool's share over the known images' share is
    1 - zeta. The cut with the lowest upper confidence bound on that ratio is taken.
    """
    cuts = np.quantile(known, np.linspace(0, 0.9, 46))
    known_above, pool_above = ((scores[:, None] >= cuts).mean(0) for scores in (known, pool))
    slack = 1.36 * (len(known) ** -0.5 + len(pool) ** -0.5)  # Dvoretzky-Kiefer-Wolfowitz, at 95%.
    best = np.argmin((pool_above + slack) / known_above)
    return float(max(0, 1 - pool_above[best] / known_above[best]))


def _held_out_stride(pool_size: int) -> int:
    return max(4, pool_size // _CALIBRATION_IMAGES)


def loss(
    labeled: tf.Tensor,
    pool: tf.Tensor,
    pool_index: tf.Tensor,
    pool_size: int,
    answers: np.ndarray | None = None,
    weights: tf.Tensor | float = 1.0,
) -> tf.Tensor:
    """Balanced cross-entropy of the head's logits, without the held-out slice of the pool.

    An image that was answered with a class counts on the labeled side alone.
    """
    image_weights = tf.cast(pool_index % _held_out_stride(pool_size) != 0, tf.float32)
    if answers is not None:
        unknown = answers == UNKNOWN
        weight = np.clip(_UNKNOWN_SHARE * pool_size / max(unknown.sum(), 1), 1, _MOST_UNKNOWN_WEIGHT)
        answered = tf.gather((weight * unknown).astype(np.float32), pool_index)
        image_weights = tf.where(tf.gather(answers == NO_ANSWER, pool_index), image_weights, answered)
    return (
        global_mean(tf.nn.softplus(-labeled)) + global_mean(tf.nn.softplus(pool), weights * image_weights)
    ) / 2


def calibration_sets(
    validation: Inputs, pool: Inputs, answers: np.ndarray | None = None
) -> tuple[Inputs, Inputs]:
    spread = np.linspace(0, len(validation) - 1, min(len(validation), _CALIBRATION_IMAGES)).astype(int)
    held_out = np.arange(0, len(pool), _held_out_stride(len(pool)))
    if answers is not None:
        held_out = held_out[answers[held_out] == NO_ANSWER]
    return validation.subset(spread), pool.subset(held_out)


def diagnose(known: np.ndarray, pool: np.ndarray, before: Diagnosis) -> tuple[Diagnosis, float]:
    """The diagnosis and the pool's unknown share, from the head's logits for held-out images.

    `before` is the diagnosis of the last calibration.
    """
    if min(len(known), len(pool)) < _FEWEST_IMAGES:
        return Diagnosis.TOO_FEW, 0.0
    if stats.ks_2samp(pool, known, alternative="greater", method="asymp").pvalue > _SIGNIFICANCE:
        # The test can miss a share of about 1.5 times this, so small samples prove nothing clean.
        error = np.sqrt(1 / len(known) + 1 / len(pool))
        return Diagnosis.CLEAN if error <= _MOST_SAMPLING_ERROR else Diagnosis.TOO_FEW, 0.0
    share = unknown_share(known, pool)
    if share > _FOREIGN_ABOVE - _FOREIGN_HYSTERESIS * (before is Diagnosis.FOREIGN):
        return Diagnosis.FOREIGN, share
    # Against the whole pool the head's AUROC is 1/2 + zeta (A - 1/2), with A that against the unknown part.
    auroc = stats.mannwhitneyu(known, pool).statistic / (len(known) * len(pool))
    standard_error = np.sqrt((1 / len(known) + 1 / len(pool)) / 12)
    if auroc + standard_error < 0.5 + share * (_LEAST_AUROC - 0.5):
        return Diagnosis.OVERLAPPING, share
    return Diagnosis.SEPARATED, share


class PoolHead(Detector):
    @staticmethod
    def head() -> HeadMaker:
        return mlp_head(128)

    def add_state(self) -> None:
        self.score = self.add_weight((len(self.sets.pool),), "zeros", trainable=False, name="score")
        self.diagnosis = self.add_weight((), "zeros", "int64", trainable=False, name="diagnosis")
        self.unknown_share = self.add_weight((), "zeros", trainable=False, name="unknown_share")

    def terms(
        self, known_logit: tf.Tensor, batch: Batch, in_distribution: tf.Tensor, done: tf.Tensor
    ) -> Terms:
        labeled, pool = labeled_and_pool(known_logit, batch)
        weights, strength = 1.0, LOSS_WEIGHT
        if self.options.rejected_share < 1:
            # The batch's weights undo the uneven draw. Once the split is trusted, its ID images leave the
            # pool's side (Garg et al., 2021): the head could only tell them from labeled ones by memorising.
            separated = self.diagnosis.value == Diagnosis.SEPARATED.value
            trusted = tf.cast(separated & (self.unknown_share.value <= _DROP_ID_UP_TO), tf.float32)
            weights = batch["pool_weight"] * (1 - trusted * in_distribution)
            # In a clean pool that holds for every image, so the head's loss is turned off.
            clean = (self.diagnosis.value == Diagnosis.CLEAN.value) & (done >= _CLEAN_TRUSTED_FROM)
            strength *= 1 - tf.cast(clean, tf.float32)
        value = loss(labeled, pool, batch["pool_index"], len(self.sets.pool), self.sets.answers, weights)
        return {"pool_head": Term(value, strength)}

    def trusts_split(self) -> tf.Tensor:
        falling_back = tf.constant([each.value for each in Diagnosis if each.falls_back], tf.int64)
        return tf.cast(tf.reduce_all(falling_back != self.diagnosis.value), tf.float32)

    def observe(self, indices: np.ndarray, head_score: tf.Tensor, momentum: float) -> None:
        smoothed = formulas.assemble(tf.gather(self.score.value, indices), head_score, momentum)
        self.score.value.scatter_update(tf.IndexedSlices(smoothed, tf.constant(indices)))

    def calibrate(self, inspect: Inspect) -> None:
        if self.options.threshold_mode == "fixed":
            return
        sets = calibration_sets(self.sets.validation, self.sets.pool, self.sets.answers)
        known, pool = (inspect(images).known_logit if images else np.empty(0) for images in sets)
        diagnosis, share = diagnose(known, pool, Diagnosis(int(self.diagnosis.numpy())))
        self.diagnosis.assign(diagnosis.value)
        self.unknown_share.assign(share)

    def read(self, confidence: np.ndarray) -> PoolScores:
        diagnosis, score = Diagnosis(int(self.diagnosis.numpy())), self.score.numpy()
        if self.options.threshold_mode == "fixed":
            return PoolScores(score, self.options.threshold, "pool_head")
        if diagnosis is Diagnosis.SEPARATED:
            unanswered = score if self.sets.answers is None else score[self.sets.answers == NO_ANSWER]
            return PoolScores(
                score, float(np.quantile(unanswered, self.unknown_share.numpy())), "pool_head", diagnosis
            )
        if diagnosis.falls_back:
            return PoolScores(confidence, self.uncalibrated_cut(confidence), "softmax", diagnosis, _FALLBACK)
        return PoolScores(confidence, 0.0, "softmax", diagnosis)
