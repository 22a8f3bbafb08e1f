"""From folders, through every command, to a model served without this package."""

import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tensorflow as tf
from PIL import Image
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import toor_tf
from tests.forked_command import ForkedCommand
from toor_tf.serving.run_export import export_run

CLASSES = ["007", "Bär", "NB"]

SERVE_WITHOUT_TOOR_TF = """
import json, pathlib, sys
sys.modules["toor_tf"] = sys.modules["keras"] = None
import tensorflow as tf
signatures = tf.saved_model.load(sys.argv[1]).signatures
files = sorted(pathlib.Path("test").glob("*/*.png"))
encoded = tf.constant([file.read_bytes() for file in files])
pixels = tf.stack([tf.io.decode_png(image, 3) for image in encoded])
answers = [signatures["serving_default"](images=pixels), signatures["serve_bytes"](image_bytes=encoded)]
print(json.dumps([
    {
        "keys": sorted(answer),
        "right": (answer["class_name"] == [file.parent.name for file in files]).numpy().tolist(),
        "confidence": answer["confidence"].numpy().tolist(),
    }
    for answer in answers
]))
"""

pytestmark = pytest.mark.xdist_group("own_images")


def rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def home(tmp_path_factory, write_digit_folders, commands, tiny):
    root = write_digit_folders(tmp_path_factory.mktemp("home"))
    (root / "unlabeled/empty.jpg").touch()
    (root / "unlabeled/.DS_Store").write_bytes(b"litter")
    (root / "unlabeled/=cmd.png").write_bytes(next(root.glob("test/NB/*")).read_bytes())
    parts = {part: part for part in ("labeled", "unlabeled", "test")}
    outcome = commands.run("train", cwd=root, profile_steps=2, **tiny | parts)
    assert outcome.returncode == 0, outcome.stderr
    (root / "train.log").write_text(outcome.stdout + outcome.stderr, encoding="utf-8")
    return root


@pytest.fixture(scope="module")
def run(home):
    (folder,) = home.glob("runs/*")
    return folder


@pytest.fixture(scope="module")
def export(home, run):
    return home / "saved_models" / run.name


def test_the_run_says_what_it_did_with_the_files(home, run, result_of):
    log = (home / "train.log").read_text(encoding="utf-8")
    for words in ("holding out 12 of", "empty.jpg", "in both --test and --unlabeled", "without flips"):
        assert words in log
    assert [Path(row["image"]).name for row in rows(run / "skipped.csv")] == ["empty.jpg"]
    result = result_of(run)
    assert (result["classes"], result["pool_auroc"], result["format_version"]) == (CLASSES, None, 1)
    assert result["test_accuracy"] > 0.8


def test_pool_csv_is_one_consistent_view(run, result_of):
    table, result = rows(run / "pool.csv"), result_of(run)
    assert len(table) == result["num_unlabeled"]
    assert "'=cmd.png" in [row["image"] for row in table]
    for score in ("domain_score", "class_score", "transferability"):
        assert np.mean([float(row[score]) for row in table]) == pytest.approx(1, abs=1e-4)
    for row in table:
        if abs(float(row["known_score"]) - result["detector"]["threshold"]) > 1e-5:
            inside = float(row["known_score"]) > result["detector"]["threshold"]
            outside = "recyclable" if float(row["transferability"]) >= 0.5 else "discarded"
            assert row["verdict"] == ("in_distribution" if inside else outside)


def test_tensorboard_shows_the_run(run):
    events = EventAccumulator(str(run / "tensorboard")).Reload()
    expected = {
        "losses": ["total", "supervised", "regularizer", "adversarial"],
        "schedules": ["lambda", "gamma", "reversal", "learning_rate"],
        "pool": ["threshold", "in_distribution", "recyclable", "discarded"],
        "scores": ["known_score", "transferability"],
        "samples": ["in_distribution", "recyclable", "discarded"],
    }
    tags = {f"{group}/{name}" for group, names in expected.items() for name in names}
    assert tags | {"validation_accuracy", "_hparams_/session_start_info"} <= set(events.Tags()["tensors"])
    assert list(run.glob("tensorboard/plugins/profile/*/*.xplane.pb"))


def test_tensorflow_alone_serves_the_accuracy_of_result_json(home, run, export, result_of):
    script = [sys.executable, "-I", "-c", SERVE_WITHOUT_TOOR_TF, str(export / "1")]
    answers = json.loads(subprocess.run(script, cwd=home, capture_output=True, check=True).stdout)
    for answer in answers:
        assert answer["keys"] == ["answer", "class_name", "confidence", "known_score", "probabilities"]
        assert np.mean(answer["right"]) == result_of(run)["test_accuracy"]
    ours = [prediction.confidence for prediction in toor_tf.TrainedClassifier(export).predict(home / "test")]
    for answer in answers:
        np.testing.assert_allclose(sorted(answer["confidence"]), sorted(ours), atol=1e-5)


