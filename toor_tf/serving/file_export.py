"""Exports a model as one file for a runtime other than TensorFlow, and checks that it predicts the same."""

import hashlib
import importlib.util
from collections.abc import Callable, Mapping
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from toor_tf.errors import ToorError, suggestion
from toor_tf.frozen.solver.decision import KNOWN_CUT
from toor_tf.inputs.images.resize import resize_array
from toor_tf.serving.description import NUMERIC_OUTPUTS, Description
from toor_tf.serving.run_export import load_best
from toor_tf.shell import pip_install
from toor_tf.storage import atomic
from toor_tf.storage.formats import FORMAT_VERSION

if TYPE_CHECKING:
    from toor_tf.serving.served_model import LoadedModel, ServedModel

Runtime = Callable[[np.ndarray], Mapping[str, Any]]  # From uint8 images to the outputs by name.

# Each has a module NAME_file.py here, and an extra of its name, which brings these packages.
FILE_FORMATS = {"onnx": ("onnx", "onnxruntime", "tf2onnx"), "litert": ("ai_edge_litert",)}
_BATCH_ENDS = (1, 4, 20)  # The probes go in batches of 1, 3, 16 and the rest.
_MOST = 1e-3
# A model may be sure of every probe, so a value near 0 or 1 must also keep its distance from there.
_MOST_SHARE = 0.01
# A runtime's sigmoid is coarser than its softmax, and a box's edge need not keep that distance.
_FLOORS = {"probabilities": 1e-30, "known_score": 1e-6, "box": _MOST}
_PREPROCESSING = {
    "input": "uint8 RGB from 0 to 255, [N, image_size, image_size, 3]; the model normalises it",
    "orientation": "upright, by the EXIF tag",
    "transparency": "on decoding.background, where null means white",
    "resize": "the whole image, stretched without cropping or padding; bilinear, antialiased",
    "deep_samples": "times 255 / decoding.white_level, rounded and clipped",
}


def sidecar_of(output: Path) -> Path:
    return output.with_name(f"{output.name}.json")


def check_format(name: str) -> None:
    if name not in FILE_FORMATS:
        hint = " Did you mean litert?" if name == "tflite" else suggestion(name.lower(), FILE_FORMATS)
        raise ToorError(f"--format={name} is unknown.{hint} Use {' or '.join(FILE_FORMATS)}.")
    if missing := [package for package in FILE_FORMATS[name] if not importlib.util.find_spec(package)]:
        raise ToorError(
            f"--format={name} needs the extra `{name}`: {missing[0]} is not installed. "
            f"Run: {pip_install(name)}"
        )


def format_module(file_format: str) -> ModuleType:
    """It has `convert`, from a model to a file's content, and `load`, from that to a `Runtime`."""
    try:
        return importlib.import_module(f"toor_tf.serving.{file_format}_file")
    except ImportError as error:
        raise ToorError(
            f"The extra `{file_format}` does not load ({error}). "
            f"Run: {pip_install(file_format, upgrade=True)}"
        ) from error


def probe_images(size: int) -> np.ndarray:
    """Crops of two photos, coloured noise from coarse to fine, black and white."""
    from sklearn.datasets import load_sample_images  # It takes a second to load.

    random = np.random.default_rng(0)
    images = []
    for photo in load_sample_images().images * 7:
        side = random.integers(32, min(photo.shape[:2]))
        top, left = (random.integers(length - side) for length in photo.shape[:2])
        images.append(photo[top : top + side, left : left + side])
    for side in np.geomspace(2, size, 6).round().astype(int):
        images.append(random.integers(256, size=(side, side, 3), dtype=np.uint8))
    images += [np.full((size, size, 3), level, np.uint8) for level in (0, 255)]
    return np.stack([resize_array(image, size) for image in images])


def _difference(name: str, given: np.ndarray, expected: np.ndarray) -> str | None:
    if given.shape != expected.shape:
        return f"{name} has the shape {given.shape}, not {expected.shape}"
    rounding = _FLOORS[name] + 2e-6 * expected
    allowed = np.minimum(_MOST_SHARE * np.minimum(expected, 1 - expected) + rounding, _MOST)
    wrong = ~(np.abs(given - expected) <= allowed)
    return f"{name} holds {given[wrong][0]:.7g} for {expected[wrong][0]:.7g}" if wrong.any() else None


def disagreement(runtime: Runtime, reference: Runtime, size: int) -> str | None:
    """The first difference that rounding does not explain, if there is one."""
    for images in np.split(probe_images(size), _BATCH_ENDS):
        given, expected = runtime(images), reference(images)
        for name in (name for name in NUMERIC_OUTPUTS if name in expected):
            if difference := _difference(name, np.asarray(given[name]), np.asarray(expected[name])):
                return f"in a batch of {len(images)}, {difference}"
    return None


def _with_own_score(runtime: Runtime, threshold: float | None) -> Runtime:
    """Moving a threshold near 0 or 1 to 0.5 magnifies rounding, which is no fault of a conversion."""
    if threshold is None:
        return runtime

    def outputs(images: np.ndarray) -> dict[str, Any]:
        given = dict(runtime(images))
        return given | {"known_score": np.interp(given["known_score"], [0, KNOWN_CUT, 1], [0, threshold, 1])}

    return outputs


def _checked_content(model: "ServedModel | LoadedModel", subject: str, file_format: str) -> bytes:
    module, description = format_module(file_format), model.description
    cure = "Nothing was written. Try the other --format, or serve the SavedModel."
    try:
        content = module.convert(model.fixed_size())
        runtimes = [
            _with_own_score(each, description.threshold) for each in (module.load(content), model.serve)
        ]
        difference = disagreement(runtimes[0], runtimes[1], description.image_size)
    except Exception as error:  # Converters and runtimes raise classes of their own.
        reason = (str(error).strip() or type(error).__name__).splitlines()[0][:300]
        raise ToorError(f"{subject} can't be converted to {file_format}: {reason}\n{cure}") from error
    if difference:
        raise ToorError(
            f"The {file_format} model does not answer as the SavedModel does: {difference}.\n{cure}"
        )
    return content


def _write(model: "ServedModel | LoadedModel", subject: str, file_format: str, output: Path) -> int:
    content = _checked_content(model, subject, file_format)
    about = model.description.to_json()
    del about["encoder"]  # It serves only `predict`.
    about |= {
        "format_version": FORMAT_VERSION,  # Other programs read this file, and it has only gained keys.
        "preprocessing": _PREPROCESSING,
        "format": file_format,
        "file_sha256": hashlib.sha256(content).hexdigest(),
    }
    try:
        with atomic.replacing(output) as partial:
            partial.write_bytes(content)
            atomic.write_json(sidecar_of(output), about)
    except OSError as error:
        raise ToorError(
            f"Could not write {output}: {error}. Free some disk space or give another --output."
        ) from error
    return model.description.step


def export_file(run_dir: str | Path, file_format: str, output: Path, keep_known: float | None = None) -> int:
    """Converts a run's best model. Returns the step that the weights are from."""
    import tensorflow as tf

    with tf.device("CPU"):  # A GPU multiplies float32 too coarsely to judge a conversion by.
        model, settings = load_best(run_dir, keep_known)
        return _write(model, f"The backbone {settings.backbone}", file_format, output)


def convert_export(
    version: Path, file_format: str, output: Path, description: Description | None = None
) -> int:
    """Converts one version of an export, without its run. Returns the step that the weights are from."""
    import tensorflow as tf

    from toor_tf.serving.served_model import LoadedModel

    with tf.device("CPU"):
        return _write(LoadedModel(version, description), f"The model {version}", file_format, output)
