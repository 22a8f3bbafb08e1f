import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from toor_tf.paper.streams.draws import HELD_PERIODS, Shuffle, UnevenDraws


@given(st.integers(1, 50), st.integers(0, 5))
def test_each_epoch_visits_each_image_once(size, epoch):
    assert sorted(Shuffle(size, [0]).take(epoch * size, size)) == list(range(size))


def drawn(rejected, batch, share, steps, seed=0):
    draws = UnevenDraws(len(rejected), batch, share, period=1000, seed=seed)
    draws.follow(np.tile(rejected, (HELD_PERIODS, 1)))
    return draws.take(0, steps)


def test_hand_worked_places_and_weights():
    rejected = np.arange(100) < 75
    indices, weights = drawn(rejected, 8, 0.25, 1)
    assert rejected[indices[0]].tolist() == [False, False, False, True] * 2
    assert_allclose(weights[0], [1 / 3, 1 / 3, 1 / 3, 3] * 2)


@given(st.integers(0, 1000), st.integers(4, 40), st.floats(0, 0.3), st.integers(8, 14))
def test_weighted_draws_count_every_image_alike(seed, batch, share, kept):
    rejected = np.random.default_rng(seed).permutation(30) >= kept
    indices, weights = drawn(rejected, batch, share, kept * (30 - kept), seed)  # Whole epochs of both sides.
    assert rejected[indices].sum(1).tolist() == [max(round(share * batch), 1)] * len(indices)
    assert_allclose(np.bincount(indices.ravel(), weights.ravel()), indices.size / 30, rtol=1e-5)


def test_a_few_kept_images_are_drawn_at_most_four_times_as_often():
    rejected = np.arange(100) < 95
    assert (~rejected[drawn(rejected, 40, 0.25, 1).indices]).sum() == 8


@pytest.mark.parametrize(("count", "share"), [(0, 0.25), (25, 0.25), (99, 0.25), (100, 0.25), (75, 1)])
def test_draws_stay_even_where_few_or_all_are_rejected(count, share):
    assert drawn(np.arange(100) < count, 8, share, 1) is None
