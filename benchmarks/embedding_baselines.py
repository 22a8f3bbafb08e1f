"""Lite0's embedding in PyTorch and in ONNX Runtime, from the same folded weights."""

import functools
from collections.abc import Callable
from pathlib import Path

import numpy as np

Encode = Callable[[np.ndarray], np.ndarray]  # From uint8 [N, H, W, 3] to float32 features.
STAGES = ((1, 1), (2, 2), (2, 2), (3, 2), (3, 1), (4, 2), (1, 1))


def covariance_root(maps):
    import torch

    rows = maps.permute(0, 2, 3, 1).flatten(1, 2).float()
    rows = rows - rows.mean(1, keepdim=True)
    covariance = rows.mT @ rows / rows.shape[1]
    identity = torch.eye(rows.shape[2])
    trace = (covariance * identity).sum((1, 2), keepdim=True) + 1e-6
    root, inverse = covariance / trace, identity
    for _ in range(5):
        step = 1.5 * identity - 0.5 * inverse @ root
        root, inverse = root @ step, step @ inverse
    upper = torch.triu_indices(*identity.shape)
    return (root * trace.sqrt())[:, upper[0], upper[1]]


@functools.cache
def _torch_network(folder: Path, precision: str) -> Callable:
    """Works on images and kernels turned by 180 degrees.

    That makes PyTorch's own padding equal to TensorFlow's at even sizes, and spares it five padded copies.
    """
    import torch
    from torch.nn import functional

    dtype, arrays, weights = getattr(torch, precision), np.load(folder / "weights.npz"), {}
    for name in (key for key in arrays if not key.endswith("_bias")):
        kernel = torch.from_numpy(arrays[name]).flip(0, 1)
        kernel = kernel.permute(2, 3, 0, 1) if "depthwise" in name else kernel.permute(3, 2, 0, 1)
        kernel = kernel.to(dtype).contiguous(memory_format=torch.channels_last)
        weights[name] = kernel, torch.from_numpy(arrays[f"{name}_bias"]).to(dtype)

    def convolve(name, maps, stride=1):
        kernel, bias = weights[name]
        groups = kernel.shape[0] if "depthwise" in name else 1
        maps = functional.conv2d(maps, kernel, bias, stride, kernel.shape[2] // 2, groups=groups)
        return maps if "project" in name else functional.relu6(maps, inplace=True)

    def network(pixels):
        maps = convolve("stem", ((pixels.permute(0, 3, 1, 2).to(dtype) - 127) / 128), 2)
        number, stages = 0, []
        for count, stride in STAGES:
            for place in range(count):
                wide = convolve(f"expand_{number}", maps) if number else maps
                wide = convolve(f"depthwise_{number}", wide, 1 if place else stride)
                narrow = convolve(f"project_{number}", wide)
                maps, number = narrow.add_(maps) if place else narrow, number + 1
            stages.append(maps)
        means = [
            part.float().mean((2, 3)) for part in (stages[2], stages[4], stages[5], convolve("head", maps))
        ]
        return torch.cat([*map(covariance_root, stages[1:3]), *means[:3], (means[3] + 1e-6).sqrt()], 1)

    return network


def pytorch(folder: Path, threads: int, precision: str, compiled: bool = False) -> Encode:
    import torch

    network = _torch_network(folder, precision)
    if compiled:
        network = torch.compile(network, dynamic=False, options={"freezing": True})

    def encode(pixels: np.ndarray) -> np.ndarray:
        torch.set_num_threads(threads)  # It holds for the calling thread only.
        with torch.no_grad():
            return network(torch.from_numpy(pixels).flip(1, 2)).numpy()

    return encode


def onnx_runtime(folder: Path, threads: int) -> Encode:
    """In float32: its CPU kernels have no bfloat16 convolution or product."""
    from toor_tf.frozen.embedding.onnx_runtime import open_session

    session = open_session((folder / "model.onnx").read_bytes(), threads)
    return lambda pixels: session.run(None, {"pixels": pixels})[0]


def write_models(folder: Path, size: int) -> None:
    import tensorflow as tf
    import tf2onnx

    from toor_tf.networks.pretrained import lite0

    weights = lite0.folded_weights()
    biases = {f"{name}_bias": bias for name, (_, bias) in weights.items()}
    np.savez(folder / "weights.npz", **{name: kernel for name, (kernel, _) in weights.items()}, **biases)

    @tf.function(autograph=False)
    def network(pixels):
        return lite0.Network(weights, "float32")(tf.cast(pixels, tf.float32) / 127.5 - 1)

    signature = [tf.TensorSpec([None, size, size, 3], tf.uint8, "pixels")]
    tf2onnx.convert.from_function(network, signature, opset=17, output_path=str(folder / "model.onnx"))
