import gc
import json
import os
import platform
import signal
import subprocess
import sys
from pathlib import Path

import huggingface_hub.constants
import numpy as np
import pytest
import safetensors.numpy
from hypothesis import settings as hypothesis_settings
from PIL import Image
from sklearn.datasets import load_digits

os.environ["TF_CPP_MIN_LOG_LEVEL"] = "3"
if platform.machine() in ("x86_64", "AMD64"):
    os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "1")  # As the commands do, whose weights tests compare.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"
os.environ["CUDA_VISIBLE_DEVICES"] = ""  # Exact repeats are promised on the CPU only.
# A compiled step runs once or twice, so optimising its machine code would take longer than it saves.
os.environ["XLA_FLAGS"] = "--xla_backend_optimization_level=0 --xla_llvm_disable_expensive_passes=true"
os.environ["PYTHONPATH"] = str(Path(__file__).parent.parent)  # For the processes that tests start.

import keras
import tensorflow as tf

import tests.quick_tensorflow  # noqa: F401
import toor_tf
from tests.forked_command import ForkedCommand

tf.config.set_logical_device_configuration(
    tf.config.list_physical_devices("CPU")[0], [tf.config.LogicalDeviceConfiguration()] * 2
)
tf.config.threading.set_intra_op_parallelism_threads(1)  # The tests run in parallel instead.
hypothesis_settings.register_profile(
    "seeded", derandomize=True, max_examples=40, deadline=None, database=None
)
hypothesis_settings.load_profile("seeded")

TINY = {
    "backbone": "convnet-8",
    "image_size": 8,
    "labeled_batch": 16,
    "unlabeled_batch": 16,
    "discriminator_width": 16,
    "precision": "float32",
    "threads": 1,
    "steps": 100,
}


@pytest.fixture(autouse=True, scope="module")
def lasting_objects_set_aside():
    """Each full collection would search all of TensorFlow's objects, and Keras starts many of them."""
    gc.collect()
    gc.freeze()


@pytest.fixture(autouse=True, scope="module")
def sketchy_reports(request):
    """Every run writes a report. Only commands and the report's own tests draw its plots in full."""
    with pytest.MonkeyPatch.context() as patch:
        if request.path.parent.name != "report":
            patch.setattr("toor_tf.training.report.report_data.MAX_POINTS", 20)
            patch.setattr("toor_tf.training.report.chart.rendered", lambda axes: "")
        yield


@pytest.fixture(autouse=True, scope="session")
def ctrl_c_is_heard():
    """A shell's background job ignores SIGINT, and so would the commands that tests stop with it."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True, scope="session")
def private_cache(tmp_path_factory):
    os.environ["XDG_CACHE_HOME"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(autouse=True, scope="session")
def offline_hub(tmp_path_factory):
    """No network and an empty cache, also for subprocesses. Tests name a backbone that is at hand."""
    offline = {"HF_HUB_OFFLINE": True, "HF_HUB_CACHE": str(tmp_path_factory.mktemp("hub"))}
    real = {name: getattr(huggingface_hub.constants, name) for name in offline}
    for name, value in offline.items():
        os.environ[name] = str(value)
        setattr(huggingface_hub.constants, name, value)
    return real


@pytest.fixture
def real_hub(offline_hub, monkeypatch):
    for name, value in offline_hub.items():
        monkeypatch.setenv(name, str(value))
        monkeypatch.setattr(huggingface_hub.constants, name, value)


@pytest.fixture(scope="session")
def tiny():
    """Settings under which a run on digits takes a few seconds."""
    return TINY


@pytest.fixture(scope="session")
def lean(tmp_path_factory):
    """Settings that make a small graph. Tracing, not training, is what takes a test's time."""
    path = tmp_path_factory.mktemp("lean") / "one_convolution.keras"
    keras.utils.set_random_seed(0)
    layers = [keras.layers.Conv2D(12, 3), keras.layers.BatchNormalization(momentum=0.9), keras.layers.ReLU()]
    keras.Sequential([keras.Input((8, 8, 3)), *layers, keras.layers.Flatten()]).save(path)
    return {"backbone": path, "augmentation": "weak", "regularizer": "pi", "learning_rate": 3e-3}


@pytest.fixture(scope="session")
def build():
    """A tiny compiled model of digits. With `step`, it is at that step and past pre-training."""

    def make(step=None, **options):
        model = toor_tf.build_model(**TINY | options)
        if step is not None:
            model.step.assign(step)
            model.warming_up = False
        return model

    return make


@pytest.fixture
def train(tmp_path, lean):
    """Trains in this process, and returns the run folder."""

    def run(name="run", *data, **options):
        folders = {"run_dir": tmp_path / name, "export_dir": tmp_path / f"{name}-export"}
        toor_tf.train_classifier(*data, **TINY | lean | {"recipe": "fast"} | folders | options)
        return tmp_path / name

    return run


