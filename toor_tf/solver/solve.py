"""Solves labels and answers against a pool's index."""

import dataclasses
from typing import Literal

import numpy as np
from scipy import special

from toor_tf.inputs.answer_words import NO_ANSWER
from toor_tf.solver.decision import Decision, LinearHead, Verdicts
from toor_tf.solver.folds import assign_folds, group_near_copies
from toor_tf.solver.index import PoolIndex, graph_columns
from toor_tf.solver.neighbours import search
from toor_tf.solver.nodes import Nodes
from toor_tf.solver.precision import fit_precision
from toor_tf.solver.propagation import first_graph_weight, graph_scores, pool_ranks
from toor_tf.solver.solution import PoolSource, Solution
from toor_tf.solver.unknown_share import estimate_unknown_share
from toor_tf.solver.vectors import Rows, chunks, map_rows, one_hot, unit_rows
from toor_tf.solver.views import fit_views

_POOL_WEIGHT = 2.0  # The most that a class's pseudo-labels weigh, where its labels weigh 1.
_LEAST_MEMBERSHIP = 0.2  # The probability from which a pool image gets a pseudo-label.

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
    seed: int = 0


class Solver:
    """Holds what stays the same from one answer to the next."""

    def __init__(
        self,
        index: PoolIndex,
        labeled: Rows,
        groups: np.ndarray | None = None,
        options: SolverOptions = SolverOptions(),
    ) -> None:
        self.index, self.options = index, options
        self._embeddings = np.asarray(labeled[:], np.float32).reshape(-1, len(index.projection.mean))
        self._own = index.projection.project(self._embeddings)
        self._groups = np.arange(len(labeled)) if groups is None else groups

    def solve(
        self,
        labels: np.ndarray,
        num_classes: int,
        answers: np.ndarray | None = None,
        validation: tuple[Rows, np.ndarray] | None = None,
    ) -> Solution:
        index, options, projection = self.index, self.options, self.index.projection
        labels, given = np.asarray(labels, int), np.full(len(index), NO_ANSWER)
        if answers is not None:
            given[index.copies[answers != NO_ANSWER]] = answers[answers != NO_ANSWER]
        typed = given if answers is None else answers
        outside = np.setdiff1d(np.flatnonzero(given != NO_ANSWER), index.sample)
        members, answers = np.append(index.sample, outside), given[index.copies]
        further = np.vstack([index.features[outside], self._own])
        features = np.vstack([index.features[index.sample], further])
        graphs = [
            graph.extended(unit_rows(further[:, columns]))
            for graph, columns in zip(index.graphs, graph_columns(projection), strict=True)
        ]
        weights = np.bincount(index.copies, minlength=len(index))[members] * (given[members] == NO_ANSWER)
        weights = weights * (answers == NO_ANSWER).sum() / max(weights.sum(), 1)
        groups = group_near_copies(self._embeddings, labels, self._groups) if len(labels) else labels
        folds = np.append(
            np.where(given[members] == NO_ANSWER, -1, members % 5), assign_folds(labels, groups, 0)
        )
        own = np.arange(len(features)) >= len(members)
        nodes = Nodes(
            np.append(given[members], labels), own, num_classes, folds, np.pad(weights, (0, len(labels)))
        )

        first, second = (graph_scores(graph, nodes) for graph in graphs)
        weight = first_graph_weight(first, second, nodes)
        scores = weight * first + (1 - weight) * second
        ranks = pool_ranks(scores, nodes)
        curves = fit_precision(nodes.out_of_fold(ranks), nodes)
        membership = curves.at(ranks)
        checks, truth = (
            (projection.project(validation[0]), validation[1]) if validation else (features[:0], labels[:0])
        )
        head, views, logits, pool_helps = fit_views(
            [features[:, block] for block in projection.blocks],
            nodes,
            _pseudo_labels(scores, membership, nodes, options),
            ([checks[:, block] for block in projection.blocks], truth),
        )
        inputs = np.pad(features, ((0, 0), (0, 1)), constant_values=1)
        targets = np.where(
            (nodes.labels == NO_ANSWER)[:, None], membership[0], one_hot(nodes.labels, num_classes)
        )
        kernel = np.linalg.solve(inputs.T @ inputs + np.eye(inputs.shape[1], dtype="f"), inputs.T @ targets)
        cuts = curves.cuts.astype("f") + 1e-3
        decision = Decision(projection, head, LinearHead(kernel[:-1] / cuts, kernel[-1] / cuts - 1))
        parts = map(decision.of_features, chunks(index.features))
        pool = Verdicts(*map(np.concatenate, zip(*parts, strict=True)))
        share = estimate_unknown_share(nodes.out_of_fold(scores).max(1), nodes, groups, pool.kept.sum())
        held_out = np.where(folds[:, None] >= 0, special.softmax(nodes.out_of_fold(logits), axis=1), np.nan)
        columns = graph_columns(projection)[0]
        return Solution(
            decision,
            pool,
            answers,
            typed,
            map_rows(lambda rows: (rows @ kernel[:-1] + kernel[-1]).clip(1e-3, 0.999), index.features),
            share,
            PoolSource("same"),
            views,
            pool_helps,
            labels,
            self._own,
            groups,
            held_out[own],
            decision.of_features(self._own).known_score,
            index.sample[search(index.graphs[0].features, self._own[:, columns], 4)[1]],
        )


def _pseudo_labels(
    scores: np.ndarray, membership: np.ndarray, nodes: Nodes, options: SolverOptions
) -> np.ndarray | None:
    """Like `scores`: each image's weight for its best class, with that class's labels as the unit."""
    if options.use == "labels" or not options.pool_weight or not nodes.unanswered.any():
        return None
    weights = ((scores == scores.max(2, keepdims=True)) * nodes.stands_for[:, None]).astype(np.float32)
    if options.use == "known_pool":
        weights *= membership * np.where(membership > _LEAST_MEMBERSHIP, 1, options.rejected_weight)
    labels_per_class = (nodes.labels >= 0).sum() / nodes.num_classes
    total = weights.sum(1, keepdims=True)
    return options.pool_weight * weights / np.maximum(total / _POOL_WEIGHT, labels_per_class)
