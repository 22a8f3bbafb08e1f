"""The one-file formats that a run exports to, and what can be checked without TensorFlow."""

import importlib.util
import os
from pathlib import Path

from toor_tf.errors import ToorError, suggestion
from toor_tf.shell import pip_install

# Each has a module NAME_file.py here, and an extra of its name, which brings these packages.
FILE_FORMATS = {"onnx": ("onnx", "onnxruntime", "tf2onnx"), "litert": ("ai_edge_litert",)}
_RUN_FILES = ("run.json", "result.json", "flags.cfg", "backbone.keras", "model.npz", "saved_model.pb")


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


def check_output(output: Path, source: Path) -> None:
    """`source` is the run folder or the model that is exported."""
    if output.exists() and not output.is_file():
        raise ToorError(f"--output={output} is a folder or a device. Give a file name.")
    for path in (output.resolve(), sidecar_of(output).resolve()):
        if path.is_dir() or (path.parent == source.resolve() and path.name in _RUN_FILES):
            raise ToorError(f"--output={output} would overwrite {path}. Give another name.")
    folder = next(parent for parent in output.resolve().parents if parent.exists())
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise ToorError(
            f"--output={output} can't be written, as {folder} is no writable folder. Give another."
        )
