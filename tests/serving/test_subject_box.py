"""A model that finds the subject gives the same box wherever it is asked."""

import json

import numpy as np
import pytest
from PIL import Image

import toor_tf
from toor_tf.serving.file_export import convert_export, export_file, format_module
from toor_tf.storage.pool_table import SUBJECT_COLUMNS

pytestmark = pytest.mark.xdist_group("boxes")


@pytest.fixture(scope="module")
def home(tmp_path_factory, save_dinov2):
    """Coloured squares at random places, and a run on them."""
    home, random = tmp_path_factory.mktemp("boxes"), np.random.default_rng(0)
    for number, folder in enumerate(["labeled/red", "labeled/green"] * 3 + ["pool"] * 12 + ["new"] * 3):
        pixels, (row, column) = (
            random.integers(40, size=(48, 48, 3), dtype=np.uint8),
            random.integers(40, size=2),
        )
        pixels[row : row + 8, column : column + 8, number % 2] = 255
        (home / folder).mkdir(parents=True, exist_ok=True)
        Image.fromarray(pixels).save(home / folder / f"{number}.png")
    toor_tf.train_classifier(
        home / "labeled",
        home / "pool",
        backbone=str(save_dinov2(home / "dinov2", depth=2, grid=6)),
        zoom=2,
        input_size=24,
        precision="float32",
        threads=1,
        run_dir=home / "runs/first",
        export_dir=home / "saved_models/first",
    )
    return home


@pytest.fixture(scope="module")
def served(home):
    """The model, some pixels, and the SavedModel's box for each file."""
    model, files = toor_tf.TrainedClassifier(home / "saved_models/first"), sorted(home.glob("[pn]*/*.png"))
    pixels = np.stack([Image.open(file) for file in files])
    boxes = model.serve(pixels)["box"].numpy()
    assert np.ptp(boxes, axis=0).max() > 0.1
    return model, pixels, dict(zip(files, boxes, strict=True))


def test_the_tables_and_python_give_the_saved_models_box(home, served, forked_commands, read_table):
    model, pixels, boxes = served
    assert forked_commands.run("predict", cwd=home, images="pool", output="out.csv").returncode == 0
    for row in (*read_table(home / "runs/first/pool.csv"), *read_table(home / "out.csv")):
        box = [float(row[name]) for name in SUBJECT_COLUMNS]
        assert box == pytest.approx(boxes[home / "pool" / row["image"]], abs=2e-3)
    for images in (list(boxes), pixels):
        predictions = list(model.predict(images))
        np.testing.assert_allclose([each.box for each in predictions], list(boxes.values()), atol=2e-3)
        assert len(predictions[0]) == 6


@pytest.mark.parametrize("file_format", ["litert", "onnx"])
def test_a_file_export_has_it_too(home, served, tmp_path, file_format):
    model, pixels, boxes = served
    if file_format == "litert":
        export_file(home / "runs/first", file_format, tmp_path / "file")
    else:
        convert_export(model.path, file_format, tmp_path / "file")
    outputs = format_module(file_format).load((tmp_path / "file").read_bytes())(pixels)
    np.testing.assert_allclose(outputs["box"], list(boxes.values()), atol=1e-3)
    assert json.loads((tmp_path / "file.json").read_text())["has_boxes"]
