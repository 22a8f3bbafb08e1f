"""DINOv2's embedding as an ONNX graph of the fused operations that ONNX Runtime has kernels for."""

import itertools
import json
from pathlib import Path

import numpy as np
import onnx
from onnx import helper, numpy_helper

_MICROSOFT = "com.microsoft"
_END = 2**31


class _Graph:
    def __init__(self) -> None:
        self.nodes, self.constants, self._numbers = [], [], itertools.count()

    def _name(self, value) -> str:
        """Text names a tensor already. Anything else becomes a constant."""
        if isinstance(value, str):
            return value
        array = np.asarray(value, np.float32 if isinstance(value, float) else None)
        self.constants.append(numpy_helper.from_array(array, f"constant_{next(self._numbers)}"))
        return self.constants[-1].name

    def __call__(self, operation: str, *inputs, **attributes) -> str:
        name = f"{operation}_{next(self._numbers)}"
        self.nodes.append(helper.make_node(operation, [*map(self._name, inputs)], [name], name, **attributes))
        return name


def _summary(add: _Graph, kind: str, tokens: str, grid: int, width: int) -> str:
    if kind == "_class_token":
        return add("Gather", tokens, 0, axis=1)
    patches = add("Slice", tokens, [1], [_END], [1])
    if kind == "_central_patch":
        squares = add("Reshape", patches, [-1, grid, grid, width])
        inner = add("Slice", squares, [grid // 4] * 2, [grid - grid // 4] * 2, [1, 2])
        return add("ReduceMean", inner, axes=[1, 2], keepdims=0)
    if kind == "_mean_patch":
        return add("ReduceMean", patches, axes=[1], keepdims=0)
    centred = add("Sub", patches, add("ReduceMean", patches, axes=[1]))
    return add(
        "Sqrt", add("Add", add("ReduceMean", add("Mul", centred, centred), axes=[1], keepdims=0), 1e-6)
    )


def write_float32(folder: Path) -> None:
    """Writes model.onnx, from the weights and facts that `write_models` has left in `folder`."""
    facts, weights = json.loads((folder / "facts.json").read_text()), np.load(folder / "weights.npz")
    size, width, patch = facts["size"], facts["width"], facts["patch"]
    grid, add = size // patch, _Graph()

    def dense(name: str, rows: str) -> str:
        return add("Add", add("MatMul", rows, weights[name].T), weights[f"{name}_bias"])

    def norm(tokens: str) -> str:
        return add("LayerNormalization", tokens, np.ones(width, np.float32), epsilon=facts["epsilon"])

    images = add("Sub", add("Div", add("Cast", "pixels", to=onnx.TensorProto.FLOAT), 127.5), 1.0)
    patches = add("Transpose", add("Reshape", images, [-1, patch, grid, 3 * patch]), perm=[0, 2, 1, 3])
    rows = add("MatMul", add("Reshape", patches, [-1, grid**2, 3 * patch**2]), weights["embedding"].T)
    tokens = add("Add", add("Pad", rows, [0, 1, 0, 0, 0, 0]), weights["embedding_bias"])
    seen = [norm(tokens)]
    for block in range(1, facts["depth"] + 1):
        # The folded queries are scaled already, and the quantised operation would scale them again.
        undo = np.repeat(np.float32([(width // facts["heads"]) ** 0.5, 1, 1]), width)
        qkv = weights[f"qkv_{block}"].T * undo, weights[f"qkv_{block}_bias"] * undo
        mixed = add("Attention", seen[-1], *qkv, domain=_MICROSOFT, num_heads=facts["heads"])
        tokens = add("Add", dense(f"attended_{block}", mixed), tokens)
        hidden = add("Gelu", dense(f"expand_{block}", norm(tokens)), domain=_MICROSOFT)
        tokens = add("Add", dense(f"project_{block}", hidden), tokens)
        seen.append(norm(tokens))
    seen[-1] = add("Add", add("Mul", seen[-1], weights["norm"]), weights["norm_bias"])
    parts = [_summary(add, kind, seen[block], grid, width) for block, kind in facts["pooled"]]
    output = helper.make_tensor_value_info(add("Concat", *parts, axis=1), onnx.TensorProto.FLOAT, ["N", "D"])
    pixels = helper.make_tensor_value_info("pixels", onnx.TensorProto.UINT8, ["N", size, size, 3])
    graph = helper.make_graph(add.nodes, "dinov2", [pixels], [output], add.constants)
    operations = [helper.make_opsetid("", 17), helper.make_opsetid(_MICROSOFT, 1)]
    onnx.save(helper.make_model(graph, opset_imports=operations, ir_version=8), folder / "model.onnx")


def write_int8(folder: Path) -> None:
    """Writes int8/model.onnx: ONNX Runtime's own dynamic quantisation of model.onnx, by channel."""
    from onnxruntime.quantization import quantize_dynamic

    (folder / "int8").mkdir()
    options = {"DefaultTensorType": onnx.TensorProto.FLOAT}
    quantize_dynamic(
        folder / "model.onnx", folder / "int8/model.onnx", per_channel=True, extra_options=options
    )
