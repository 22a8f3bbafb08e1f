import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge

from toor_tf.frozen.solver.neighbourhood import PoolRidge
from toor_tf.inputs.task import NO_ANSWER, UNKNOWN


def test_a_nodes_out_of_fold_result_was_made_without_its_label(make_nodes):
    nodes = make_nodes(np.arange(12) % 2, 4, [UNKNOWN, 1])
    nodes.fold[0] = -1
    assert nodes.out_of_fold(nodes.label_sets).tolist() == [0, *[NO_ANSWER] * 17]


def test_ranks_count_the_pool_images_that_score_higher(make_nodes):
    rng = np.random.default_rng(0)
    nodes = make_nodes([0, 1, 0], 20, [UNKNOWN, 1], stands_for=rng.integers(1, 5, 20))
    scores = rng.random((25, 3, 2), np.float32)
    others, own = scores[None], scores[:, None]
    weights = np.concatenate([nodes.stands_for[:23], [1, 1]])
    assert_allclose(
        nodes.ranks(scores), np.einsum("ijsc,j->isc", (others > own) + 0.5 * (others == own), weights)
    )


@pytest.mark.parametrize("width", [4, 40])  # With more labels than columns, and with fewer.
def test_each_label_sets_regression_is_a_weighted_ridge(make_nodes, width):
    rng, nodes = np.random.default_rng(0), make_nodes(np.arange(12) % 2, 50, [UNKNOWN, 1, 0])
    features, targets = rng.normal(size=(65, width + 3)).astype("f"), rng.random((65, 6, 2), np.float32)
    inputs = np.pad(features, ((0, 0), (0, 1)), constant_values=1)
    # The last two images were answered after the regression was prepared.
    ridge = PoolRidge.of(inputs[:63].T @ inputs[:63], 63, slice(3, None), 2.0)
    fitted = ridge.fitted(features, nodes, targets, weight=7.0)
    for number, labels in enumerate(nodes.label_sets.T):
        weights = np.where(labels != NO_ANSWER, 7, np.arange(65) < 63)
        expected = Ridge(2, fit_intercept=False).fit(inputs[:, 3:], targets[:, number], weights)
        assert_allclose(fitted[:, number], expected.predict(inputs[:, 3:]), atol=2e-3)
