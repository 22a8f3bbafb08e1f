import json
import socket
import time

import keras
import numpy as np
import pytest
import tensorflow as tf
from numpy.testing import assert_allclose, assert_array_equal

from toor_tf.config.catalog import REGULARIZERS
from toor_tf.config.hardware import with_hardware
from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError
from toor_tf.inputs.sources.task_loader import load_task
from toor_tf.paper.building import build_trainer
from toor_tf.paper.regularizers import vat
from toor_tf.paper.streams.draws import UnevenDraws
from toor_tf.paper.toor import discriminator
from toor_tf.storage.checkpoints import Checkpoints
from toor_tf.training.cluster import Cluster
from toor_tf.training.loop import Loop
from toor_tf.training.run import run_training


@pytest.fixture
def no_batch_norm(tmp_path):
    """A backbone in which no image's features depend on the rest of its batch."""
    keras.utils.set_random_seed(0)
    layers = [
        keras.layers.Rescaling(1 / 128, -1),
        keras.layers.Conv2D(8, 3, 2, activation="tanh"),
        keras.layers.Flatten(),
    ]
    keras.Sequential([keras.Input((8, 8, 3)), *layers]).save(tmp_path / "backbone.keras")
    return tmp_path / "backbone.keras"


def trained(strategy, **options):
    task, settings = load_task(Settings(strategy=strategy, **options))
    cluster = Cluster(settings)
    model = build_trainer(
        with_hardware(settings, strategy, cluster.replicas), task.training, cluster.strategy
    )
    Loop(model, cluster, None).run()
    return model


@pytest.mark.parametrize(
    ("method", "regularizer"),
    [
        # Like Mean Teacher's, these two penalties are a loss for each image, and they keep no state.
        *(("toor", name) for name in REGULARIZERS if name not in ("pi", "pseudo_label")),
        ("uasd", None),
        ("openmatch", None),
        ("iomatch", None),
    ],
)
def test_two_replicas_give_one_replicas_weights_and_bank(
    tiny, no_batch_norm, monkeypatch, method, regularizer
):
    # The two draws that are made per replica. SGD, unlike Adam, would show a wrongly scaled gradient.
    monkeypatch.setattr(discriminator, "DROPOUT", 0.0)
    monkeypatch.setattr(vat, "adversarial_direction", lambda _, images, *rest: images / 10)
    options = tiny | {
        "method": method,
        "regularizer": regularizer,
        "backbone": no_batch_norm,
        "optimizer": "sgd",
    }
    options |= {"steps": 24, "refresh_every": 5, "adversarial_weight": 1, "confidence_threshold": 0.3}
    options |= {"threshold_mode": "adaptive", "detector": "softmax", "num_unlabeled": 100}
    options |= {"augmentation": "weak", "pretrain_steps": 0}
    one, two = trained("single", **options), trained("mirrored", **options)
    assert two.distribute_strategy.num_replicas_in_sync == 2
    if method == "toor":
        assert 0.1 < one.bank.in_distribution.numpy().mean() < 0.9
    for ours, theirs in zip(one.weights, two.weights, strict=True):
        first, second = (
            part.numpy() for part in two.distribute_strategy.experimental_local_results(theirs.value)
        )
        assert_array_equal(first, second, err_msg=theirs.path)
        assert_allclose(first, ours.numpy(), atol=1e-4, err_msg=theirs.path)


@pytest.mark.parametrize("options", [{"precision": "mixed_float16"}, {"method": "mtcf"}], ids=str)
def test_replicas_stay_equal_with_batch_norm(tiny, lean, options):
    model = trained("mirrored", **tiny | lean | {"steps": 20} | options)
    for weight in model.weights:
        first, second = model.distribute_strategy.experimental_local_results(weight.value)
        assert np.isfinite(first.numpy()).all()
        assert_array_equal(first.numpy(), second.numpy(), err_msg=weight.path)
    assert tf.reduce_any(model.classifier.class_head.bias != 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strategy": "mirrored", "method": "ds3l"}, "--method=ds3l can't run distributed"),
        ({"strategy": "mirrored", "labeled_batch": 15}, "Use --labeled_batch=16"),
        ({"strategy": "multi_worker"}, "needs TF_CONFIG"),
    ],
)
def test_what_cannot_run_says_so_before_it_starts(tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ToorError, match=message):
        run_training(Settings(**options))
    assert not list(tmp_path.iterdir())


def test_the_transfer_recipe_goes_through_its_stages_on_two_replicas(lean, digit_images, tmp_path):
    order = np.random.default_rng(0).permutation(1797)  # They come sorted by writer.
    images, digits = (column[order] for column in digit_images)
    arrays = {
        "labeled": (images[:200], digits[:200]),
        "unlabeled": images[200:500],
        "test": (images[500:700], digits[500:700]),
    }
    options = {"backbone": lean["backbone"], "steps": 20, "tuning_steps": 10, "strategy": "mirrored"}
    result = run_training(
        Settings(**options, run_dir=tmp_path / "run", export_dir=tmp_path / "model"), arrays
    )
    assert (result["recipe"], result["hardware"]["replicas"]) == ("transfer", 2)
    assert result["fine_tuning"] and result["test_accuracy"] > 0.8


def free_addresses():
    with socket.create_server(("127.0.0.1", 0)) as first, socket.create_server(("127.0.0.1", 0)) as second:
        return [f"127.0.0.1:{server.getsockname()[1]}" for server in (first, second)]


def test_two_workers_survive_a_kill_and_match_one_process(
    tiny, lean, forked_commands, train, result_of, tmp_path
):
    options = tiny | lean | {"steps": 300, "labeled_batch": 32, "unlabeled_batch": 32, "pretrain_steps": 10}
    homes = [tmp_path / "chief", tmp_path / "worker"]  # They share no disk.

    def start():
        cluster, processes = {"worker": free_addresses()}, []
        for index, home in enumerate(homes):
            home.mkdir(exist_ok=True)
            env = {"TF_CONFIG": json.dumps({"cluster": cluster, "task": {"type": "worker", "index": index}})}
            flags = options | {"strategy": "multi_worker", "run_dir": "run"}
            processes.append(forked_commands.start("train", cwd=home, env=env, **flags))
        return processes

    chief, worker = start()
    try:
        deadline = time.monotonic() + 300
        while not (homes[0] / "run/checkpoints/step-000000100").exists():
            assert chief.poll() is None, chief.communicate()
            assert time.monotonic() < deadline
            time.sleep(0.02)
    finally:
        worker.kill()
        abandoned = forked_commands.finish(chief)
        forked_commands.finish(worker)
    assert abandoned.returncode != 0
    assert "Start all workers again" in abandoned.stderr

    outcomes = [forked_commands.finish(process) for process in start()]
    assert [outcome.returncode for outcome in outcomes] == [0, 0], outcomes
    assert "Resuming from step" in outcomes[0].stdout
    assert not list(homes[1].iterdir())
    result = result_of(homes[0] / "run")
    assert result["hardware"]["replicas"] == 2
    (rejected,) = Checkpoints(homes[0] / "run/checkpoints").load_newest().group("draw_plan")
    draws = UnevenDraws(rejected.shape[1], batch=32, rejected_share=0.2, period=100, seed=0)
    draws.follow(rejected > 0)
    assert draws.take(200, 1), "The last hundred steps are to draw unevenly."
    assert result["test_accuracy"] == pytest.approx(result_of(train(**options))["test_accuracy"], abs=0.04)
