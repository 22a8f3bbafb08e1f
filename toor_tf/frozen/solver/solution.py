"""What the solver finds for one set of labels and answers."""

import dataclasses

import numpy as np

from toor_tf.frozen.solver.decision import FEATURE_TYPE, KNOWN_CUT, ClassCuts, Decision, LinearHead, Verdicts
from toor_tf.frozen.solver.extent import PoolExtent
from toor_tf.frozen.solver.pooling import Pooling
from toor_tf.frozen.solver.source import PoolSource
from toor_tf.frozen.solver.unknown_share import UnknownShare
from toor_tf.frozen.solver.vectors import Rows, map_rows, sample, with_constant
from toor_tf.frozen.solver.views import ViewScore
from toor_tf.inputs.task import NO_ANSWER
from toor_tf.storage.diagnosis import Diagnosis
from toor_tf.storage.pool_table import DISCARDED, IN_DISTRIBUTION, PoolTable

_NO_ZETA = "The labels don't show how much of the pool is of other classes. Checks measure that."
_RETAUGHT_SAMPLE, _RETAUGHT_PENALTY = 10_000, 1.0


@dataclasses.dataclass(frozen=True)
class Solution:
    decision: Decision
    pool: Verdicts  # The decision function's, informed by the visits. No answer overrules them.
    pooling: Pooling
    answers: np.ndarray  # Of people, for each pool image and its exact copies: a class, NO_ANSWER or UNKNOWN.
    given_answers: np.ndarray  # The same, without the copies that nobody answered.
    scores: np.ndarray  # [pool images, classes]: what each class's ranking goes by.
    membership: np.ndarray  # Likewise the probability of each class, where an image may be of none.
    share: UnknownShare
    source: PoolSource
    looks_picked: bool  # Whether the user's own labels seem to be no fair sample of their classes.
    views: list[ViewScore]
    pool_helps: bool  # Whether held-out labels clearly prefer the views that learn from pseudo-labels.
    # The rest has a row for each of the user's own labeled images.
    labels: np.ndarray
    features: np.ndarray
    groups: np.ndarray  # Near copies, and rows of one manifest group, share a number.
    held_out_probabilities: np.ndarray  # Without its own label. NaN where it can't be held out.
    held_out_score: np.ndarray  # Likewise its known_score, or the one with its label if it can't be.
    matches: np.ndarray  # Its nearest pool images.
    word_weights: np.ndarray | None = None  # For each class, from 0 to 1: how far its text counts.

    @property
    def held_out(self) -> np.ndarray:
        """Which of the user's labeled images have held-out figures."""
        return ~np.isnan(self.held_out_probabilities).any(1)

    @property
    def found(self) -> np.ndarray:
        """For each pool image a class or UNKNOWN: a person's answer, or else the decision function's."""
        return np.where(self.answers == NO_ANSWER, self.pool.answer, self.answers)

    def pool_table(self) -> PoolTable:
        """The content of pool.csv. An answered image has a known_score of 1 or 0."""
        found, diagnosis = self.found, self.share.diagnosis
        is_overlapping = diagnosis is Diagnosis.OVERLAPPING
        return PoolTable(
            verdict=np.where(found >= 0, IN_DISTRIBUTION, DISCARDED),
            predicted_class=np.where(found >= 0, found, self.pool.predicted),
            confidence=self.pool.probabilities.max(1),
            known_score=np.where(self.answers == NO_ANSWER, self.pool.known_score, found >= 0).astype("f"),
            threshold=KNOWN_CUT,
            estimated_zeta=self.share.zeta,
            zeta_range=self.share.zeta_range,
            detector="graph" if isinstance(self.decision.detector, ClassCuts) else "softmax",
            # Overlapping scores leave zeta open, and say nothing against the verdicts.
            reliable=diagnosis.reliable or is_overlapping,
            message=_NO_ZETA if is_overlapping else diagnosis.message,
        )

    def retaught(
        self, class_head: LinearHead, labeled: Rows, pool: Rows, parts: tuple[int, ...] | None = None
    ) -> "Solution":
        """After gradients have moved the class head, or the encoder that gave these embeddings.

        The detector is corrected, so that on the new embeddings it scores the images as it did before.
        The guard is measured anew, on embeddings whose parts have the widths `parts`.
        """
        detector, project = self.decision.detector, self.decision.projection.project
        own = labeled[: len(self.labels)]
        if isinstance(detector, ClassCuts):
            chosen = sample(np.arange(len(self.scores)), _RETAUGHT_SAMPLE, seed=0)
            sets = [own, pool[chosen]]
            features = np.vstack([project(rows) for rows in sets if len(rows)])
            errors = np.vstack([detector.scores(self.features), self.scores[chosen]]) - detector.scores(
                features
            )
            inputs = with_constant(features)
            gram = inputs.T @ inputs + _RETAUGHT_PENALTY * np.eye(inputs.shape[1], dtype=np.float32)
            change = np.linalg.solve(gram, inputs.T @ errors)
            detector = ClassCuts(detector.kernel + change[:-1], detector.bias + change[-1], detector.cuts)
        extent = PoolExtent.without_index(pool, own, parts)
        guard = extent.taught([(own, self.labels)], self.answers, len(class_head.bias)).guard
        decision = dataclasses.replace(self.decision, class_head=class_head, detector=detector, guard=guard)
        verdicts = decision.decide(pool) if len(pool) else self.pool
        if len(self.pooling.frames) and isinstance(detector, ClassCuts):
            features = project(pool, FEATURE_TYPE)
            heads = (map_rows(head, features) for head in (detector.scores, class_head.logits))
            verdicts = self.pooling.applied(decision, verdicts, *heads)[0]
        return dataclasses.replace(self, decision=decision, pool=verdicts)
