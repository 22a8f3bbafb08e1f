import numpy as np
import pytest

from toor_tf.serving.scores import Scores


def test_a_rare_class_counts_as_any_other_and_an_absent_one_not_at_all():
    truth, predicted = np.array([0] * 8 + [1] * 2), np.array([0] * 8 + [1, 2])
    scores = Scores.of(truth, predicted, ["common", "rare", "absent"])
    assert (scores.accuracy, scores.balanced_accuracy) == pytest.approx((0.9, 0.75))
    assert "Balanced accuracy: 0.7500" in str(scores)
