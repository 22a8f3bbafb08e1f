import numpy as np
import pytest

from toor_tf.frozen.solver.neighbours import Graph
from toor_tf.frozen.solver.scoring import candidate_classes, mix_weights, propagate
from toor_tf.frozen.solver.vectors import one_hot, unit_rows
from toor_tf.inputs.task import UNKNOWN


def test_labels_fill_their_cluster_and_unknown_answers_dim_theirs(make_nodes):
    clusters = np.append(np.arange(117) % 3, [2, 2, 2])
    noise = np.random.default_rng(0).normal(size=(120, 16))
    graph = Graph.of(unit_rows(8 * np.eye(16)[clusters] + noise).astype(np.float32))
    before = propagate(graph, make_nodes([0, 1, 1], 117))[:, 0]
    assert np.array_equal(before.argmax(1), clusters.clip(max=1))
    after = propagate(graph, make_nodes([0, 1, 1], 114, [UNKNOWN] * 3))[:, 0]
    assert after[clusters == 2, 1].mean() < 0.5 * before[clusters == 2, 1].mean()
    assert after[clusters == 1, 1].mean() > before[clusters == 1, 1].mean()


def test_a_class_spreads_through_its_candidates_alone(make_nodes):
    random = np.random.default_rng(0)
    graph, nodes = Graph.of(unit_rows(random.normal(size=(60, 8))).astype("f")), make_nodes([0, 1, 1, 0], 56)
    everywhere = np.ones((60, 2), bool)
    np.testing.assert_allclose(propagate(graph, nodes, everywhere), propagate(graph, nodes), atol=1e-6)

    candidates = (random.random((60, 2)) < 0.6) | (nodes.targets[:, 0] > 0)
    walk = graph.walk.toarray() * np.outer(candidates[:, 1], candidates[:, 1])
    spread = seeds = nodes.targets[:, 0, 1] / np.sqrt(graph.degree)
    for _ in range(25):
        spread = 0.9 * walk @ spread + 0.1 * seeds
    expected, mass = walk @ spread * graph.degree**0.25, propagate(graph, nodes, candidates)[:, 0, 1]
    np.testing.assert_allclose(mass / mass.sum(), expected / expected.sum(), atol=1e-6)


def test_among_many_classes_the_candidates_are_the_best_held_out_ones_and_the_label(make_nodes):
    nodes = make_nodes(np.arange(80), 10)
    scores = np.broadcast_to(np.arange(80, dtype="f"), (90, 6, 80)).copy()
    scores[:80, 0] *= -1  # With their own labels the first nodes would rank the classes the other way.
    candidates = candidate_classes(scores, nodes)
    assert np.flatnonzero(candidates[3]).tolist() == [3, *range(48, 80)]
    assert np.flatnonzero(candidates[85]).tolist() == list(range(48, 80))
    assert candidate_classes(scores[..., :6], make_nodes(np.arange(80) % 6, 10)) is None


def test_the_scores_that_rank_held_out_labels_higher_get_the_weight(make_nodes):
    nodes = make_nodes(np.arange(20) % 2, 200)
    useless = np.random.default_rng(0).random((220, 6, 2), np.float32)
    good = useless + one_hot(np.append(np.arange(20) % 2, np.arange(200) % 10), 2)[:, None]
    assert mix_weights([good, useless], nodes)[0] > 0.95
    assert mix_weights([useless, good], nodes)[0] < 0.05
    assert mix_weights([good, good], nodes) == pytest.approx(0.5)
