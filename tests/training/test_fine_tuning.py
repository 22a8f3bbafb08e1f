import dataclasses
import json
import logging
import shutil

import keras
import numpy as np
import pytest
import tensorflow as tf

import toor_tf
from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError
from toor_tf.frozen.embedded_task import embed_task
from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.inputs.sources.task_loader import load_task
from toor_tf.inputs.task import LabeledSet
from toor_tf.storage.checkpoints import Checkpoints
from toor_tf.training.checkpointer import Checkpointer, RunState
from toor_tf.training.cluster import Cluster
from toor_tf.training.fine_tuning import _trial_split, fine_tune, tuning_trainer


@pytest.mark.parametrize("seed", range(5))
def test_fine_tuning_is_not_judged_on_copies_of_its_training_images(seed):
    random = np.random.default_rng(seed)
    burst = np.repeat(np.arange(20), 3)
    embeddings = random.normal(size=(20, 64))[burst] + 0.01 * random.normal(size=(60, 64))
    images = ImageSet.from_pixels(np.zeros((60, 1, 1, 3), np.uint8), list(map(str, range(60))))
    kept, held = _trial_split(LabeledSet(images, burst % 2), embeddings, seed)
    assert set(burst[held] % 2) == {0, 1}
    assert not set(burst[kept]) & set(burst[held])


@pytest.mark.parametrize(("right", "kept"), [(3, True), (2, False), (1, False)])
def test_fine_tuning_must_beat_the_frozen_backbone(right, kept):
    state = RunState(best_accuracy=0.5)
    state.judge_fine_tuning(np.zeros(4), np.arange(4) >= right)
    assert state.tuning_won == kept


@pytest.fixture(scope="module")
def task_of(digit_images, lean):
    """Digits 0 to 3 are known, and the pool holds 4 to 7 too."""
    order = np.random.default_rng(0).permutation(1797)
    images, digits = (column[order] for column in digit_images)

    def make(labels):
        own = np.concatenate([np.flatnonzero(digits[:600] == digit)[:labels] for digit in range(4)])
        arrays = {"labeled": (images[own], digits[own]), "unlabeled": images[600:1000][digits[600:1000] < 8]}
        flags = {"recipe": "transfer", "backbone": lean["backbone"], "precision": "float32", "threads": 1}
        return arrays, flags | {"tuning_steps": 60}

    return make


def solved(arrays, flags):
    task, settings = load_task(Settings.from_mapping(flags), arrays, lambda path: 8)
    embedded = embed_task(settings, task.training)
    solver = embedded.solver()
    return settings, task.training, embedded.embeddings, solver, embedded.solve(solver)


@pytest.mark.parametrize(
    ("flags", "helps", "method", "whole_pool"),
    [
        ({}, False, "supervised", False),
        ({}, True, "plain", False),
        ({"method": "plain"}, True, "plain", True),
        ({"adversarial_weight": 0.1}, False, "toor", True),
    ],
)
def test_the_pool_takes_part_only_where_it_has_a_say(task_of, flags, helps, method, whole_pool):
    arrays, common = task_of(10)
    settings, data, _, _, solution = solved(arrays, common | flags)
    solution = dataclasses.replace(solution, pool_helps=helps)
    trainer = tuning_trainer(settings, data, solution, tf.distribute.get_strategy())
    assert trainer.settings.method == method
    assert len(trainer.data.pool) == (len(data.pool) if whole_pool else np.sum(solution.found >= 0))
    started = trainer(data.pool.pixels(np.arange(20)))
    np.testing.assert_allclose(started, solution.pool.probabilities[:20], atol=0.01)


def test_one_label_a_class_can_judge_nothing(task_of):
    arguments = solved(*task_of(1))
    with pytest.raises(ToorError, match="nothing can judge fine-tuning"):
        fine_tune(*arguments, Cluster(arguments[0]), None, None)


@pytest.mark.parametrize(("wins", "broken_at"), [(True, (1, 12)), (False, (0, 50))])
def test_the_winner_ships_and_a_broken_run_resumes(task_of, tmp_path, monkeypatch, caplog, wins, broken_at):
    judge, save = RunState.judge_fine_tuning, Checkpointer.save

    def rigged(state, labels, predicted):
        state.best_accuracy = float(not wins)
        judge(state, labels, predicted)

    def copying(checkpointer, step):
        save(checkpointer, step)
        if (checkpointer.state.stage, step) == broken_at:
            shutil.copytree(tmp_path / "run", tmp_path / "broken")  # As a kill would leave it.

    monkeypatch.setattr(RunState, "judge_fine_tuning", rigged)
    monkeypatch.setattr(Checkpointer, "save", copying)
    arrays, flags = task_of(20)
    flags |= {"adversarial_weight": 0.1 * wins}  # So that the closing stage has a bank to carry over.

    def run(name):
        model = toor_tf.train_classifier(
            **arrays, **flags, run_dir=tmp_path / name, export_dir=tmp_path / f"{name}-model"
        )
        return model, json.loads((tmp_path / name / "result.json").read_text())

    model, result = run("run")
    assert result["fine_tuning"]["kept"] == wins and 12 <= result["fine_tuning"]["num_images"] < 20
    assert result["fine_tuning"]["tuned_accuracy"] > 0.8
    assert Checkpoints(tmp_path / "run/checkpoints").load_newest().step == (72 if wins else 60)
    stored = tf.train.load_checkpoint(str(model.path / "variables/variables"))
    shipped = map(stored.get_tensor, stored.get_variable_to_shape_map())
    first_kernel = keras.saving.load_model(flags["backbone"]).get_weights()[0]
    assert any(np.array_equal(weight, first_kernel) for weight in shipped) != wins
    # pool.csv is what the export says, so the decision was fitted to the encoder that ships.
    listed = np.genfromtxt(tmp_path / "run/pool.csv", delimiter=",", names=True, encoding="utf-8-sig")
    served = [each.known_score for each in model.predict(arrays["unlabeled"])]
    np.testing.assert_allclose(served, listed["known_score"], atol=2e-3)

    with caplog.at_level(logging.INFO, "toor_tf"):
        run("broken")
    assert f"Resuming from step {60 * broken_at[0] + broken_at[1]}." in caplog.text
    assert (tmp_path / "broken/pool.csv").read_bytes() == (tmp_path / "run/pool.csv").read_bytes()
