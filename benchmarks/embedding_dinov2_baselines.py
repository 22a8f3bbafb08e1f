"""DINOv2's embedding in PyTorch and in ONNX Runtime, from the same folded weights."""

import functools
import json
from collections.abc import Callable
from pathlib import Path

import embedding_baselines
import embedding_dinov2_onnx
import numpy as np
from embedding_baselines import Encode


@functools.cache
def _torch_network(folder: Path, precision: str, packed: bool = False) -> Callable:
    """With `packed`, products run in oneDNN on kernels in its own layout, as torch.compile would have it."""
    import torch
    from torch.nn import functional

    facts, in_int8 = json.loads((folder / "facts.json").read_text()), precision == "int8"
    dtype = torch.float32 if in_int8 else getattr(torch, precision)
    weights = {
        name: torch.from_numpy(array).to(dtype) for name, array in np.load(folder / "weights.npz").items()
    }
    width, heads, patch, depth = (facts[name] for name in ("width", "heads", "patch", "depth"))
    length, onednn = len(weights["embedding_bias"]), torch.ops.mkldnn
    kernels = [name for name in weights if name[-1].isdigit()]
    for name in kernels if in_int8 else ():  # Dynamic quantisation, by channel.
        scales = weights[name].abs().amax(1).double() / 127
        rounded = torch.quantize_per_channel(weights[name], scales, (0 * scales).long(), 0, torch.qint8)
        weights[name] = torch.ops.quantized.linear_prepack(rounded, weights[f"{name}_bias"])
    if packed:
        weights |= {name: onednn._reorder_linear_weight(weights[name], 4 * length) for name in kernels}

    def dense(name, rows, gelu=False):
        kernel, bias = weights[name], weights[f"{name}_bias"]
        if packed:
            return onednn._linear_pointwise(rows, kernel, bias, "gelu" if gelu else "none", [], "none")
        linear = torch.ops.quantized.linear_dynamic
        rows = linear(rows, kernel, False) if in_int8 else functional.linear(rows, kernel, bias)
        return functional.gelu(rows) if gelu else rows

    def norm(tokens):
        return functional.layer_norm(tokens, (width,), eps=facts["epsilon"])

    def network(pixels):
        grid = round((length - 1) ** 0.5)
        patches = (pixels.float() / 127.5 - 1).reshape(-1, patch, grid, 3 * patch).transpose(1, 2)
        rows = functional.linear(patches.reshape(-1, grid**2, 3 * patch**2).to(dtype), weights["embedding"])
        tokens = functional.pad(rows, (0, 0, 1, 0)) + weights["embedding_bias"]
        seen = [norm(tokens)]
        for block in range(1, depth + 1):
            roles = dense(f"qkv_{block}", seen[-1]).reshape(-1, length, 3, heads, width // heads)
            mixed = functional.scaled_dot_product_attention(*roles.permute(2, 0, 3, 1, 4).unbind(), scale=1.0)
            tokens = dense(f"attended_{block}", mixed.transpose(1, 2).reshape(-1, length, width)).add_(tokens)
            tokens = dense(f"project_{block}", dense(f"expand_{block}", norm(tokens), True)).add_(tokens)
            seen.append(norm(tokens))
        seen[-1] = seen[-1] * weights["norm"] + weights["norm_bias"]
        grid = round((int(seen[-1].shape[1]) - 1) ** 0.5)
        inner = slice(grid // 4, grid - grid // 4)
        summaries = {
            "_mean_patch": lambda own: own[:, 1:].mean(1),
            "_patch_deviation": lambda own: (own[:, 1:].var(1, unbiased=False) + 1e-6).sqrt(),
            "_central_patch": lambda own: own[:, 1:].unflatten(1, (grid, grid))[:, inner, inner].mean((1, 2)),
            "_class_token": lambda own: own[:, 0],
        }
        return torch.cat([summaries[summary](seen[block].float()) for block, summary in facts["pooled"]], 1)

    return network


def _encoder(network: Callable, threads: int) -> Encode:
    import torch

    def encode(pixels: np.ndarray) -> np.ndarray:
        torch.set_num_threads(threads)  # It holds for the calling thread only.
        with torch.no_grad():
            return network(torch.from_numpy(pixels)).numpy()

    return encode


def pytorch(folder: Path, threads: int, precision: str, compiled: bool = False) -> Encode:
    import torch

    network = _torch_network(folder, precision)
    if compiled:
        network = torch.compile(network, dynamic=False, options={"freezing": True})
    return _encoder(network, threads)


def pytorch_onednn(folder: Path, threads: int, precision: str) -> Encode:
    return _encoder(_torch_network(folder, precision, packed=True), threads)


def onnx_runtime(folder: Path, threads: int, precision: str = "float32") -> Encode:
    return embedding_baselines.onnx_runtime(folder / "int8" if precision == "int8" else folder, threads)


def write_models(folder: Path, size: int) -> None:
    from toor_tf.config.backbones import DINOV2
    from toor_tf.networks.pretrained import dinov2, dinov2_weights, layouts

    weights = dinov2.Network(DINOV2, size, "float32").arrays()
    biases = {f"{name}_bias": bias for name, (_, bias) in weights.items()}
    np.savez(folder / "weights.npz", **{name: kernel for name, (kernel, _) in weights.items()}, **biases)
    config = dinov2_weights.read_config(DINOV2)
    facts = config._asdict() | {"pooled": layouts.DINOV2_SUMMARIES}
    (folder / "facts.json").write_text(json.dumps(facts))
    embedding_dinov2_onnx.write_float32(folder, weights, config, size)
    embedding_dinov2_onnx.write_int8(folder)
