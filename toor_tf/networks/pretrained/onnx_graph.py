"""Builds graphs of ONNX Runtime's operations, with dense layers in int8.

ONNX Runtime rounds all the activations of a call on one scale, so a graph takes one image at a time.
Kernels are rounded so that the products can't overflow under AVX2.
"""

import itertools
from typing import Any

import numpy as np
import onnx
from onnx import helper, numpy_helper

from toor_tf.networks.pretrained import channel_mixing
from toor_tf.networks.pretrained.dinov2_folding import Dense

MICROSOFT = "com.microsoft"  # The domain of ONNX Runtime's own operations.


class Graph:
    """Calling it adds an operation, and returns the name of the result."""

    def __init__(self) -> None:
        self._nodes: list[onnx.NodeProto] = []
        self._constants: list[onnx.TensorProto] = []
        self._numbers = itertools.count()

    def _name(self, value: Any) -> str:
        """Text names a tensor already. Anything else becomes a constant."""
        if isinstance(value, str):
            return value
        array = np.asarray(value, np.float32 if isinstance(value, float) else None)
        self._constants.append(numpy_helper.from_array(array, f"constant_{next(self._numbers)}"))
        return self._constants[-1].name

    def __call__(self, operation: str, *inputs: Any, **attributes: Any) -> str:
        name = f"{operation}_{next(self._numbers)}"
        self._nodes.append(
            helper.make_node(operation, [*map(self._name, inputs)], [name], name, **attributes)
        )
        return name

    def as_model(
        self, shape: list[int | str], features: str, name: str = "pixels", kind: int = onnx.TensorProto.UINT8
    ) -> onnx.ModelProto:
        """From the one input, which has this shape, name and kind of number, to `features`."""
        given = helper.make_tensor_value_info(name, kind, shape)
        output = helper.make_tensor_value_info(features, onnx.TensorProto.FLOAT, [shape[0], "width"])
        graph = helper.make_graph(self._nodes, "encoder", [given], [output], self._constants)
        operations = [helper.make_opsetid("", 17), helper.make_opsetid(MICROSOFT, 1)]
        return helper.make_model(graph, opset_imports=operations, ir_version=8)


def rounded_kernel(kernel: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An [out, in] kernel in int8, and the scale of each row.

    AVX2 multiplies two neighbouring weights by activations of up to 255, and adds them in 16 bits. So the
    sum of each such pair has to fit into a byte too.
    """
    pairs = np.add.reduceat(kernel, np.arange(0, kernel.shape[1], 2), axis=1)
    scales = np.maximum(np.abs(kernel).max(1), np.abs(pairs).max(1)) / 127 + np.finfo(np.float32).tiny
    return np.round(kernel / scales[:, None]).astype(np.int8), scales


def int8_dense(add: Graph, layer: Dense, rows: str, *, mixes: bool, evens: bool) -> str:
    """Adds a dense layer. Before it rounds, it `mixes` the channels, and `evens` out the tokens' sizes."""
    kernel, bias = layer
    if mixes and not kernel.shape[1] % channel_mixing.GROUP:
        groups = add("MatMul", add("Reshape", rows, [-1, channel_mixing.GROUP]), channel_mixing.MIXING)
        kernel, rows = channel_mixing.mixed(kernel), add("Reshape", groups, [1, -1, kernel.shape[1]])
    rounded, scales = rounded_kernel(kernel)
    operands = rounded.T, scales, np.zeros(len(scales), np.int8)
    if not evens:
        return add("DynamicQuantizeMatMul", rows, *operands, bias, domain=MICROSOFT)
    sizes = add("Add", add("ReduceMax", add("Abs", rows), axes=[2]), 1e-6)
    product = add("DynamicQuantizeMatMul", add("Div", rows, sizes), *operands, domain=MICROSOFT)
    return add("Add", add("Mul", product, sizes), bias)
