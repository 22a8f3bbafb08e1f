"""--precision=int8, on a small DINOv2 that is just wide enough for LiteRT to round its weights."""

import contextlib
import csv
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import tensorflow as tf
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import toor_tf
from toor_tf.config.settings import Settings
from toor_tf.frozen import preparation
from toor_tf.frozen.embedding import graphs, int8, litert, onnx_runtime
from toor_tf.inputs.files.streaming import decode_for_training
from toor_tf.inputs.images.decoding_rules import DEFAULT_RULES
from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.networks.pretrained import channel_mixing, dinov2_int8, onnx_graph
from toor_tf.networks.pretrained.dinov2 import Network
from toor_tf.networks.pretrained.spec import EncoderSpec
from toor_tf.processor import CORE_TURN, core_count
from toor_tf.serving import scoring

pytestmark = pytest.mark.xdist_group("int8")


@pytest.fixture(scope="module")
def options(tmp_path_factory, save_dinov2):
    home = tmp_path_factory.mktemp("int8")
    backbone = str(save_dinov2(home / "dinov2", width=32, grid=4))
    return {"backbone": backbone, "image_size": 16, "precision": "int8", "cache_dir": home / "cache"}


def pictures(seed, count=12):
    return np.random.default_rng(seed).integers(0, 256, (count, 16, 16, 3), np.uint8)


@pytest.fixture(params=["LiteRT", "ONNX Runtime"])
def runtime(request, options, monkeypatch):
    """Each runtime is tested on any CPU, and finds nothing that the other has cached."""
    monkeypatch.setattr(int8, "is_avx2_without_vnni", lambda: request.param == "ONNX Runtime")
    for part in ("files", "embeddings"):
        shutil.rmtree(options["cache_dir"] / part, ignore_errors=True)
    return request.param


@pytest.mark.parametrize("input_size", [16, 26])
def test_the_features_are_rounded_ones_of_float32_whatever_else_is_in_the_batch(options, runtime, input_size):
    spec, pixels = EncoderSpec(options["backbone"], None, 16, input_size, "float32"), pictures(0)
    expected = graphs.on_one_core(spec).features(pixels)
    exact = litert.batch_function(spec, options["cache_dir"]).features(pixels)
    assert_allclose(exact, expected, atol=1e-4)
    function = int8.batch_function(spec, options["cache_dir"])
    rounded = function.features(pixels)
    assert 1e-4 < np.linalg.norm(rounded - expected) / np.linalg.norm(expected) < 0.03
    assert_array_equal(function.features(pixels[5:6])[0], rounded[5])


def test_a_rounded_kernel_is_near_the_exact_one_and_its_pairs_fit_into_16_bits():
    rounded, scales = onnx_graph.rounded_kernel(np.float32([[127, 127, 2], [127, -127, 2], [0, 0, 0]]))
    assert rounded.tolist() == [[64, 64, 1], [127, -127, 2], [0, 0, 0]]
    assert scales[:2].tolist() == [2, 1]
    kernel = np.random.default_rng(0).normal(size=(500, 48)).astype(np.float32)
    rounded, scales = onnx_graph.rounded_kernel(kernel)
    assert np.abs(rounded - kernel / scales[:, None]).max() <= 0.5
    assert 255 * np.abs(rounded.astype(int).reshape(-1, 2).sum(1)).max() < 2**15


@pytest.mark.parametrize(("missing", "converts"), [(None, False), ("onnx", True), ("onnxruntime", True)])
def test_litert_stands_in_for_a_missing_onnx_runtime(options, monkeypatch, tmp_path, missing, converts):
    monkeypatch.setattr(int8, "is_avx2_without_vnni", lambda: True)
    if missing:
        monkeypatch.setitem(sys.modules, missing, None)
    assert toor_tf.embed(pictures(0), **options | {"cache_dir": tmp_path}).shape == (12, 160)
    assert bool(list(tmp_path.glob("converted/*/int8-*"))) is converts


def test_onnx_runtime_is_told_not_to_report_its_use(monkeypatch):
    monkeypatch.delenv("ORT_DISABLE_TELEMETRY")
    assert onnx_runtime.is_available()
    assert os.environ["ORT_DISABLE_TELEMETRY"] == "1"


def test_the_least_cosine_is_that_of_the_worst_part():
    exact = np.array([[1.0, 0, 3, 4], [1, 0, 3, 4]])
    rounded = np.array([[2.0, 0, 4, 3], [np.nan, 0, 3, 4]])
    assert int8.least_cosines(rounded, exact, (2, 2)) == pytest.approx([24 / 25, 0])


