"""What a release stored opens in every later one. The folders in tests/stored/ are never regenerated."""

import json
import logging
import shutil
from pathlib import Path

import numpy as np
import pytest

import toor_tf
from toor_tf.serving.run_export import export_run
from toor_tf.storage.run_folder import RunFolder

STORED = Path(__file__).parents[1] / "stored"
VERSIONS = sorted(STORED.glob("format-*"))


@pytest.mark.parametrize("stored", VERSIONS, ids=lambda path: path.name)
def test_a_stored_run_exports_resumes_and_serves(
    stored, tmp_path, monkeypatch, digit_images, result_of, flags_in, caplog
):
    """Each folder holds an unfinished run on digits, and the export of its best model."""
    shutil.copytree(stored, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    images, labels = (column[digit_images[1] < 6][:200] for column in digit_images)
    old, new = toor_tf.TrainedClassifier("model"), toor_tf.TrainedClassifier(export_run("run", "again")[0])
    assert old.evaluate((images, labels)).accuracy > 0.6
    for then, now in zip(old.predict(images), new.predict(images), strict=True):
        np.testing.assert_allclose(now.probabilities, then.probabilities, atol=1e-4)
        assert now.answer == then.answer

    flags = flags_in("run/flags.cfg")
    checkpoints = sorted(Path("run").glob("checkpoints/*"))
    with caplog.at_level(logging.INFO, "toor_tf"):
        finished = toor_tf.train_classifier(**flags)
    result = result_of("run")
    assert result["backbone"] == flags["backbone"] and result["test_accuracy"] > 0.6
    if flags["recipe"] == "transfer":  # It is solved again, and needs no checkpoint from then on.
        assert result["views"] and finished.evaluate((images, labels)).accuracy > 0.6
        assert Path("run/model.npz").exists() and not Path("run/checkpoints").exists()
    else:
        assert f"Resuming from step {int(checkpoints[-1].name[5:])}." in caplog.text


@pytest.fixture
def own_files(tmp_path, monkeypatch):
    """Made by 0.3.0: images, answers, a finished `run` with its `model`, and an `unfinished` one."""
    monkeypatch.chdir(shutil.copytree(STORED / "own-files", tmp_path / "project"))


def test_a_stored_run_on_files_exports_and_predicts_as_before(own_files):
    expected = json.loads(Path("predictions.json").read_text())
    for model in ("model", export_run("run", "again")[0]):
        predictions = list(toor_tf.TrainedClassifier(model).predict("pool"))
        assert sorted(Path(each.image).name for each in predictions) == sorted(expected)
        for each in predictions:
            then = expected[Path(each.image).name]
            assert each.answer == then["answer"]
            assert each.known_score == pytest.approx(then["known_score"], abs=1e-3)
            np.testing.assert_allclose(each.probabilities, then["probabilities"], atol=1e-3)


def test_a_stored_model_with_a_guard_predicts_as_before():
    """model.npz is of version 2. It was trained on own-files, and a white frame is unlike those."""
    model = toor_tf.TrainedClassifier(STORED / "guarded/model")
    expected = json.loads((STORED / "guarded/predictions.json").read_text())
    for each in model.predict([STORED / name for name in expected]):
        then = expected[Path(each.image).relative_to(STORED).as_posix()]
        assert (each.answer, each.known_score) == (
            then["answer"],
            pytest.approx(then["known_score"], abs=1e-3),
        )
    assert expected["guarded/white.png"] == {"answer": "unknown", "known_score": 0}


def test_an_unfinished_run_on_files_resumes_by_its_flags_with_the_weight_that_it_trained_with(
    own_files, flags_in, caplog
):
    assert "--regularizer_weight" not in Path("unfinished/flags.cfg").read_text()
    with caplog.at_level(logging.INFO, "toor_tf"):
        toor_tf.train_classifier(**flags_in("unfinished/flags.cfg"))
    assert "Resuming from step 50." in caplog.text
    last = json.loads(Path("unfinished/history.json").read_text())["records"][-1]
    assert last["schedules/lambda"] == pytest.approx(
        75 * 0.75, rel=0.02
    )  # The mean of the ramp's second half.
    assert flags_in("unfinished/flags.cfg")["regularizer_weight"] == "75.0"


def test_the_command_of_an_earlier_finished_run_gives_todays_result_in_a_new_folder(own_files, result_of):
    Path("runs").mkdir()
    earlier = Path("run").rename("runs/project-transfer-toor-label_spreading-seed0-0123abcd")
    record = json.loads((earlier / "run.json").read_text())
    (earlier / "run.json").write_text(json.dumps(record | {"location": f"/project/{earlier}"}))
    assert RunFolder(earlier).settings().labeled == str(Path("labeled").absolute())
    before = (earlier / "result.json").read_bytes()
    toor_tf.train_classifier(
        "labeled", ["pool"], answers="answers.csv", backbone="backbone.keras", precision="float32"
    )
    (new,) = set(Path("runs").iterdir()) - {earlier}
    assert new.name.startswith("project-transfer-open_set_solver-seed0-") and result_of(new)["found"]
    assert (earlier / "result.json").read_bytes() == before
