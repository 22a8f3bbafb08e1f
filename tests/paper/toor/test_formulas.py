"""Eq. 2 to 12 against values worked by hand or in NumPy."""

import numpy as np
import pytest
import tensorflow as tf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from toor_tf.paper.toor import formulas
from toor_tf.paper.toor.detectors.detector import otsu_threshold


def f32(values):
    return tf.constant(values, tf.float32)


def test_eq_2_and_3():
    prediction = formulas.scaled_softmax(f32([0.8 * np.log([1, 2, 5])]), 0.8)
    assert_allclose(prediction, [[1 / 8, 2 / 8, 5 / 8]], rtol=1e-6)
    assert_allclose(formulas.softmax_score(prediction), [5 / 8], rtol=1e-6)


def test_eq_4():
    assert_allclose(formulas.assemble(f32([1, 0]), f32([0.5, 0.5]), 0.6), [0.8, 0.2], rtol=1e-6)


def test_eq_5_counts_a_tie_as_ood():
    assert list(formulas.is_in_distribution(f32([0.5, 0.75, 0.76]), 0.75)) == [0, 0, 1]


def test_eq_6_divides_each_side_by_its_own_count_and_weights_only_ood():
    d = np.array([0.9, 0.6, 0.8, 0.3, 0.5])
    loss = formulas.adversarial_loss(
        f32(np.log(d / (1 - d))), f32([1, 1, 1, 0, 0]), f32([7, 7, 7, 2, 0.5]), 3.0, 2.0
    )
    expected = -np.log([0.9, 0.6, 0.8]).mean() - (2 * np.log(0.7) + 0.5 * np.log(0.5)) / 2
    assert_allclose(loss, expected, rtol=1e-6)


@pytest.mark.parametrize("inside", [0.0, 1.0])
def test_eq_6_adds_nothing_for_an_empty_side(inside):
    loss = formulas.adversarial_loss(f32([0, 0]), f32([inside] * 2), f32([1, 1]), 2 * inside, 2 - 2 * inside)
    assert_allclose(loss, np.log(2), rtol=1e-6)


def test_eq_6_sends_no_gradient_through_w():
    weights = tf.Variable([1.0])
    with tf.GradientTape() as tape:
        loss = formulas.adversarial_loss(f32([0.3]), f32([0]), weights, 0.0, 1.0)
    assert tape.gradient(loss, weights) is None


def test_eq_7_to_9():
    similarity = formulas.domain_similarity(f32(np.log([1 / 3, 1, 3])))
    assert_allclose(similarity, [0.25, 0.5, 0.75], rtol=1e-6)
    assert_allclose(formulas.normalized(similarity), [0.5, 1, 1.5], rtol=1e-6)


def test_eq_10_and_11():
    margins = formulas.class_tendency(f32([[0.1, 0.7, 0.2], [0.4, 0.2, 0.4], [0.0, 0.0, 1.0]]))
    assert_allclose(margins, [0.5, 0, 1], atol=1e-6)
    assert_allclose(formulas.normalized(margins), [1, 0, 2], atol=1e-6)
    assert_allclose(formulas.class_tendency(f32([[1.0]])), [1])


def test_eq_12_takes_its_variances_over_the_ood_images():
    # Over the last two images the variances are 1 and 4.
    weights = formulas.transferability(f32([50, 0, 2]), f32([0, 1, 5]), f32([0, 1, 1]))
    assert_allclose(weights, [10, 0.8, 4.4], rtol=1e-6)


@pytest.mark.parametrize("outside", [[0, 0], [1, 0]])
def test_eq_12_weights_equally_without_variance(outside):
    assert_allclose(formulas.transferability(f32([1, 3]), f32([2, 0]), f32(outside)), [1.5, 1.5])


@given(st.integers(0, 2**32), st.integers(1, 60), st.floats(0, 1))
def test_transferability_lies_between_its_scores_and_averages_one(seed, count, share):
    random = np.random.default_rng(seed)
    domain, margin = (formulas.normalized(f32(random.random(count) * random.integers(2))) for _ in range(2))
    weights = formulas.transferability(domain, margin, f32(random.random(count) < share)).numpy()
    assert np.all(weights >= np.minimum(domain, margin) - 1e-5)
    assert np.all(weights <= np.maximum(domain, margin) + 1e-5)
    assert weights.mean() == pytest.approx(1, abs=1e-4)


@given(st.integers(0, 2**32))
def test_otsu_finds_the_cut_of_a_brute_force_search(seed):
    scores = np.random.default_rng(seed).integers(0, 20, 50) / 20

    def within(cut):
        return sum(side.var() * len(side) for side in (scores[scores <= cut], scores[scores > cut]))

    assert within(otsu_threshold(scores)) == pytest.approx(min(map(within, np.unique(scores)[:-1])), rel=0.01)


def test_otsu_keeps_all_of_constant_scores():
    assert otsu_threshold(np.full(5, 0.3)) < 0.3