class Commands:
    """Runs `python -m toor_tf.NAME` as a user does."""

    def start(self, name, *arguments, cwd, env=None, **flags):
        environment = {key: value for key, value in os.environ.items() if key != "TF_CPP_MIN_LOG_LEVEL"}
        arguments = [*arguments, *(f"--{flag}={value}" for flag, value in flags.items())]
        return self.process(f"toor_tf.{name}", arguments, cwd, environment | (env or {}))

    def process(self, module, arguments, cwd, environment):
        line, pipe = [sys.executable, "-m", module, *arguments], subprocess.PIPE
        return subprocess.Popen(line, cwd=cwd, env=environment, stdout=pipe, stderr=pipe, text=True)

    def finish(self, process):
        try:
            out, err = process.communicate(timeout=400)
        finally:
            process.kill()
        return subprocess.CompletedProcess(process.args, process.returncode, out, err)

    def run(self, name, *arguments, **options):
        return self.finish(self.start(name, *arguments, **options))


class ForkedCommands(Commands):
    process = ForkedCommand


@pytest.fixture(scope="session")
def commands():
    return Commands()


@pytest.fixture(scope="session")
def forked_commands():
    """Each has a process of its own, in which TensorFlow is loaded already. So they test no start-up."""
    return ForkedCommands()


@pytest.fixture(scope="session")
def result_of():
    return lambda run_dir: json.loads((Path(run_dir) / "result.json").read_text())


@pytest.fixture(scope="session")
def assert_same_run():
    """Compares every stored variable of two runs' last checkpoints, and their pool.csv, exactly."""
    from toor_tf.storage.checkpoints import Checkpoints

    def compare(first, second):
        one, other = (Checkpoints(run / "checkpoints").load_newest() for run in (first, second))
        assert (one.step, one.state["best_step"]) == (other.step, other.state["best_step"])
        assert one.arrays.keys() == other.arrays.keys()
        for name, values in one.arrays.items():
            np.testing.assert_array_equal(values, other.arrays[name], err_msg=name)
        assert (first / "pool.csv").read_bytes() == (second / "pool.csv").read_bytes()

    return compare


@pytest.fixture(scope="session")
def digit_images():
    digits = load_digits()
    return np.round(digits.images * 255 / 16).astype(np.uint8), digits.target


@pytest.fixture(scope="session")
def write_digit_folders(digit_images):
    """labeled/ and test/ with three classes, and unlabeled/ with five."""
    names = {0: "007", 1: "NB", 2: "Bär"}

    def write(root):
        for index, (image, digit) in enumerate(zip(*(column[:700] for column in digit_images), strict=True)):
            part = "labeled" if index < 200 else "test" if index < 400 else "unlabeled"
            if digit in names or (part == "unlabeled" and digit < 5):
                folder = root / part / ("" if part == "unlabeled" else names[digit])
                folder.mkdir(parents=True, exist_ok=True)
                Image.fromarray(image).resize((20, 14)).save(folder / f"{index}.png")
        return root

    return write


@pytest.fixture(scope="session")
def save_dinov2():
    """Writes random weights, with patches of 4 pixels, in the files that Transformers writes."""

    def save(folder, preprocessor=None, depth=1, grid=2, width=8):
        shapes = {
            "embeddings.cls_token": (1, 1, width),
            "embeddings.mask_token": (1, width),
            "embeddings.position_embeddings": (1, 1 + grid**2, width),
        }
        attention = ("attention.query", "attention.key", "attention.value", "output.dense")
        layer = {f"attention.{name}": (width, width) for name in attention}
        layer |= {
            "mlp.fc1": (2 * width, width),
            "mlp.fc2": (width, 2 * width),
            "norm1": (width,),
            "norm2": (width,),
        }
        modules = {"embeddings.patch_embeddings.projection": (width, 3, 4, 4), "layernorm": (width,)}
        for block in range(depth):
            modules |= {f"encoder.layer.{block}.{name}": shape for name, shape in layer.items()}
            shapes |= {f"encoder.layer.{block}.layer_scale{half}.lambda1": (width,) for half in (1, 2)}
        for name, shape in modules.items():
            shapes |= {f"{name}.weight": shape, f"{name}.bias": shape[:1]}
        config = {"model_type": "dinov2", "image_size": 4 * grid, "patch_size": 4, "hidden_size": width}
        config |= {"num_hidden_layers": depth, "num_attention_heads": 2, "layerscale_value": 1.0}
        config |= {"mlp_ratio": 2, "use_swiglu_ffn": False, "hidden_dropout_prob": 0.0, "drop_path_rate": 0.0}

        folder.mkdir(parents=True)
        rng = np.random.default_rng(0)
        weights = {name: rng.normal(0, 4 / width, shape).astype("float32") for name, shape in shapes.items()}
        safetensors.numpy.save_file(weights, folder / "model.safetensors")
        (folder / "config.json").write_text(json.dumps(config))
        if preprocessor:
            (folder / "preprocessor_config.json").write_text(json.dumps(preprocessor))
        return folder

    return save


@pytest.fixture(scope="session")
def flags_in():
    """The settings in a flag file, by name, as the Python API takes them."""
    from toor_tf.config.settings import REPEATED
    from toor_tf.storage.flag_files import split_arguments

    def read(path):
        pairs = [flag[2:].split("=", 1) for flag in split_arguments([f"--flagfile={path}"]).from_files]
        repeated = {name: [text for key, text in pairs if key == name] for name in REPEATED}
        return dict(pairs) | {name: paths for name, paths in repeated.items() if paths}

    return read
