import numpy as np
import pytest

from toor_tf.inputs.answer_words import UNKNOWN
from toor_tf.solver.neighbours import Graph
from toor_tf.solver.scoring import mix_weights, propagate
from toor_tf.solver.vectors import one_hot, unit_rows


def test_labels_fill_their_cluster_and_unknown_answers_dim_theirs(make_nodes):
    clusters = np.append(np.arange(117) % 3, [2, 2, 2])
    noise = np.random.default_rng(0).normal(size=(120, 16))
    graph = Graph.of(unit_rows(8 * np.eye(16)[clusters] + noise).astype(np.float32))
    before = propagate(graph, make_nodes([0, 1, 1], 117))[:, 0]
    assert np.array_equal(before.argmax(1), clusters.clip(max=1))
    after = propagate(graph, make_nodes([0, 1, 1], 114, [UNKNOWN] * 3))[:, 0]
    assert after[clusters == 2, 1].mean() < 0.5 * before[clusters == 2, 1].mean()
    assert after[clusters == 1, 1].mean() > before[clusters == 1, 1].mean()


def test_the_scores_that_rank_held_out_labels_higher_get_the_weight(make_nodes):
    nodes = make_nodes(np.arange(20) % 2, 200)
    useless = np.random.default_rng(0).random((220, 6, 2), np.float32)
    good = useless + one_hot(np.append(np.arange(20) % 2, np.arange(200) % 10), 2)[:, None]
    assert mix_weights([good, useless], nodes)[0] > 0.95
    assert mix_weights([useless, good], nodes)[0] < 0.05
    assert mix_weights([good, good], nodes) == pytest.approx(0.5)
