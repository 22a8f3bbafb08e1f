"""What must hold for each detector, so that a new one is tested by being listed."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.metrics import roc_auc_score

import toor_tf
from toor_tf.config.catalog import DETECTORS
from toor_tf.storage.pool_table import IN_DISTRIBUTION
from toor_tf.training.checkpointer import named_variables


@pytest.mark.parametrize("detector", DETECTORS)
def test_splits_the_pool_ships_its_score_and_keeps_its_state_in_weights(
    tiny, lean, digit_images, tmp_path, detector
):
    order = np.random.default_rng(0).permutation(1797)  # They come sorted by writer.
    images, digits = (column[order] for column in digit_images)
    known, pool, unseen = np.flatnonzero(digits < 5), np.arange(800, 1400), np.arange(1400, 1797)
    parts = {
        "labeled": (images[known[:200]], digits[known[:200]]),
        "validation": (images[known[200:380]], digits[known[200:380]]),
        "unlabeled": images[pool],
    }
    options = tiny | lean | parts | {"detector": detector, "threshold_mode": "adaptive", "steps": 600}
    options["recipe"] = "fast"
    model = toor_tf.build_model(**options)
    model.compile(steps_per_execution=10)
    model.fit(model.stream(), steps_per_epoch=600, verbose=0, shuffle=False)

    table = model.pool_table()
    assert table.detector == detector
    assert 0 <= table.known_score.min() < table.known_score.max() <= 1
    assert_array_equal(table.verdict == IN_DISTRIBUTION, table.known_score > table.threshold)
    assert roc_auc_score(digits[pool] < 5, table.known_score) > 0.8
    served = [answer.known_score for answer in toor_tf.export_model(model, tmp_path).predict(images[unseen])]
    assert roc_auc_score(digits[unseen] < 5, served) > 0.8

    restored = toor_tf.build_model(**options)
    for name, variable in named_variables(restored).items():
        variable.assign(named_variables(model)[name])
    assert_array_equal(restored.pool_scores().known_score, table.known_score)
    assert restored.pool_scores()[1:] == model.pool_scores()[1:]
