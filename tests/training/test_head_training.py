"""`build_model` under the transfer recipe."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import log_softmax

import toor_tf
from toor_tf.storage.pool_table import IN_DISTRIBUTION
from toor_tf.training.head_training import present_solution


@pytest.fixture
def built(digit_images, lean):
    """Digits 0 to 3 are known, and the pool holds 4 to 7 too."""
    order = np.random.default_rng(0).permutation(1797)
    images, digits = (column[order] for column in digit_images)
    own = np.concatenate([np.flatnonzero(digits[:600] == digit)[:10] for digit in range(4)])
    flags = {"recipe": "transfer", "backbone": lean["backbone"], "steps": 100, "precision": "float32"}

    def build(pool=images[600:1000][digits[600:1000] < 8], **options):
        return toor_tf.build_model((images[own], digits[own]), pool, threads=1, **flags | options), pool

    return build


def test_the_export_says_what_the_pool_table_says_before_and_after_fit(built, tmp_path):
    model, pool = built()
    start = present_solution(model)
    assert start is model.binding.solution

    def check():
        table, served = model.pool_table(), list(toor_tf.export_model(model, tmp_path).predict(pool))
        assert_allclose([each.known_score for each in served], table.known_score, atol=2e-3)
        assert_array_equal(table.verdict == IN_DISTRIBUTION, table.known_score > 0.5)
        called = model(model.data.pool.pixels(np.arange(20)))
        assert_allclose([each.probabilities for each in served[:20]], called, atol=2e-3)
        return table

    before = check()
    model.fit(model.stream(), steps_per_epoch=100, callbacks=[toor_tf.PoolCallback()], verbose=0)
    after = check()
    assert_array_equal(model.bank.in_distribution.numpy(), start.found >= 0)
    assert not np.allclose(before.confidence, after.confidence, atol=0.01) and after.transferability.std() > 0
    assert np.mean((before.predicted_class == after.predicted_class)[start.found >= 0]) > 0.95


@pytest.mark.parametrize("options", [{"method": "plain"}, {"pool": None}], ids=str)
def test_the_supervised_term_pulls_towards_the_solution(built, options):
    model, _ = built(**options)
    head = present_solution(model).decision.class_head
    model.classifier.class_head.kernel.assign(head.kernel / 20)
    batch = next(iter(model.stream()))
    logits = log_softmax(0.8 * batch["labeled"].numpy() @ head.kernel + head.bias, 1)
    expected = -logits[np.arange(32), batch["labels"]].mean() + 0.025 / 40 * np.sum((0.2 * head.kernel) ** 2)
    assert_allclose(model.train_step(batch)["losses/supervised"], expected, rtol=1e-4)
    assert (model.pool_table() is None) == ("pool" in options)
