"""Solves labels and answers against a pool's index. docs/transfer-recipe.md explains the steps."""

import dataclasses
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from toor_tf.errors import ToorError
from toor_tf.frozen.solver.decision import ClassCuts
from toor_tf.frozen.solver.folds import (
    NEVER,
    assign_folds,
    folds_of_answers,
    group_near_copies,
    has_near_copy,
    pairs_on_one_backdrop,
    pairs_within,
)
from toor_tf.frozen.solver.index import PoolIndex, graph_columns
from toor_tf.frozen.solver.neighbourhood import LABELED, Neighbourhood
from toor_tf.frozen.solver.neighbours import components, search
from toor_tf.frozen.solver.nodes import FEWEST_RANKED, Nodes
from toor_tf.frozen.solver.pool_verdicts import decide_pool
from toor_tf.frozen.solver.pooling import Pooling, Said
from toor_tf.frozen.solver.precision import calibrate, node_membership
from toor_tf.frozen.solver.scoring import linear_scores, score_nodes, self_trained, without_empty_frames
from toor_tf.frozen.solver.solution import Solution
from toor_tf.frozen.solver.source import PoolSource, judge_source, moved_to_the_pool
from toor_tf.frozen.solver.threads import one_blas_thread
from toor_tf.frozen.solver.unknown_share import estimate_unknown_share
from toor_tf.frozen.solver.vectors import Rows
from toor_tf.frozen.solver.views import Ensemble, fit_views, pseudo_label_weights
from toor_tf.frozen.solver.visits import look_alikes, visits_joined
from toor_tf.frozen.solver.words import NodeWords, Words
from toor_tf.inputs.images.image_set import no_captures
from toor_tf.inputs.task import NO_ANSWER
from toor_tf.networks.pretrained.layouts import DIFFUSENESS_COLUMN
from toor_tf.storage.diagnosis import Diagnosis

Use = Literal["labels", "whole_pool", "known_pool"]


@dataclasses.dataclass(frozen=True)
class SolverOptions:
    use: Use = "known_pool"  # Which pool images get pseudo-labels: for supervised, plain and toor.
    pool_weight: float = 1.0  # Scales the pseudo-labels.
    rejected_weight: float = 0.0  # Of the pseudo-labels of images that are probably unknown.
    detector: Literal["graph", "softmax"] = "graph"  # What known_score comes from.
    temperature: float = 0.8  # Of the softmax score.
    threshold: float | None = None  # A fixed cut on the detector's score, which then becomes 0.5.
    source: Literal["auto", "same", "other"] = "auto"  # Whether the pool is from the labels' source.
    finds_near_copies: bool = True  # Whether labeled images with close features are held out together.
    seed: int = 0


_MATCHES_SHOWN = 4


class _Answers(NamedTuple):
    """For the pool's images, and after them for the archived ones, whose features the index lacks."""

    labels: np.ndarray
    archived_features: np.ndarray


@dataclasses.dataclass
class _OwnLabels:
    """What follows from the user's own labels, and from no answer."""

    labels: np.ndarray
    groups: np.ndarray
    folds: np.ndarray
    source: PoolSource
    ages: Sequence[int] | None
    around: Neighbourhood  # With the labeled images moved to the pool's source, if that is another.


