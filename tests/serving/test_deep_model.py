"""A model of 12-bit images, from training to each way of asking it."""

import os
import shutil

import numpy as np
import pytest
import tensorflow as tf
from PIL import Image

import toor_tf

DEEP = np.random.default_rng(0).integers(0, 4096, (4, 8, 8), np.uint16)
BYTES = np.rint(DEEP * (255 / 4095)).astype(np.uint8)

pytestmark = pytest.mark.xdist_group("deep_model")


@pytest.fixture(scope="module")
def home(tmp_path_factory, tiny, lean):
    home = tmp_path_factory.mktemp("home")
    for index, values in enumerate(DEEP):
        folder = home / "labeled" / ["a b", "c"][index // 2]
        folder.mkdir(parents=True, exist_ok=True)
        Image.fromarray(values).save(folder / f"{index}.png")
    model = toor_tf.build_model(home / "labeled", recipe="fast", **tiny | lean)
    toor_tf.export_model(model, home / "model")
    return home


def test_the_model_keeps_its_scale(home, monkeypatch, caplog):
    monkeypatch.setenv("HOME", str(home))
    model = toor_tf.TrainedClassifier("~/model")
    expected = [each.probabilities for each in model.predict(BYTES)]
    np.testing.assert_allclose(
        [each.probabilities for each in model.predict("~/labeled")], expected, atol=1e-6
    )
    files = tf.constant([file.read_bytes() for file in sorted(home.glob("labeled/*/*"))])
    served = tf.saved_model.load(str(model.path)).signatures["serve_bytes"](image_bytes=files)
    np.testing.assert_allclose(served["probabilities"], expected, atol=1e-6)
    assert "--white_level" not in caplog.text

    (home / "list.csv").write_text("labeled/a b/0.png,a\xa0b\n", encoding="utf-8")
    toor_tf.TrainedClassifier("~/model", white_level=255).evaluate("~/list.csv")
    assert "1 deep image(s), such as labeled/a b/0.png, are mostly white" in caplog.text


def test_evaluate_takes_a_wrapped_archive_and_the_test_rows_of_a_split(home, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    model = toor_tf.TrainedClassifier(home / "model")
    shutil.copytree(home / "labeled", tmp_path / "zipped/photos")
    archive = shutil.make_archive(tmp_path / "photos", "zip", tmp_path / "zipped")
    assert model.evaluate(archive).num_images == 4
    (home / "split.csv").write_text("path,label,split\nlabeled/c/2.png,c,train\nlabeled/c/3.png,c,test\n")
    assert model.evaluate(home / "split.csv").num_images == 1


def test_predict_expands_the_home_folder_and_escapes_a_name_that_is_no_text(home, commands, tmp_path):
    (home / "new").mkdir()
    Image.fromarray(BYTES[0]).save(home / "new" / os.fsdecode(b"caf\xe9.png"))
    options = {"model": "~/model", "images": "~/new", "cwd": tmp_path}
    options["env"] = {"HOME": str(home), "PYTHONIOENCODING": "utf-8:strict"}
    printed = commands.run("predict", **options).stdout
    assert printed.startswith("image,answer,class_name,confidence,known_score\ncaf\\udce9.png,")
    commands.run("predict", output="~/out.csv", **options)
    assert (home / "out.csv").read_text() == printed
    assert not list(tmp_path.iterdir())
