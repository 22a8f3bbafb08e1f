import subprocess
import sys

import keras
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import toor_tf
from toor_tf.config.settings import Settings
from toor_tf.frozen.preparation import read_task
from toor_tf.inputs.images.resize import resize, resize_array

COLOURS = np.array([[200, 0, 0], [0, 100, 0], [0, 0, 50], [0, 100, 0]], np.uint8)
PIXELS = np.broadcast_to(COLOURS[:, None, None], (4, 20, 14, 3))


@pytest.fixture
def options(tmp_path, monkeypatch):
    """The files 0.png to 3.png in pool/, and a backbone that gives an image's mean colour."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "pool").mkdir()
    for number, image in enumerate(PIXELS):
        Image.fromarray(image).save(f"pool/{number}.png")
    keras.Sequential([keras.Input((8, 8, 3)), keras.layers.Identity()]).save("mean.keras")
    return {"backbone": "mean.keras", "precision": "float32"}


def test_each_form_of_images_gives_a_row_for_each_in_order(options, tmp_path):
    (tmp_path / "list.csv").write_text("path\npool/2.png\npool/0.png\n")
    forms = [
        ("pool", [0, 1, 2, 3]),
        (tmp_path / "list.csv", [2, 0]),
        ("pool/2.png", [2]),
        (["pool/3.png", tmp_path / "pool/0.png", "pool/3.png"], [3, 0, 3]),
        (PIXELS, [0, 1, 2, 3]),
        (PIXELS[2], [2]),
        ([Image.fromarray(PIXELS[1]), PIXELS[0]], [1, 0]),
    ]
    for images, rows in forms:
        features = toor_tf.embed(images, **options)
        assert (type(features), features.dtype) == (np.ndarray, np.float32)
        assert_allclose(features, COLOURS[rows], atol=1e-3)


def test_an_unreadable_file_never_shifts_the_rows(options, tmp_path):
    (tmp_path / "pool/1.png").write_bytes(b"damaged")
    with pytest.raises(toor_tf.ToorError, match=r"1 of the 2 images can't be read, such as .*1\.png"):
        toor_tf.embed(["pool/1.png", "pool/2.png"], **options)
    features, paths = toor_tf.embed("pool", return_paths=True, **options)
    assert paths == [str(tmp_path.resolve() / f"pool/{number}.png") for number in (0, 2, 3)]
    assert_allclose(features, COLOURS[[0, 2, 3]], atol=1e-3)
    with pytest.raises(toor_tf.ToorError, match="Did you mean precision"):
        toor_tf.embed("pool", precison="float32")


def test_cached_files_and_arrays_load_no_tensorflow(options, pytestconfig, monkeypatch):
    np.save("features.npy", toor_tf.embed("pool", backbone="efficientnet-lite0", input_size=16))
    np.save("pixels.npy", PIXELS)
    script = """
import sys, numpy, toor_tf
assert set(toor_tf.__all__) <= set(dir(toor_tf))
for images in ("pool", numpy.load("pixels.npy")):
    features = toor_tf.embed(images, backbone="efficientnet-lite0", input_size=16)
    assert numpy.array_equal(features, numpy.load("features.npy"))
assert not {"tensorflow", "keras"} & set(sys.modules)
"""
    monkeypatch.setenv("PYTHONPATH", str(pytestconfig.rootpath))
    subprocess.run([sys.executable, "-c", script], check=True)


@given(st.integers(1, 700), st.integers(1, 700), st.sampled_from([1, 8, 96, 154]))
def test_an_array_is_resized_to_the_very_pixels_of_tensorflow(height, width, size):
    image = np.random.default_rng(height).integers(0, 256, (height, width, 3), np.uint8)
    assert_array_equal(resize_array(image, size), resize(image[None], size)[0])


def test_without_the_default_backbone_the_smaller_one_is_named(options):
    for call in (toor_tf.embed, lambda pool: read_task(Settings(unlabeled=pool), None, awaits_answers=True)):
        with pytest.raises(toor_tf.ToorError, match="--backbone=efficientnet-lite0"):
            call("pool")