def test_saved_model_cli_gives_the_accuracy_of_result_json(home, run, export, result_of, tmp_path):
    files = sorted(home.glob("test/*/*.png"))
    np.save(tmp_path / "images.npy", [np.array(Image.open(file).convert("RGB")) for file in files])
    arguments = ["run", f"--dir={export / '1'}", "--tag_set=serve", "--signature_def=serving_default"]
    arguments += ["--inputs=images=images.npy", "--outdir=."]
    tool = ForkedCommand("tensorflow.python.tools.saved_model_cli", arguments, tmp_path, dict(os.environ))
    _, errors = tool.communicate()
    assert tool.returncode == 0, errors
    answers = np.array(CLASSES)[np.load(tmp_path / "probabilities.npy").argmax(1)]
    assert np.mean(answers == [file.parent.name for file in files]) == result_of(run)["test_accuracy"]


def test_predict_and_evaluate_commands(home, run, export, commands, forked_commands, result_of):
    assert commands.run("predict", model=export, images="test", output="out.csv", cwd=home).returncode == 0
    table = rows(home / "out.csv")
    assert list(table[0]) == ["image", "answer", "class_name", "confidence", "known_score"]
    accuracy = result_of(run)["test_accuracy"]
    assert np.mean([row["image"].startswith(row["class_name"] + "/") for row in table]) == accuracy
    outcome = forked_commands.run("evaluate", model=export / "1", images="test", output="out.json", cwd=home)
    assert f"Accuracy: {accuracy:.4f}" in outcome.stdout
    assert (
        json.loads((home / "out.json").read_text())["confusion_matrix"] == result_of(run)["confusion_matrix"]
    )


def test_unknown_answers(home, export):
    model = toor_tf.TrainedClassifier(export)
    predictions = list(model.predict(home / "unlabeled", unknown="?", keep_known=0.8))
    assert {p.class_name == "?" for p in predictions} == {True, False}
    assert all((p.class_name == "?") == (p.known_score < model.known_cut(0.8)) for p in predictions)
    images = [np.array(Image.open(file)) for file in sorted(home.glob("unlabeled/4*.png"))]
    scores = model.evaluate((images, ["cow"] * len(images)), unknown="?", keep_known=0.8)
    assert scores.accuracy == np.mean([p.class_name == "?" for p in predictions if p.image.startswith("4")])
    with pytest.raises(toor_tf.ToorError, match="has a class called 'NB'"):
        model.predict(images, unknown="NB")


@pytest.mark.parametrize(("mode", "suffix"), [("RGB", "jpg"), ("L", "jpg"), ("RGBA", "png"), ("P", "png")])
def test_serve_bytes_agrees_with_predict(export, tmp_path, mode, suffix):
    file = tmp_path / f"image.{suffix}"
    Image.fromarray(np.random.default_rng(0).integers(0, 256, (37, 51, 4), np.uint8)).convert(mode).save(file)
    (ours,) = toor_tf.TrainedClassifier(export).predict(file)
    model = tf.saved_model.load(str(export / "1"))
    served = model.signatures["serve_bytes"](image_bytes=tf.constant([file.read_bytes()]))
    np.testing.assert_allclose(served["probabilities"][0], ours.probabilities, atol=1e-5)


def test_whitening_travels_with_the_checkpoint_and_the_export(train, result_of, tmp_path, digit_images):
    network = {"backbone": "convnet-8", "image_size": 12}  # On the 2x2 maps of 8 pixels, a step is slower.
    run = train(method="supervised", normalization="zca", shift=0, steps=200, **network)
    assert result_of(run)["test_accuracy"] > 0.5  # Chance is a sixth. Whitening suits so few images badly.
    models = [
        toor_tf.TrainedClassifier(path) for path in (tmp_path / "run-export/1", export_run(run, None)[0])
    ]
    first, second = ([p.confidence for p in model.predict(digit_images[0][:20])] for model in models)
    assert first == second


def test_export_and_report_need_the_run_folder_alone(home, run, export, forked_commands, tmp_path):
    assert [export_run(run, tmp_path)[0].name for _ in range(2)] == ["1", "2"]
    again, original = toor_tf.TrainedClassifier(tmp_path), toor_tf.TrainedClassifier(export)
    assert again.path.name == "2"
    assert [p[:4] for p in again.predict(home / "test")] == [p[:4] for p in original.predict(home / "test")]
    (run / "report.html").unlink()
    assert forked_commands.run("report", run_dir=run, cwd=tmp_path).returncode == 0
    assert "Bär" in (run / "report.html").read_text(encoding="utf-8")
