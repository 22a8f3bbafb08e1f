"""DINOv2 on LiteRT's kernels for a CPU, in int8 or float32. Only the first conversion loads TensorFlow.

In int8, the weights of the dense layers are rounded once, and each token's activations as they come.
"""

import contextlib
import functools
import hashlib
import logging
import os
import re
import threading
from pathlib import Path

import filelock
import numpy as np

from toor_tf.frozen.embedding.batch_function import BatchFunction
from toor_tf.inputs.files.cache import cache_root
from toor_tf.networks.pretrained.spec import EncoderSpec, encoder_key
from toor_tf.processor import CORE_TURN
from toor_tf.standard_error import held_back
from toor_tf.storage.atomic import replacing
from toor_tf.storage.row_cache import writing_to

_LOG = logging.getLogger(__name__)
_VERSION = 3  # Raise this when the conversion changes.
_GREETING = re.compile(rb"INFO: Created TensorFlow Lite XNNPACK delegate.*\n")


def is_available() -> bool:
    """Whether LiteRT is installed, and loads on this machine."""
    try:
        import ai_edge_litert.interpreter  # noqa: F401
    except (ImportError, OSError):
        return False
    return True


def _file_name(precision: str, content: bytes) -> str:
    return f"{precision}-{hashlib.sha256(content).hexdigest()[:32]}.tflite"


def _stored(folder: Path, precision: str) -> bytes | None:
    for path in folder.glob(f"{precision}-*.tflite"):
        if _file_name(precision, content := path.read_bytes()) == path.name:
            return content
        _LOG.warning("%s is damaged, and will be made again.", path)
        path.unlink()
    return None


def _converted(spec: EncoderSpec, cache_dir: str | None) -> bytes:
    """The network as a LiteRT file. Of several jobs that start together, one converts and the rest wait."""
    folder = cache_root(cache_dir) / "converted" / f"v{_VERSION}-{encoder_key(spec)}"
    precision = spec.precision
    with writing_to(folder.parent):
        folder.parent.mkdir(parents=True, exist_ok=True)
        with filelock.FileLock(folder.with_suffix(".lock")):
            if (content := _stored(folder, precision)) is None:
                _LOG.info("Converting %s to LiteRT in %s. This is done once.", spec.backbone, precision)
                from toor_tf.frozen.embedding import graphs  # It loads TensorFlow.

                content = graphs.as_litert(spec)
                with replacing(folder / _file_name(precision, content)) as new:
                    new.write_bytes(content)
    return content


def _without_greeting() -> contextlib.AbstractContextManager:
    """LiteRT announces its kernels whatever TensorFlow's log level, which the commands have raised."""
    if os.environ.get("TF_CPP_MIN_LOG_LEVEL", "0") == "0":
        return contextlib.nullcontext()
    return held_back(functools.partial(_GREETING.sub, b""))


def batch_function(spec: EncoderSpec, cache_dir: str | None) -> BatchFunction:
    """The encoder. Each thread that calls it computes on one core."""
    from ai_edge_litert.interpreter import Interpreter

    content, own = _converted(spec, cache_dir), threading.local()

    def interpreter() -> Interpreter:
        if not hasattr(own, "interpreter"):  # One can't be shared between threads.
            own.interpreter = Interpreter(model_content=content, num_threads=1)
            own.interpreter.allocate_tensors()
        return own.interpreter

    with _without_greeting():
        first = interpreter()
    (pixels_in,), (features_out,) = first.get_input_details(), first.get_output_details()

    def call(pixels: np.ndarray) -> np.ndarray:
        network = interpreter()
        network.set_tensor(pixels_in["index"], pixels)
        with CORE_TURN:
            network.invoke()
        return network.get_tensor(features_out["index"])

    return BatchFunction(call, *map(int, features_out["shape"]))
