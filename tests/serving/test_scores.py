import numpy as np
import pytest
from scipy import stats

from toor_tf.serving.scores import Scores, accuracy_interval, accuracy_text, effective_count


@pytest.mark.parametrize(("right", "count"), [(0, 1), (12, 12), (50, 60), (4931, 6000)])
def test_the_interval_is_wilsons(right, count):
    expected = stats.binomtest(right, count).proportion_ci(method="wilson")
    assert accuracy_interval(right / count, count) == pytest.approx(tuple(expected), abs=1e-6)


@pytest.mark.parametrize(
    ("weights", "groups", "count"),
    [
        ([1, 1, 1, 1], [0, 1, 2, 3], 4),
        ([1, 1, 1, 1], [9, -2, 9, -2], 2),
        ([1, 1, 1, 1], [0, 0, 0, 1], 16 / 10),
        ([0.5, 0.5, 2], [0, 1, 2], 9 / 4.5),
    ],
)
def test_the_effective_count_is_kishs_over_the_groups(weights, groups, count):
    assert effective_count(np.array(weights), np.array(groups)) == pytest.approx(count)


def test_a_perfect_score_on_a_dozen_images_shows_its_doubt():
    assert accuracy_text(1.0, 12) == "100.00% on 12 images (95% interval 75.8% to 100.0%)"


def test_a_rare_class_counts_as_any_other_and_an_absent_one_not_at_all():
    truth, predicted = np.array([0] * 8 + [1] * 2), np.array([0] * 8 + [1, 2])
    scores = Scores.of(truth, predicted, ["common", "rare", "absent"])
    assert (scores.accuracy, scores.balanced_accuracy) == pytest.approx((0.9, 0.75))
    assert "Balanced accuracy: 0.7500" in str(scores)


def test_the_frames_of_a_scene_count_once_in_both_intervals():
    truth, predicted, classes = np.array([0] * 8 + [1] * 2), np.array([0] * 9 + [1]), ["common", "rare"]
    once = Scores.of(truth, predicted, classes)
    bursts = Scores.of(truth.repeat(5), predicted.repeat(5), classes, np.arange(10).repeat(5))
    assert bursts.accuracy_interval == pytest.approx(once.accuracy_interval)
    assert bursts.balanced_interval == pytest.approx(once.balanced_interval)


def test_the_balanced_interval_holds_the_truth_where_one_class_is_rare():
    rng, truth = np.random.default_rng(0), np.repeat([0, 1], [190, 10])
    guesses = np.where(rng.random((100, 200)) < np.array([0.95, 0.55])[truth], truth, 1 - truth)
    low, high = np.transpose([Scores.of(truth, each, ["a", "b"]).balanced_interval for each in guesses])
    assert np.mean((low < 0.75) & (high > 0.75)) >= 0.9 and np.mean(high - low) < 0.3
