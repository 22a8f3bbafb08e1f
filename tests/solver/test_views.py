import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge

from toor_tf.frozen.solver.vectors import one_hot
from toor_tf.frozen.solver.views import fit_ridge, fit_views

CLASSES = np.arange(630) % 3


def test_the_head_is_weighted_ridge_regression():
    rng = np.random.default_rng(0)
    rows, targets = rng.normal(1, 1, (60, 8)), rng.dirichlet(np.ones(3), 60)
    weights = rng.random(60) * (np.arange(60) > 5)
    head = fit_ridge(rows, weights[:, None] * targets, 0.7)
    assert_allclose(head.logits(rows), Ridge(0.7).fit(rows, targets, weights).predict(rows), atol=1e-6)


def block(signal, seed=0):
    noise = np.random.default_rng(seed).normal(size=(len(CLASSES), 100))
    return (signal * np.eye(100)[CLASSES] + noise).astype(np.float32) / 10


def fitted(nodes, blocks, guesses=None, num_validation=0):
    """The pool's pseudo-labels are `guesses`. Its last images may also serve for validation."""
    pseudo = None
    if guesses is not None:
        weights = one_hot(guesses, 3) * nodes.stands_for[:, None] / 100
        pseudo = np.stack([weights] * 6, axis=1)
    last = slice(len(CLASSES) - num_validation, None)
    return fit_views(blocks, nodes, pseudo, ([each[last] for each in blocks], CLASSES[last]))


@pytest.mark.parametrize("good", [0, 1])
def test_the_view_that_predicts_held_out_labels_makes_the_head(make_nodes, good):
    blocks = [block(8 * (good == 0)), block(0, 1), block(8 * (good == 1), 2)]
    ensemble = fitted(nodes := make_nodes(CLASSES[:30], 600), blocks)
    assert sum(view.weight for view in ensemble.views) == pytest.approx(1)
    assert ensemble.views[good].weight > 0.95 and ensemble.views[good].held_out_accuracy > 0.95
    assert ensemble.views[1 - good].held_out_accuracy < 0.6
    gaps = np.abs(ensemble.head.logits(np.hstack(blocks)) - ensemble.node_logits).max(1)
    assert gaps[~nodes.held_out].max() < 1e-3 < gaps[nodes.held_out].min()
    assert not ensemble.pool_helps


@pytest.mark.parametrize(("shift", "helps"), [(0, True), (1, False)])
def test_the_pool_helps_only_if_its_pseudo_labels_are_right(make_nodes, shift, helps):
    ensemble = fitted(make_nodes(CLASSES[:30], 600), [block(2)] * 3, (CLASSES + shift) % 3)
    assert ensemble.pool_helps == helps
    assert sum(view.weight for view in ensemble.views[2:]) == pytest.approx(float(helps), abs=0.1)


def test_validation_images_weigh_the_views_where_no_label_can_be_held_out(make_nodes):
    nodes, blocks = make_nodes(CLASSES[:3], 627), [block(0), block(0), block(12)]
    nodes.fold[:] = -1
    assert [view[1:] for view in fitted(nodes, blocks).views] == [(0.5, None)] * 2
    assert fitted(nodes, blocks, num_validation=30).views[1].weight > 0.95


def test_a_class_weighs_the_same_however_many_labels_it_has(make_nodes):
    blank = np.zeros((len(CLASSES), 2), np.float32)
    head = fitted(make_nodes([0] * 40 + [1] * 5 + [2] * 5, 580), [blank] * 3).head
    assert np.ptp(head.logits(np.zeros((1, 6)))) < 1e-4
