import numpy as np
import tensorflow as tf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from toor_tf.data.streams import Shuffle

UNAUGMENTED = {"augmentation": "weak", "regularizer": "pi", "shift": 0}


def batches(stream, count):
    return list(stream.take(count).as_numpy_iterator())


@given(st.integers(1, 50), st.integers(0, 5))
def test_each_epoch_visits_each_image_once(size, epoch):
    assert sorted(Shuffle(size, [0]).take(epoch * size, size)) == list(range(size))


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