class Solver:
    """Keeps what stays the same from one answer to the next, so that `solve` is quick.

    Args:
        index: The pool's index.
        labeled: The embeddings of the user's own labeled images. There may be none.
        groups: A number for each of them. Images with one number are held out together.
        options: Departures from the default method.
        captures: Their times and cameras. The frames of a visit are held out together too.
    """

    @one_blas_thread()
    def __init__(
        self,
        index: PoolIndex,
        labeled: Rows,
        groups: np.ndarray | None = None,
        options: SolverOptions | None = None,
        captures: np.ndarray | None = None,
    ) -> None:
        self.index, self.options = index, options or SolverOptions()
        self._embeddings = np.asarray(labeled[:], np.float32).reshape(-1, len(index.projection.mean))
        self._features = index.projection.project(self._embeddings)
        self._visits = visits_joined(
            self._features[:, graph_columns(index.projection)[-1]],
            no_captures(len(labeled)) if captures is None else captures,
            index.neighbour_features,
            index.times if index.has_visits else index.times[:0],
            index.visits,
        )
        together = [self._visits] if groups is None else [self._visits, groups]
        self._given_groups = components(np.hstack(list(map(pairs_within, together))), len(labeled))
        self._around = Neighbourhood.of(index, self._features)
        self._own: _OwnLabels | None = None

    @one_blas_thread()
    def solve(
        self,
        labels: np.ndarray,
        num_classes: int,
        answers: np.ndarray | None = None,
        validation: tuple[Rows, np.ndarray] | None = None,
        archived: tuple[Rows, np.ndarray] | None = None,
        ages: Sequence[int] | None = None,
        words: Words | None = None,
    ) -> Solution:
        """The decision function for these labels and answers, and what it says of the pool.

        Args:
            labels: For each labeled image a class, UNKNOWN, or NO_ANSWER to leave it out.
            num_classes: A class without any label, answer or words is never found.
            answers: The same for each pool image.
            validation: Embeddings and classes of further images, which only weigh the views.
            archived: Embeddings and answers of images that have left the pool. They teach as answers do.
            ages: The order in which the classes are dealt into folds, so that renaming one changes nothing.
            words: What each class's text says of an image. A class that has one needs no label.

        Raises:
            ToorError: If no image has a class, and there are no words.
        """
        given = np.full(len(self.index), NO_ANSWER) if answers is None else np.asarray(answers)
        answers, own = (
            _spread_to_copies(given, self.index.copies),
            self._own_labels(np.asarray(labels, int), ages),
        )
        embeddings, earlier = archived or (self._embeddings[:0], answers[:0])
        said = _Answers(np.append(answers, earlier), self.index.projection.project(embeddings))
        if max(own.labels.max(initial=-1), said.labels.max(initial=-1)) < 0 and not words:
            raise ToorError("No image has a class yet. Label at least one.")

        # Score the nodes for each class, and turn the scores into probabilities.
        source, (around, nodes) = own.source, self._nodes(own, said, num_classes)
        heard = NodeWords.of(words, around.features, nodes, own.groups) if words else None
        nodes = dataclasses.replace(nodes, guessed=heard.guesses, described=heard.shares) if heard else nodes
        scores = score_nodes(around, nodes)
        if heard:
            word_weights = heard.weights(scores, nodes)
            scores = nodes.standardize(heard.mixed(scores, word_weights))
        membership = node_membership(scores, nodes, around)

        # With those, teach the two heads, and set each class's cut on the scores that the second gives.
        ensemble = self._fit_class_head(around, nodes, scores, membership, validation, source)
        ensemble = heard.added_to(ensemble, word_weights) if heard else ensemble
        scores = self_trained(around, nodes, scores, membership)
        del membership
        if self.index.in_scenes:
            further = np.concatenate([embeddings[:][:, DIFFUSENESS_COLUMN], [0]])  # The last is for LABELED.
            diffuseness = np.append(self.index.diffuseness, further)[around.images]
            diffuseness[nodes.own] = self._embeddings[:, DIFFUSENESS_COLUMN]
            scores = without_empty_frames(scores, diffuseness, nodes)
        coefficients, scores = linear_scores(around, nodes, scores)
        calibration = calibrate(scores, nodes, around)

        # Compare the pool with the held-out labels, to estimate its unknown share.
        scores, logits = nodes.out_of_fold(scores), ensemble.node_logits
        share = estimate_unknown_share(nodes, scores, logits.argmax(1), calibration, own.groups, source)
        share = share.without(earlier, len(answers))

        # Apply the two heads to the whole pool.
        detector = ClassCuts(coefficients[:-1], coefficients[-1], calibration.cuts)
        is_clean = share.diagnosis is Diagnosis.CLEAN
        outside_pool = (self._embeddings, own.labels), (embeddings[:], earlier)
        guard = self.index.extent.taught(outside_pool, answers, num_classes)
        pooling = self._pooling(own.labels, answers)
        decision, pool, pool_scores = decide_pool(
            self.index, ensemble.head, detector, guard, pooling, self.options, is_clean=is_clean
        )
        probabilities, known_score = decision.of_scores(scores[nodes.own], logits[nodes.own])
        return Solution(
            decision=decision,
            pool=pool,
            pooling=pooling,
            answers=answers,
            given_answers=given,
            scores=pool_scores,
            membership=calibration.membership(pool_scores),
            share=share,
            source=source,
            looks_picked=calibration.curves.looks_picked,
            views=ensemble.views,
            pool_helps=ensemble.pool_helps,
            labels=own.labels,
            features=self._features,
            groups=own.groups,
            held_out_probabilities=np.where(_scorable(around, nodes)[:, None], probabilities, np.nan),
            held_out_score=known_score,
            matches=_matches(around, len(answers)),
            word_weights=word_weights if heard else None,
        )

    def _own_labels(self, labels: np.ndarray, ages: Sequence[int] | None) -> _OwnLabels:
        if self._own is None or not np.array_equal(self._own.labels, labels) or self._own.ages != ages:
            groups = self._given_groups
            if self.options.finds_near_copies:
                features, is_own = self._around.graphs[-1].features, self._around.images == LABELED
                whitened = features[is_own], features[~is_own]
                groups = group_near_copies(self._embeddings, labels, groups, whitened)
                if self.index.in_scenes:
                    pairs = pairs_within(groups), pairs_on_one_backdrop(whitened[0], labels)
                    groups = components(np.hstack(pairs), len(labels))
            if self.options.source == "auto":
                source = judge_source(self.index, self._embeddings[labels >= 0], labels[labels >= 0])
            else:
                source = PoolSource(self.options.source)
            if len(self.index) < FEWEST_RANKED or not (labels >= 0).any():
                source = PoolSource.SAME  # There is nothing to adapt, or nothing to adapt to.
            around, folds = self._around, assign_folds(labels, groups, self.options.seed, ages)
            if source is PoolSource.OTHER:
                moved, known = self._embeddings.copy(), labels >= 0
                moved[known] = moved_to_the_pool(self.index, moved[known], labels[known])
                around = Neighbourhood.of(self.index, self.index.projection.project(moved))
                folds[:] = NEVER  # Held out, images of one source would say nothing of the other.
            self._own = _OwnLabels(labels.copy(), groups, folds, source, ages, around)
        return self._own

    def _nodes(self, own: _OwnLabels, said: _Answers, num_classes: int) -> tuple[Neighbourhood, Nodes]:
        index, answers, copies = self.index, said.labels, self.index.copies
        around = own.around.with_answered(self.index, np.unique(copies[answers[: len(copies)] != NO_ANSWER]))
        archived = np.arange(len(copies), len(answers))
        around, copies = around.with_nodes(archived, said.archived_features), np.append(copies, archived)
        is_own, known = around.images == LABELED, np.append(answers, NO_ANSWER)[around.images]
        own_visits = np.where(self._visits < len(index), self._visits, self._visits + len(archived))
        if index.has_visits:
            archived = len(index) + look_alikes(said.archived_features[:, around.graph_columns[-1]])
        visits = np.append(index.visits, archived)[around.images[~is_own]]
        fold, node_visits = np.empty((2, len(known)), int)
        fold[~is_own], node_visits[~is_own] = folds_of_answers(visits, own_visits, own.folds), visits
        fold[known == NO_ANSWER] = NEVER
        known[is_own], fold[is_own], node_visits[is_own] = own.labels, own.folds, own_visits
        stands_for = around.stands_for(copies, answers == NO_ANSWER)
        in_visits = node_visits if index.has_visits else None
        return around, Nodes(known, is_own, num_classes, fold, stands_for, in_visits, self.index.in_scenes)

    def _pooling(self, labels: np.ndarray, answers: np.ndarray) -> Pooling:
        index = self.index
        pooling = Pooling(index.visits, index.copies)
        if not index.has_visits:
            return pooling
        own = np.flatnonzero((labels != NO_ANSWER) & (self._visits < len(index)))
        frames = pooling.frames
        answered = frames[(answers[frames] != NO_ANSWER) & (index.copies[frames] == frames)]
        said = Said(
            np.append(self._visits[own], index.visits[answered]),
            np.append(labels[own], answers[answered]),
            np.vstack([self._features[own], index.features[answered]]),
        )
        return dataclasses.replace(pooling, trust=said.trust, said=said)

    def _fit_class_head(
        self,
        around: Neighbourhood,
        nodes: Nodes,
        scores: np.ndarray,
        membership: np.ndarray,
        validation: tuple[Rows, np.ndarray] | None,
        source: PoolSource,
    ) -> Ensemble:
        options, projection, weights = self.options, self.index.projection, None
        if options.use != "labels" and options.pool_weight and nodes.unanswered.any():
            chances = membership if options.use == "known_pool" else None
            weights = options.pool_weight * pseudo_label_weights(
                scores, chances, nodes, options.rejected_weight
            )
        embeddings, classes = validation or (self._embeddings[:0], nodes.labels[:0])
        features = around.features
        if source is PoolSource.OTHER:
            # The labeled images also count as they are, so that the model serves their source too.
            features, nodes = np.vstack([features, self._features]), nodes.with_own_again()
            weights = None if weights is None else np.pad(weights, ((0, len(self._features)), (0, 0), (0, 0)))
        blocks, checked = (
            [rows[:, block] for block in projection.blocks]
            for rows in (features, projection.project(embeddings))
        )
        ensemble = fit_views(blocks, nodes, weights, (checked, classes))
        return ensemble._replace(node_logits=ensemble.node_logits[: len(scores)])


def _matches(around: Neighbourhood, pool_size: int) -> np.ndarray:
    """For each labeled image, its nearest pool images by the last layer."""
    is_own, features = around.images == LABELED, around.features[:, around.graph_columns[0]]
    in_pool = ~is_own & (around.images < pool_size)
    return around.images[in_pool][search(features[in_pool], features[is_own], _MATCHES_SHOWN)[1]]


def _spread_to_copies(answers: np.ndarray, copies: np.ndarray) -> np.ndarray:
    """An image without an answer of its own takes that of an exact copy."""
    of_first, answered = np.full(len(answers), NO_ANSWER), answers != NO_ANSWER
    of_first[copies[answered]] = answers[answered]
    return np.where(answered, answers, of_first[copies])


def _scorable(around: Neighbourhood, nodes: Nodes) -> np.ndarray:
    """Which of the user's labeled images were held out, with no answered near copy to give them away."""
    features, answered = around.graphs[-1].features, nodes.answered & (nodes.labels >= 0)
    given_away = has_near_copy(features[nodes.own], nodes.labels[nodes.own], features[answered])
    return nodes.held_out[nodes.own] & ~given_away
