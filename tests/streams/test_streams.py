import functools
import time

import numpy as np
import pytest
import tensorflow as tf
from numpy.testing import assert_allclose, assert_array_equal

from toor_tf.paper.streams import training_stream

UNAUGMENTED = {"augmentation": "weak", "regularizer": "pi", "shift": 0}


@pytest.fixture
def build(build, lean):
    """A stream does not depend on the network."""
    return functools.partial(build, backbone=lean["backbone"])


def batches(stream, count):
    return list(stream.take(count).as_numpy_iterator())


def test_indices_name_the_images_and_labels_of_a_batch(build):
    model = build(**UNAUGMENTED)
    for batch in batches(model.stream(), 40):
        assert_allclose(batch["pool"], model.data.pool.pixels(batch["pool_index"]) / 127.5 - 1, atol=1e-6)
        labeled = model.data.labeled.subset(batch["labeled_index"])
        assert_allclose(batch["labeled"], labeled.images.pixels(np.arange(16)) / 127.5 - 1, atol=1e-6)
        assert_array_equal(batch["labels"], labeled.labels)


def test_a_stream_from_a_later_step_is_the_tail_of_the_whole(build):
    model = build(noise=0.1)
    whole = batches(model.stream(), 40)
    model.step.assign(21)
    for ours, theirs in zip(batches(model.stream(), 19), whole[21:], strict=True):
        for name in ours:
            assert_array_equal(ours[name], theirs[name])


def test_images_whitened_once_equal_those_whitened_at_each_draw(build, monkeypatch):
    model = build(backbone="convnet-8", normalization="zca", augmentation="weak", regularizer="pi", noise=0.1)
    held = batches(model.stream(), 20)
    monkeypatch.setattr(training_stream, "_MOST_HELD_PIXELS", 0)
    for ours, theirs in zip(held, batches(model.stream(), 20), strict=True):
        for name in theirs:
            assert_allclose(ours[name], theirs[name], atol=1e-4)


def test_each_view_draws_its_own_noise(build):
    batch = batches(build(noise=0.15, **UNAUGMENTED).stream(), 1)[0]
    assert_allclose(np.std(batch["pool"] - batch["pool_again"]), 0.15 * 2**0.5, rtol=0.05)


def test_workers_and_their_replicas_share_out_the_global_batch(build):
    model = build()
    model.step.assign(3)
    whole = batches(model.stream(), 2)
    workers = [batches(model.stream(tf.distribute.InputContext(2, worker, 4)), 4) for worker in range(2)]
    for step, batch in enumerate(whole):
        parts = [part["pool_index"] for worker in workers for part in worker[2 * step : 2 * step + 2]]
        assert_array_equal(np.concatenate(parts), batch["pool_index"])


def followed(model, first_step, end_step, context=None):
    """The pool's indices and weights, with a new verdict fixed at the start of each period."""
    model.step.assign(first_step)
    stream, seen = model.stream(context).as_numpy_iterator(), []
    for step in range(first_step, end_step):
        if step % 100 == 0:
            time.sleep(0.2)  # In which a stream that could read too far ahead would do so.
            model.draw_plan.set_next_period(step, np.arange(500) % 4 != step // 100)
        batch = next(stream)
        seen.append([batch["pool_index"], batch["pool_weight"]])
    return np.array(seen)


def test_each_period_draws_by_the_verdict_that_was_fixed_a_period_before(build):
    indices = followed(build(rejected_share=0.25, **UNAUGMENTED), 0, 400)[:, 0]
    for number in range(3):
        # A chunk of sixteen steps follows the period that it begins in.
        kept = indices[100 * number + 116 : 100 * number + 200] % 4 == number
        assert_array_equal(kept.sum(1), 12)
    assert np.mean(indices[:100] % 4 == 0) == pytest.approx(0.25, abs=0.02)


def test_uneven_draws_resume_within_a_chunk_and_are_shared_out_among_workers(build):
    def model():
        return build(rejected_share=0.25, **UNAUGMENTED)

    whole, broken, resumed = followed(model(), 0, 330), model(), model()
    followed(broken, 0, 203)
    resumed.draw_plan.set_weights(broken.draw_plan.get_weights())
    assert_array_equal(followed(resumed, 203, 330), whole[203:])
    workers = [followed(model(), 0, 130, tf.distribute.InputContext(2, worker, 2)) for worker in range(2)]
    assert_array_equal(np.concatenate(workers, 2), whole[:130])
