"""Exports a run as one file for a runtime other than TensorFlow, with a JSON file that describes it."""

import hashlib
import importlib
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import tensorflow as tf

from toor_tf.errors import ToorError
from toor_tf.serving.agreement import Runtime, disagreement
from toor_tf.serving.cuts import uncentred
from toor_tf.serving.file_formats import sidecar_of
from toor_tf.serving.loaded_model import LoadedModel
from toor_tf.serving.run_export import load_best
from toor_tf.serving.served_model import ServedModel
from toor_tf.shell import pip_install
from toor_tf.storage import atomic

Convertible = ServedModel | LoadedModel

_PREPROCESSING = {
    "input": "uint8 RGB from 0 to 255, [N, image_size, image_size, 3]; the model normalises it",
    "orientation": "upright, by the EXIF tag",
    "transparency": "on decoding.background, where null means white",
    "resize": "the whole image, stretched without cropping or padding; bilinear, antialiased",
    "deep_samples": "times 255 / decoding.white_level, rounded and clipped",
}


def format_module(file_format: str) -> ModuleType:
    """It has `convert`, from a model to a file's content, and `load`, from that to a `Runtime`."""
    try:
        return importlib.import_module(f"toor_tf.serving.{file_format}_file")
    except ImportError as error:
        raise ToorError(
            f"The extra `{file_format}` does not load ({error}). "
            f"Run: {pip_install(file_format, upgrade=True)}"
        ) from error


def _with_own_score(runtime: Runtime, threshold: float | None) -> Runtime:
    """Moving a threshold near 0 or 1 to 0.5 magnifies rounding, which is no fault of a conversion."""
    if threshold is None:
        return runtime

    def outputs(images: np.ndarray) -> dict[str, Any]:
        given = dict(runtime(images))
        return given | {"known_score": uncentred(np.asarray(given["known_score"]), threshold)}

    return outputs


def _checked_content(model: Convertible, subject: str, file_format: str) -> bytes:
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


def _write(model: Convertible, subject: str, file_format: str, output: Path) -> int:
    content = _checked_content(model, subject, file_format)
    about = model.description.to_json()
    del about["encoder"]  # It names folders of this machine, and serves only `predict`.
    about |= {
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


def export_file(run_dir: str | Path, file_format: str, output: Path) -> int:
    """Converts a run's best model. Returns the step that the weights are from."""
    with tf.device("CPU"):  # A GPU multiplies float32 too coarsely to judge a conversion by.
        model, settings = load_best(run_dir)
        return _write(model, f"The backbone {settings.backbone}", file_format, output)


def convert_export(version: Path, file_format: str, output: Path) -> int:
    """Converts one version of an export, without its run. Returns the step that the weights are from."""
    with tf.device("CPU"):
        return _write(LoadedModel(version), f"The model {version}", file_format, output)
