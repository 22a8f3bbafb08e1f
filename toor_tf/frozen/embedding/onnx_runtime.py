"""DINOv2 in int8 on ONNX Runtime's kernels, which are quicker than LiteRT's on an x86 CPU without VNNI."""

import os
from types import ModuleType
from typing import Any

import numpy as np

from toor_tf.frozen.embedding.batch_function import BatchFunction
from toor_tf.networks.pretrained.layouts import dinov2_parts, look_width
from toor_tf.networks.pretrained.spec import EncoderSpec
from toor_tf.processor import CORE_TURN


def _library() -> ModuleType:
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")  # It would otherwise report its use to its makers.
    import onnxruntime

    return onnxruntime


def is_available() -> bool:
    """Whether ONNX and its runtime are installed, and load on this machine."""
    try:
        _library()
        import onnx  # noqa: F401
    except (ImportError, OSError):
        return False
    return True


def open_session(content: bytes, threads: int) -> Any:
    """For the content of an ONNX file, on the CPU."""
    library = _library()
    options = library.SessionOptions()
    options.intra_op_num_threads = threads
    return library.InferenceSession(content, options, ["CPUExecutionProvider"])


def batch_function(spec: EncoderSpec) -> BatchFunction:
    """The encoder. Each thread that calls it computes on one core."""
    from toor_tf.networks.pretrained import dinov2_onnx  # It needs ONNX.

    name, size = spec.backbone, spec.input_size
    session = open_session(dinov2_onnx.in_int8(name, spec.image_size, size, is_look=spec.has_boxes), 1)

    def call(pixels: np.ndarray) -> np.ndarray:
        with CORE_TURN:
            return session.run(None, {"pixels": pixels})[0]

    return BatchFunction(call, 1, look_width(name, size) if spec.has_boxes else sum(dinov2_parts(name)))
