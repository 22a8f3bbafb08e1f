"""A chosen cut ships: the exports and predict follow it."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest
import tensorflow as tf
from PIL import Image

import toor_tf
from toor_tf.config.settings import Settings
from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.inputs.task import LabeledSet, Task, TrainingData
from toor_tf.project.opening import RunInput
from toor_tf.serving.chosen_cut import export_with_cut, with_chosen_cut
from toor_tf.serving.description import ASSETS, METADATA
from toor_tf.serving.evidence import Evidence
from toor_tf.serving.file_export import convert_export, format_module
from toor_tf.serving.model_parts import ModelParts
from toor_tf.serving.run_export import export_run
from toor_tf.training.run_evidence import transfer_evidence

pytestmark = pytest.mark.xdist_group("transferred")
STORED = Path(__file__).parents[1] / "stored"


def served(model, pixels):
    return model.serve(pixels)["answer"].numpy().astype(str).tolist()


def test_a_cut_from_a_test_set_is_followed_by_the_saved_model_a_file_and_predict(
    transferred, tmp_path, caplog
):
    test, files = transferred.home / "new", sorted(transferred.home.glob("new/*/*.png"))
    pixels = np.stack([Image.open(file).convert("RGB") for file in files])
    before = toor_tf.TrainedClassifier(transferred.model)
    version = export_with_cut(transferred.model, tmp_path / "model", 0.9, str(test))
    model, about = toor_tf.TrainedClassifier(version), json.loads((version / METADATA).read_text())
    curves = before.evaluate(test).curves
    (point,) = (each for each in curves.points if each.keep_known == 0.9)
    assert about["operating_point"] == vars(point) and point.supported and "no guarantee" not in caplog.text
    assert model.known_cut() == model.known_cut(0.9) == about["known_cut"] == point.cut < 0.5
    assert model.curves().points == curves.points

    outputs = before.serve(pixels)
    is_kept = outputs["known_score"].numpy() > point.cut
    expected = np.where(is_kept, outputs["class_name"].numpy().astype(str), "unknown").tolist()
    assert expected != served(before, pixels) and "unknown" in expected
    assert served(model, pixels) == [each.answer for each in model.predict(files)] == expected
    from_bytes = tf.saved_model.load(str(version)).signatures["serve_bytes"]
    answers = from_bytes(image_bytes=tf.constant([file.read_bytes() for file in files]))["answer"]
    assert answers.numpy().astype(str).tolist() == expected

    convert_export(version, "onnx", tmp_path / "file", with_chosen_cut(version, 0.9, None)[0])
    sidecar = json.loads((tmp_path / "file.json").read_text())
    scores = format_module("onnx").load((tmp_path / "file").read_bytes())(pixels)["known_score"]
    assert (scores > sidecar["known_cut"]).tolist() == is_kept.tolist()
    assert sidecar["operating_point"] == about["operating_point"]


def test_labels_are_no_evidence_so_the_cut_is_called_a_guess_once(transferred, caplog):
    model = toor_tf.TrainedClassifier(transferred.model)
    assert list(model.predict(transferred.home / "new", keep_known=0.95))
    assert caplog.text.count("no guarantee") == 1 and "at least 59 checks" in caplog.text
    with pytest.raises(toor_tf.ToorError, match="Give --images, or answer some checks"):
        model.curves()


def test_an_earlier_model_and_its_run_take_a_cut_that_is_recorded_as_a_guess(digit_images, tmp_path):
    stored, pixels = STORED / "format-1-recipe-2", np.stack([digit_images[0][:60]] * 3, -1)
    old = toor_tf.TrainedClassifier(stored / "model")
    expected = [each.answer for each in old.predict(pixels, keep_known=0.5)]
    assert expected != [each.answer for each in old.predict(pixels)]
    for version in (export_with_cut(old.path, tmp_path, 0.5), export_run(stored / "run", tmp_path, 0.5)[0]):
        model = toor_tf.TrainedClassifier(version)
        assert served(model, pixels) == [each.answer for each in model.predict(pixels)] == expected
        assert json.loads((version / METADATA).read_text())["operating_point"]["supported"] is False
        assert model.known_cut(0.95) < model.known_cut()


def test_a_run_from_scratch_takes_no_held_out_label_for_evidence(train, digit_images, tmp_path):
    images, digits = digit_images
    run = train("run", (images[:200], digits[:200]), method="supervised", steps=2)
    assert Evidence.load(run) is Evidence.load(tmp_path / "run-export/1" / ASSETS) is None


def test_a_fine_tuned_model_is_measured_by_its_export_on_the_test_set(transferred, tmp_path):
    files = sorted(transferred.home.glob("new/1/*.png"))
    pixels = np.stack([Image.open(file).convert("RGB") for file in files])
    test = LabeledSet(ImageSet.from_pixels(pixels, files), np.ones(len(files), int))
    parts = ModelParts.load(transferred.model / ASSETS)
    dataclasses.replace(parts, tuned_weights=[np.zeros(1)]).save(tmp_path)
    task = Task(TrainingData(("0", "1", "2"), test, test.images, test.subset(np.arange(0))), test)
    evidence = transfer_evidence(RunInput(task, Settings()), Settings(), tmp_path, transferred.model)
    assert str(evidence) == f"{len(files)} test images" and evidence.recall(1, np.zeros(1)).value > 0.5
