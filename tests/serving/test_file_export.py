"""ONNX and LiteRT files, run in their own runtimes."""

import hashlib
import json
import shutil
import sys
from pathlib import Path

import keras
import numpy as np
import onnxruntime
import pytest
import tensorflow as tf
from ai_edge_litert.interpreter import Interpreter
from ai_edge_litert.tools import flatbuffer_utils
from numpy.testing import assert_allclose
from scipy.special import expit, softmax

import toor_tf
from toor_tf.config.settings import Settings
from toor_tf.frozen.solver.decision import centred
from toor_tf.inputs.images.resize import resize_array
from toor_tf.paper.streams.normalization import Normalizer
from toor_tf.serving import file_export, onnx_file
from toor_tf.serving.file_export import FILE_FORMATS, check_format, disagreement, export_file
from toor_tf.serving.model_parts import PoolFindings
from toor_tf.serving.run_export import BestModel
from toor_tf.serving.saved_model import ShippedModel
from toor_tf.serving.served_model import ServedModel

STORED = Path(__file__).parents[1] / "stored"
NAMES = ["probabilities", "known_score"]


def run_onnx(path, images):
    session = onnxruntime.InferenceSession(path)
    (source,) = session.get_inputs()
    assert (source.name, source.type, source.shape) == ("images", "tensor(uint8)", ["N", *images.shape[1:]])
    assert [output.name for output in session.get_outputs()] == NAMES
    return dict(zip(NAMES, session.run(None, {"images": images}), strict=True))


def run_litert(path, images):
    assert not any(code.customCode for code in flatbuffer_utils.read_model(str(path)).operatorCodes)
    interpreter = Interpreter(str(path))
    (source,) = interpreter.get_input_details()
    assert (source["name"], source["dtype"], source["shape_signature"][0]) == ("images", np.uint8, -1)
    assert [output["name"] for output in interpreter.get_output_details()] == NAMES
    return interpreter.get_signature_runner("serving_default")(images=images)


def assert_same_answers(file_format, path, serve, size, digits):
    tints = np.random.default_rng(0).uniform(0.5, 1, (7, 1, 1, 3))
    images = np.stack(
        [resize_array(image, size) for image in (digits[:7, ..., None] * tints).astype(np.uint8)]
    )
    given, expected = {"onnx": run_onnx, "litert": run_litert}[file_format](path, images), serve(images)
    for name in NAMES:
        assert np.ptp(expected[name], axis=0).max() > 1e-3
        assert_allclose(given[name], expected[name], atol=2e-5, err_msg=name)


@pytest.fixture
def use_model(monkeypatch):
    """Makes an untrained model the best of every run. No weight of it stays at 0 or 1."""

    def use(projected_widths=None, **options):
        options = {
            "method": "toor",
            "detector": "pool_head",
            "image_size": 12,
        } | options
        plain = {"normalization": "scale", "batch_norm_momentum": 0.9, "flip_averaging": False}
        settings = Settings(**plain | {"temperature": 0.8, "alignment": "features"} | options)
        random = np.random.default_rng(0)
        keras.utils.set_random_seed(0)
        normalizer = Normalizer(settings.normalization, settings.image_size)
        for variable in normalizer.variables:
            variable.assign_add(random.normal(0, 0.02, variable.shape))
        model = ShippedModel(settings, ["a", "b", "c"], normalizer, projected_widths)
        for weight in (each.value for each in model._classifier.variables):
            if np.ptp(weight) == 0:  # The one scalar says whether known_score comes from the head.
                weight.assign_add(random.normal(0, 0.1, weight.shape) if weight.shape else 1)
        model = model.served(1, np.linspace(0, 1, 101).tolist(), PoolFindings(threshold=0.4, by_head=True))
        best = BestModel(model, settings)
        monkeypatch.setattr(file_export, "load_best", lambda run_dir, keep_known: best)
        return model

    return use


def backbone_file(folder, *layers):
    keras.Sequential([keras.Input((12, 12, 3)), *layers]).save(folder / "own.keras")
    return str(folder / "own.keras")


def small_vgg(include_top, weights, input_shape):
    layers = [keras.layers.Rescaling(1 / 64), keras.layers.Conv2D(8, 3, activation="relu")]
    return keras.Sequential([keras.Input(input_shape), *layers])


@pytest.mark.parametrize("kind", ["wrn", "convnet", "lite0", "application", "file"])
def test_each_kind_of_network_converts(use_model, tmp_path, monkeypatch, digit_images, kind):
    monkeypatch.setattr(keras.applications, "VGG16", small_vgg)
    monkeypatch.setattr(small_vgg, "__module__", "keras.applications.vgg16")  # For its input scaling.
    (tmp_path / "own.weights.h5").touch()
    projected = {"input_size": 48, "projected_widths": (4, 6, 6)}
    modern = [
        keras.layers.Normalization(mean=120.0, variance=3600.0),
        keras.layers.Conv2D(8, 3, activation="hard_swish"),
        keras.layers.Conv2D(8, 3, groups=8),
        keras.layers.LayerNormalization(),
        keras.layers.Conv2D(8, 3, groups=2, activation="gelu"),
    ]
    options = {
        "wrn": {"backbone": "wrn-10-1", "normalization": "zca", "detector": "softmax"},
        "convnet": {"backbone": "convnet-4", "flip_averaging": True},
        "lite0": {"backbone": "efficientnet-lite0"} | projected,
        "application": {"backbone": "VGG16", "backbone_weights": str(tmp_path / "own.weights.h5")}
        | projected,
        "file": {"backbone": backbone_file(tmp_path, *modern), "method": "supervised"},
    }
    model = use_model(**options[kind])
    for file_format in FILE_FORMATS:
        export_file("run", file_format, tmp_path / file_format)
        assert_same_answers(file_format, tmp_path / file_format, model.serve, 12, digit_images[0])


