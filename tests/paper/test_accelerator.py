"""The arrangement for a GPU, with the second logical CPU standing in for one."""

import keras
import numpy as np
import pytest
import tensorflow as tf
from numpy.testing import assert_allclose, assert_array_equal
from tensorflow.python.framework.ops import EagerTensor

from toor_tf.config import hardware
from toor_tf.config.settings import Settings
from toor_tf.training.cluster import Cluster
from toor_tf.training.loop import Loop, StepGraph

PAPER = {"recipe": "paper", "pretrain_steps": 0, "steps": 45}


@pytest.fixture
def on_a_gpu(build, lean, monkeypatch):
    def make(**options):
        monkeypatch.setattr(hardware, "has_gpu", lambda: True)
        with tf.device("CPU:1"):
            return build(**lean | options)

    return make


@pytest.fixture
def reads(monkeypatch):
    """Grows by one with each tensor that Python reads: as an array, a number or a truth value."""
    made, read = [], EagerTensor._numpy
    monkeypatch.setattr(EagerTensor, "_numpy", lambda tensor: made.append(tensor) or read(tensor))
    return made


def test_pixels_arrive_on_the_device_and_become_the_views_of_the_hosts_stream(build, lean, on_a_gpu):
    options = {"backbone": "convnet-8", "normalization": "zca", "shift": 0, "flip": False, "noise": 0.0}
    expected = next(iter(build(**lean | options).stream()))
    model = on_a_gpu(**options)
    batch = next(iter(model.on_devices(model.stream)))
    assert {name for name, rows in batch.items() if rows.shape.rank > 1} == {"labeled_pixels", "pool_pixels"}
    assert batch["pool_pixels"].dtype == tf.uint8 and batch["pool_pixels"].backing_device.endswith("CPU:1")
    assert model.normalizer.matrix.device.endswith("CPU:1")
    views = model.with_views(batch)
    assert views.keys() == expected.keys()
    for name, rows in expected.items():
        assert_allclose(views[name], rows, atol=1e-4, err_msg=name)


def test_each_step_stream_and_view_draws_anew_and_follows_from_the_step(on_a_gpu):
    model, pixels = on_a_gpu(noise=0.15, shift=0, flip=False), tf.zeros([16, 8, 8, 3], tf.uint8)

    def views_at(step):
        model.step.assign(step)
        return list(model.with_views({"labeled_pixels": pixels, "pool_pixels": pixels}).values())

    noises = np.reshape([*views_at(3), *views_at(4)], (8, -1))
    assert_allclose(np.cov(noises), 0.15**2 * np.eye(8), atol=0.002)
    assert_array_equal(np.reshape(views_at(3), (4, -1)), noises[:4])


@pytest.mark.parametrize("method", ["toor", "uasd"])  # One for each kind of callback.
def test_fit_reads_nothing_from_the_device_between_refreshes(on_a_gpu, reads, method):
    model, counts, losses = on_a_gpu(**PAPER, method=method), [], []

    def note(batch, logs):
        counts.append(len(reads))
        losses.append(logs["losses/total"])

    last = keras.callbacks.LambdaCallback(on_train_batch_end=note)
    history = model.fit(model.stream(), steps_per_epoch=37, callbacks=[last])
    assert (np.flatnonzero(np.diff(counts)) + 2).tolist() == [10, 20, 30]
    assert len(set(losses)) == 4 and history.history["losses/total"][0] not in losses
    assert history.history["loss"][0] == pytest.approx(float(model.get_metrics_result()["loss"]))
    assert model.steps_done() == 37


def test_a_fit_that_is_interrupted_leaves_no_stale_count(on_a_gpu):
    model = on_a_gpu(**PAPER, method="supervised")
    with pytest.raises(ZeroDivisionError):
        model.fit(
            model.stream(),
            callbacks=[keras.callbacks.LambdaCallback(on_train_batch_end=lambda batch, logs: 1 / 0)],
        )
    model.step.assign(7)
    assert model.steps_done() == 7


def test_a_burst_is_one_read_and_gives_the_weights_of_fit(on_a_gpu, reads):
    fitted, looped = (on_a_gpu(**PAPER) for _ in range(2))
    with tf.device("CPU:1"):
        fitted.compile(steps_per_execution=5)
    fitted.fit(fitted.stream(), verbose=0)
    Loop(looped, Cluster(looped.settings), None).run()
    for ours, theirs in zip(looped.classifier.get_weights(), fitted.classifier.get_weights(), strict=True):
        assert_array_equal(ours, theirs)
    graph = StepGraph(looped)
    graph.run(1)
    reads.clear()
    graph.run(10)
    assert len(reads) == 1


@pytest.mark.parametrize(
    ("options", "gpus", "expected"),
    [
        ({}, 2, "single"),
        ({"labeled_batch": 512, "unlabeled_batch": 512}, 2, "mirrored"),
        ({"labeled_batch": 512, "unlabeled_batch": 512}, 4, "single"),
        ({"labeled_batch": 512, "unlabeled_batch": 512, "method": "supervised"}, 2, "single"),
        ({"image_size": 224}, 2, "mirrored"),
        ({"image_size": 224}, 4, "single"),  # 50 images do not divide among four.
        ({"image_size": 224, "method": "ds3l"}, 2, "single"),
        ({"image_size": 512, "labeled_batch": 8, "unlabeled_batch": 8}, 2, "single"),
        ({"recipe": "transfer", "tuning_steps": 0}, 2, "mirrored"),
        ({"recipe": "transfer", "tuning_steps": 9, "input_size": 64}, 2, "single"),
        ({"recipe": "transfer", "tuning_steps": 9, "input_size": 224}, 2, "mirrored"),
    ],
)
def test_auto_takes_several_gpus_only_where_each_has_enough_to_do(monkeypatch, options, gpus, expected):
    monkeypatch.setattr(tf.config, "get_visible_devices", lambda kind: [kind] * gpus)
    monkeypatch.setattr("toor_tf.training.cluster._mirrored", lambda kind: tf.distribute.get_strategy())
    paper = {
        "strategy": "auto",
        "recipe": "paper",
        "image_size": 32,
        "labeled_batch": 50,
        "unlabeled_batch": 50,
    }
    assert Cluster(Settings(**paper | options)).name == expected
