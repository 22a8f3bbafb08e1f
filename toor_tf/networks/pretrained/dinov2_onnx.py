"""DINOv2 in int8, as a graph of ONNX Runtime's operations. It is built without TensorFlow.

It computes the features of `dinov2.Network` for one image, since ONNX Runtime rounds all the activations
of a call on one scale. Its kernels are rounded so that the products can't overflow under AVX2.
"""

import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import onnx
from onnx import helper, numpy_helper

from toor_tf.networks.pretrained import channel_mixing, dinov2_weights, layouts
from toor_tf.networks.pretrained.dinov2_folding import Dense, folded_weights

MICROSOFT = "com.microsoft"  # The domain of ONNX Runtime's own operations.
_END = 2**31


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

    def as_model(self, shape: list[int | str], features: str) -> onnx.ModelProto:
        """From the input `pixels`, which has this shape, to `features`."""
        pixels = helper.make_tensor_value_info("pixels", onnx.TensorProto.UINT8, shape)
        output = helper.make_tensor_value_info(features, onnx.TensorProto.FLOAT, [shape[0], "width"])
        graph = helper.make_graph(self._nodes, "dinov2", [pixels], [output], self._constants)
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


def _dense(add: Graph, weights: Mapping[str, Dense], name: str, rows: str) -> str:
    kernel, bias = weights[name]
    if name.startswith(channel_mixing.MIXED_LAYERS) and not kernel.shape[1] % channel_mixing.GROUP:
        groups = add("MatMul", add("Reshape", rows, [-1, channel_mixing.GROUP]), channel_mixing.MIXING)
        kernel, rows = channel_mixing.mixed(kernel), add("Reshape", groups, [1, -1, kernel.shape[1]])
    rounded, scales = rounded_kernel(kernel)
    operands = rounded.T, scales, np.zeros(len(scales), np.int8)
    if not name.startswith("project"):
        return add("DynamicQuantizeMatMul", rows, *operands, bias, domain=MICROSOFT)
    # After the GELU a few tokens are far larger than the rest, so each is first brought to the same size.
    sizes = add("Add", add("ReduceMax", add("Abs", rows), axes=[2]), 1e-6)
    product = add("DynamicQuantizeMatMul", add("Div", rows, sizes), *operands, domain=MICROSOFT)
    return add("Add", add("Mul", product, sizes), bias)


def _summary(add: Graph, kind: str, tokens: str, grid: int, width: int) -> str:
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
    variance = add("ReduceMean", add("Mul", centred, centred), axes=[1], keepdims=0)
    return add("Sqrt", add("Add", variance, 1e-6))


def _look(
    add: Graph, tokens: str, joined: Mapping[int, str], config: dinov2_weights.Config, grid: int
) -> str:
    """`joined` has each block's queries, keys and values. The fused attention does not show its weights."""
    width, shape, maps = config.width, [1, -1, config.heads, config.width // config.heads], []
    for block, heads in layouts.subject_heads(config.depth, config.heads).items():
        query = add("Slice", joined[block], [0, 0], [1, width], [1, 2])
        products = add("Mul", add("Slice", joined[block], [width], [2 * width], [2]), query)
        attention = add("Softmax", add("ReduceSum", add("Reshape", products, shape), [3], keepdims=0), axis=1)
        maps.append(add("MatMul", add("Slice", attention, [1], [_END], [1]), heads))
    on_patches = add("Mul", add("Sum", *maps), layouts.patch_weights(grid))
    relative = add("Div", on_patches, add("ReduceMax", on_patches, axes=[1]))
    weights = add("Mul", relative, relative)
    total = add("MatMul", weights, add("Reshape", add("Slice", tokens, [1], [_END], [1]), [-1, width]))
    attended = add("Div", total, add("ReduceSum", weights, [1]))
    return add("Concat", attended, _summary(add, "_class_token", tokens, grid, width), on_patches, axis=1)


def features(
    add: Graph,
    weights: Mapping[str, Dense],
    config: dinov2_weights.Config,
    image_size: int,
    attention: Callable[[str, str], str],
    dense: Callable[[str, str], str],
    summarize: Callable[[str], str] | None = None,
) -> str:
    """Adds the network. The first two functions add a layer, given the name of its weights and its input.

    `summarize` gives the output from the last block's tokens, in place of the usual features.
    """
    (kernel, biases), (gain, shift) = weights["embedding"], weights["norm"]
    grid, patch, width = math.isqrt(len(biases) - 1), config.patch, config.width

    def normalized(tokens: str) -> str:
        return add("LayerNormalization", tokens, np.ones(width, np.float32), epsilon=config.epsilon)

    images = add("Sub", add("Div", add("Cast", "pixels", to=onnx.TensorProto.FLOAT), 127.5), 1.0)
    if image_size != grid * patch:
        images = add("Resize", images, "", "", [1, grid * patch, grid * patch, 3], mode="linear")
    patches = add("Transpose", add("Reshape", images, [-1, patch, grid, 3 * patch]), perm=[0, 2, 1, 3])
    rows = add("MatMul", add("Reshape", patches, [-1, grid**2, 3 * patch**2]), kernel.T)
    tokens = add("Add", add("Pad", rows, [0, 1, 0, 0, 0, 0]), biases)
    seen = [normalized(tokens)]
    for block in range(1, config.depth + 1):
        tokens = add("Add", dense(f"attended_{block}", attention(f"qkv_{block}", seen[-1])), tokens)
        hidden = add("Gelu", dense(f"expand_{block}", normalized(tokens)), domain=MICROSOFT)
        tokens = add("Add", dense(f"project_{block}", hidden), tokens)
        seen.append(normalized(tokens))
    seen[-1] = add("Add", add("Mul", seen[-1], gain), shift)
    if summarize:
        return summarize(seen[-1])
    summaries = layouts.dinov2_summaries(config.depth)
    return add(
        "Concat", *(_summary(add, kind, seen[block], grid, width) for block, kind in summaries), axis=1
    )


def in_int8(name: str, image_size: int, input_size: int, *, is_look: bool = False) -> bytes:
    """The content of an ONNX file."""
    config, add = dinov2_weights.read_config(name), Graph()
    grid = layouts.dinov2_grid(input_size, config.patch)
    weights = folded_weights(name, grid)
    joined: dict[int, str] = {}

    def dense(layer: str, rows: str) -> str:
        return _dense(add, weights, layer, rows)

    def attention(layer: str, rows: str) -> str:
        block, edges = len(joined) + 1, range(0, 4 * config.width, config.width)
        joined[block] = dense(layer, rows)
        roles = [add("Slice", joined[block], [start], [end], [2]) for start, end in itertools.pairwise(edges)]
        return add("MultiHeadAttention", *roles, domain=MICROSOFT, num_heads=config.heads, scale=1.0)

    def look(tokens: str) -> str:
        return _look(add, tokens, joined, config, grid)

    output = features(add, weights, config, image_size, attention, dense, look if is_look else None)
    return add.as_model([1, image_size, image_size, 3], output).SerializeToString()
