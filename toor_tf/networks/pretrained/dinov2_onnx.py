"""DINOv2 in int8, as a graph of ONNX Runtime's operations. It is built without TensorFlow.

It computes the features of `dinov2.Network` for one image.
"""

import itertools
import math
from collections.abc import Callable, Mapping

import numpy as np
import onnx

from toor_tf.networks.pretrained import channel_mixing, dinov2_weights, layouts
from toor_tf.networks.pretrained.dinov2_folding import Dense, folded_weights
from toor_tf.networks.pretrained.onnx_graph import MICROSOFT, Graph, int8_dense

_END = 2**31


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
        # After the GELU a few tokens are far larger than the rest.
        mixes, evens = layer.startswith(channel_mixing.MIXED_LAYERS), layer.startswith("project")
        return int8_dense(add, weights[layer], rows, mixes=mixes, evens=evens)

    def attention(layer: str, rows: str) -> str:
        block, edges = len(joined) + 1, range(0, 4 * config.width, config.width)
        joined[block] = dense(layer, rows)
        roles = [add("Slice", joined[block], [start], [end], [2]) for start, end in itertools.pairwise(edges)]
        return add("MultiHeadAttention", *roles, domain=MICROSOFT, num_heads=config.heads, scale=1.0)

    def look(tokens: str) -> str:
        return _look(add, tokens, joined, config, grid)

    output = features(add, weights, config, image_size, attention, dense, look if is_look else None)
    return add.as_model([1, image_size, image_size, 3], output).SerializeToString()