def test_once_converted_it_embeds_new_images_without_tensorflow(options, pytestconfig, monkeypatch, tmp_path):
    toor_tf.embed(pictures(1), **options)
    plain = options | {"cache_dir": str(options["cache_dir"])}
    Image.fromarray(pictures(9)[0]).resize((30, 20)).save(tmp_path / "new.png")
    script = f"""
import sys, numpy, toor_tf
assert toor_tf.embed([{str(tmp_path / "new.png")!r}], **{plain!r}).shape == (1, 160)
features = toor_tf.embed(numpy.full((3, 20, 20, 3), 77, "uint8"), **{plain!r})
assert features.shape == (3, 160) and not {{"tensorflow", "keras"}} & set(sys.modules)
"""
    monkeypatch.setenv("PYTHONPATH", str(pytestconfig.rootpath))
    for level, is_greeted in (("0", True), ("3", False)):
        monkeypatch.setenv("TF_CPP_MIN_LOG_LEVEL", level)
        for chunk in options["cache_dir"].glob("embeddings/*/*"):
            chunk.unlink()
        done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        assert ("XNNPACK" in done.stderr) == is_greeted


@pytest.mark.parametrize("work", ["decoding", "embedding"])
def test_work_waits_while_every_core_is_taken(options, runtime, tmp_path, work):
    Image.fromarray(pictures(0)[0]).save(file := tmp_path / "image.png")
    spec = EncoderSpec(options["backbone"], None, 16, 16, "int8")
    function = int8.batch_function(spec, options["cache_dir"])
    calls = {
        "decoding": lambda: decode_for_training(str(file), 16, DEFAULT_RULES).pixels,
        "embedding": lambda: function.features(pictures(0, 1)),
    }
    expected = calls[work]()
    with ThreadPoolExecutor(1) as thread:
        with contextlib.ExitStack() as turns:
            for _ in range(core_count()):
                turns.enter_context(CORE_TURN)
            waiting = thread.submit(calls[work])
            with pytest.raises(TimeoutError):
                waiting.result(0.3)
        assert_array_equal(waiting.result(), expected)


def test_features_that_fail_the_check_are_refused_and_not_stored(options, monkeypatch):
    monkeypatch.setattr(int8, "_LEAST_COSINE", 1.0)
    before = set(options["cache_dir"].glob("embeddings/*/*"))
    with pytest.raises(toor_tf.ToorError, match=r"too coarse.*8 of your images.*--precision=auto"):
        toor_tf.embed(pictures(2), **options)
    assert set(options["cache_dir"].glob("embeddings/*/*")) == before


def test_mixing_the_channels_keeps_the_features_and_spreads_a_large_value(options):
    images = pictures(0) / np.float32(127.5) - 1
    plain, mixed = (kind(options["backbone"], 16, "float32") for kind in (Network, dinov2_int8.MixedNetwork))
    assert_allclose(mixed(tf.constant(images)), plain(tf.constant(images)), atol=1e-4)
    spike = np.eye(1, 32, dtype=np.float32)
    assert np.abs(channel_mixing.mixed(spike)).tolist() == [[0.25] * 16 + [0] * 16]


@pytest.mark.parametrize(
    ("machine", "expected"),
    [
        ({}, "int8"),
        ({"cpu_gains_by_int8": False}, "float32"),
        ({"has_gpu": True}, "float32"),
        ({"least_cosine": 1.0}, "float32"),
        ({"cached": True}, "float32"),
        ({"tuning_steps": 10}, "float32"),
    ],
)
def test_auto_is_int8_where_that_is_quick_sound_and_no_second_embedding(
    options, monkeypatch, machine, expected
):
    monkeypatch.setattr(preparation, "fastest_precision", lambda: "float32")
    monkeypatch.setattr(preparation, "cpu_gains_by_int8", lambda: machine.get("cpu_gains_by_int8", True))
    monkeypatch.setattr(preparation, "has_gpu", lambda: machine.get("has_gpu", False))
    monkeypatch.setattr(int8, "_LEAST_COSINE", machine.get("least_cosine", 0.9))
    pixels = pictures(7 if "cached" in machine else 6)
    if "cached" in machine:
        toor_tf.embed(pixels[:8], **options | {"precision": "float32"})
    given = {"precision": "auto", "recipe": "transfer", "input_size": 16, "flip_averaging": False}
    settings = Settings.from_mapping(options | given | {"tuning_steps": machine.get("tuning_steps")})
    sets = {"pool": ImageSet.from_pixels(pixels, [""] * 12)}
    assert preparation.with_precision(settings, sets).precision == expected


