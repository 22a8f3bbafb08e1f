"""DINOv2's embedding as an ONNX graph of the fused operations that ONNX Runtime has kernels for."""

import os
from pathlib import Path

import numpy as np
import onnx

from toor_tf.networks.pretrained import dinov2_onnx, onnx_graph
from toor_tf.networks.pretrained.dinov2_weights import Config


def write_float32(folder: Path, weights: dict, config: Config, size: int) -> None:
    """Writes model.onnx, from folded weights."""
    add = onnx_graph.Graph()

    def dense(name: str, rows: str) -> str:
        kernel, bias = weights[name]
        return add("Add", add("MatMul", rows, kernel.T), bias)

    def attention(name: str, rows: str) -> str:
        # The folded queries are scaled already, and the quantised operation would scale them again.
        undo = np.repeat(np.float32([(config.width // config.heads) ** 0.5, 1, 1]), config.width)
        kernel, bias = weights[name]
        options = {"domain": onnx_graph.MICROSOFT, "num_heads": config.heads}
        return add("Attention", rows, kernel.T * undo, bias * undo, **options)

    features = dinov2_onnx.features(add, weights, config, size, attention, dense)
    onnx.save(add.as_model(["N", size, size, 3], features), folder / "model.onnx")


def write_int8(folder: Path) -> None:
    """Writes int8/model.onnx: ONNX Runtime's own dynamic quantisation of model.onnx, by channel."""
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    from onnxruntime.quantization import quantize_dynamic

    (folder / "int8").mkdir()
    options = {"DefaultTensorType": onnx.TensorProto.FLOAT}
    quantize_dynamic(
        folder / "model.onnx", folder / "int8/model.onnx", per_channel=True, extra_options=options
    )