def test_the_command_exports_an_unfinished_run_of_a_release(commands, tmp_path, digit_images):
    stored, file_format = "format-1", "onnx"
    home = tmp_path / "home"
    shutil.copytree(STORED / stored / "run", home / "run")
    flags = {"run_dir": "~/run", "format": file_format, "output": "~/new/model.bin"}
    outcome = commands.run("export", cwd=tmp_path, env={"HOME": str(home)}, **flags)
    assert (outcome.returncode, outcome.stderr, outcome.stdout.count("\n")) == (0, "", 1)
    assert list(tmp_path.iterdir()) == [home]
    output, sidecar = sorted((home / "new").iterdir())
    assert (output.name, sidecar.name) == ("model.bin", "model.bin.json")
    released, about = toor_tf.TrainedClassifier(STORED / stored / "model"), json.loads(sidecar.read_text())
    assert (about["format_version"], tuple(about["classes"])) == (1, released.classes)
    assert (about["image_size"], about["known_cut"]) == (released.image_size, 0.5)
    assert about["file_sha256"] == hashlib.sha256(output.read_bytes()).hexdigest()

    def serve(images):
        outputs = released.serve(images)
        return outputs | {"known_score": centred(outputs["known_score"].numpy(), about["threshold"])}

    assert about["threshold"] == pytest.approx(released.known_cut())
    assert_same_answers(file_format, output, serve, released.image_size, digit_images[0])


def test_a_wrong_conversion_leaves_the_earlier_files_alone(use_model, tmp_path, monkeypatch, lean):
    right = use_model(backbone=str(lean["backbone"]), image_size=8).fixed_size()
    mirrored = tf.function(lambda images: right.function(images[:, :, ::-1]), right.function.input_signature)
    monkeypatch.setattr(ServedModel, "fixed_size", lambda _: right._replace(function=mirrored))
    (tmp_path / "model").write_text("earlier")
    with pytest.raises(toor_tf.ToorError, match="does not answer as the SavedModel does"):
        export_file("run", "litert", tmp_path / "model")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_a_full_disk_leaves_no_file(use_model, tmp_path, monkeypatch, lean):
    def fail(*_, **__):
        raise OSError(28, "No space left on device")

    model = use_model(backbone=str(lean["backbone"]), image_size=8)
    monkeypatch.setattr(onnx_file, "convert", lambda _: b"model")
    monkeypatch.setattr(onnx_file, "load", lambda _: model.serve)
    monkeypatch.setattr(Path, "write_text", fail)
    with pytest.raises(toor_tf.ToorError, match="Free some disk space"):
        export_file("run", "onnx", tmp_path / "model")
    assert not list(tmp_path.iterdir())


def sure_model(images):
    """Within 1e-4 of the same answer for every image."""
    values = images[:, 0, 0] / 255
    return {
        "probabilities": softmax(values + np.array([20, 0, 0]), 1),
        "known_score": expit(-10 - values[:, 0]),
    }


@pytest.mark.parametrize(
    "faulty",
    [
        lambda images: sure_model(images[..., ::-1]),
        lambda images: sure_model(images.transpose(0, 2, 1, 3)[:, ::-1]),
        lambda images: sure_model(images[:1]),
        lambda images: sure_model(images[::-1]),
        lambda images: sure_model(images) | {"known_score": np.zeros(len(images))},
        lambda images: sure_model(images) | {"known_score": np.full(len(images), np.nan)},
    ],
    ids=["channels", "turned", "one_image", "order", "zero", "nan"],
)
def test_the_check_sees_faults_even_in_a_model_that_is_sure(faulty):
    def rounded(images):
        return {name: values.astype(np.float32) for name, values in sure_model(images).items()}

    assert disagreement(rounded, sure_model, 8) is None
    assert disagreement(faulty, sure_model, 8)


@pytest.mark.parametrize("file_format", FILE_FORMATS)
def test_an_operation_that_a_format_lacks_is_named(use_model, tmp_path, file_format):
    use_model(backbone=backbone_file(tmp_path, keras.layers.Activation(keras.ops.erfinv)))
    with pytest.raises(toor_tf.ToorError, match=f"own.keras can't be converted to {file_format}: .*Erfinv"):
        export_file("run", file_format, tmp_path / "out/model")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("file_format", "package"), [("onnx", "tf2onnx"), ("onnx", "onnxruntime"), ("litert", "ai_edge_litert")]
)
def test_a_missing_extra_is_named(monkeypatch, file_format, package):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(toor_tf.ToorError, match=rf"{package} is not .* pip install -e .*\[{file_format}\]"):
        check_format(file_format)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("--format=tflite --output=model", "Did you mean litert?"),
        ("--format=onnx", "go together"),
        ("--output=model.onnx", "go together"),
        ("--format=onnx --output=model --export_dir=models", "Give one of them"),
        ("--format=onnx --output=.", "is a folder"),
        ("--format=onnx --output=run", "would overwrite"),
    ],
)
def test_a_mistake_is_refused_before_tensorflow_loads(commands, tmp_path, line, words):
    (tmp_path / "run.json").touch()
    outcome = commands.run(
        "export", "--run_dir=.", *line.split(), cwd=tmp_path, env={"PYTHONPROFILEIMPORTTIME": "1"}
    )
    assert outcome.returncode == 1
    assert words in outcome.stderr.splitlines()[-1]
    assert " tensorflow.python" not in outcome.stderr