@pytest.mark.parametrize("precision", ["int8", "float32"])
def test_a_damaged_conversion_is_made_again(options, caplog, monkeypatch, tmp_path, precision):
    monkeypatch.setattr(int8, "is_avx2_without_vnni", lambda: False)
    options = options | {"cache_dir": tmp_path}
    toor_tf.embed(pictures(3), **options)
    (file,) = options["cache_dir"].glob(f"converted/*/{precision}-*")
    file.write_bytes(file.read_bytes()[:-9])
    assert np.isfinite(toor_tf.embed(pictures(4), **options)).all()
    assert "is damaged" in caplog.text


def test_without_litert_it_falls_back(options, monkeypatch, caplog, tmp_path):
    monkeypatch.setitem(sys.modules, "ai_edge_litert.interpreter", None)
    options = options | {"cache_dir": tmp_path}
    features = toor_tf.embed(pictures(5), **options)
    assert "needs LiteRT" in caplog.text
    assert_array_equal(features, toor_tf.embed(pictures(5), **options | {"precision": "auto"}))
    assert not list(tmp_path.glob("embeddings/*int8"))


def test_it_is_refused_where_gradients_or_another_backbone_are_wanted(options):
    for refused in (
        lambda: toor_tf.embed(pictures(0), backbone="efficientnet-lite0", precision="int8"),
        lambda: toor_tf.train_classifier(recipe="fast", precision="int8"),
        lambda: toor_tf.train_classifier(recipe="transfer", tuning_steps=10, **options),
    ):
        with pytest.raises(toor_tf.ToorError, match=r"int8.* frozen DINOv2"):
            refused()


def test_the_pool_predict_and_the_saved_model_agree(
    options, runtime, digit_images, tmp_path, monkeypatch, caplog
):
    images, digits = (column[digit_images[1] < 4] for column in digit_images)
    for index, (image, digit) in enumerate(zip(images[:200], digits, strict=False)):
        folder = tmp_path / (f"labeled/{digit}" if index < 40 else "pool" if index < 120 else "new")
        if index >= 40 or digit < 3:
            folder.mkdir(parents=True, exist_ok=True)
            Image.fromarray(image).resize((16, 16)).save(folder / f"{index}.png")
    caplog.set_level("INFO", "toor_tf")
    folders = {"run_dir": tmp_path / "run", "export_dir": tmp_path / "model"}
    toor_tf.train_classifier(tmp_path / "labeled", tmp_path / "pool", **options | folders)
    assert not (options["cache_dir"] / "images").exists()
    assert "are cached." not in caplog.text  # All were embedded as they were read.
    model = toor_tf.TrainedClassifier(tmp_path / "model")
    with (tmp_path / "run/pool.csv").open(encoding="utf-8-sig") as file:
        rows, again = list(csv.DictReader(file)), list(model.predict(tmp_path / "pool"))
    assert [row["answer"] for row in rows] == [each.answer for each in again]
    gaps = [abs(float(row["known_score"]) - each.known_score) for row, each in zip(rows, again, strict=True)]
    assert np.median(gaps) < 1e-6  # The table has six digits.

    monkeypatch.setattr(scoring, "_LEAST_FOR_TRAINING_ENCODER", 1)
    pixels = np.stack([Image.open(file).convert("RGB") for file in sorted(tmp_path.glob("new/*"))])
    outputs = model.serve(pixels)
    served = outputs["answer"].numpy().astype(str).tolist()
    assert len(set(served)) > 2
    predictions = list(model.predict(tmp_path / "new"))
    scores = np.array([each.known_score for each in predictions])
    close = np.abs(scores - 0.5) < 0.14  # Which is a margin of 0.6 in log odds.
    assert close.any()
    assert_allclose(scores[close], outputs["known_score"].numpy()[close], atol=1e-3)
    # With random weights, up to a tenth of either runtime's errors exceed the margin. How many of
    # those cross a cut depends on where the cuts lie, and it is about half.
    differing = sum(each.answer != answer for each, answer in zip(predictions, served, strict=True))
    assert differing <= len(served) / 20
    shutil.rmtree(options["cache_dir"] / "embeddings")

    monkeypatch.setattr(int8, "_LEAST_COSINE", 1.0)
    assert [each.answer for each in model.predict(tmp_path / "new")] == served
    assert "Going on in float32" in caplog.text
