"""Finds a small subject by DINOv2's attention, and describes it by a second, closer look.

A *look* is one pass of the network, and gives the columns that `layouts.LOOK_SUMMARIES` lists, followed by
the attention on each patch. The functions here run on NumPy arrays, or on tensors with `keras.ops`, so the
cache and the exports share them. They use only operations that ONNX and LiteRT have.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from toor_tf.networks.pretrained.layouts import dinov2_grid, second_look_size

Look = Callable[[Any], Any]  # From float32 pixels, which are whole numbers from 0 to 255.

_BLUR = 0.7  # Of the attention, in patches.
_PEAK_POWER = 32  # A soft maximum has no jump where two peaks tie, so rounding can't move the box far.
_FAINT = 0.15  # Attention under this share of the peak's is none.
_REACH, _ROUNDS = 0.06, 3  # In each round the box takes in what lies within about this share of the frame.
_DEVIATIONS = 2.3  # From the box's centre to its edges.
_MARGIN = 1.4  # The second look's side over the box's. The network needs some of the surroundings,
_LEAST_SIDE = 0.9  # and gains nothing from enlarged pixels: this, over the zoom, is its least side.
_MEAN, _DEVIATION, _NOISE = 115.0, 55.0, 8.0  # The second look's levels are stretched to the first two.


def split_look(rows: Any, size: int, patch: int, ops: Any = np) -> tuple[Any, Any]:
    """Of looks at images of that size: the features, and the attention as [images, rows, columns]."""
    grid = dinov2_grid(size, patch)
    end = rows.shape[1] - grid**2
    return rows[:, :end], ops.reshape(rows[:, end:], (-1, grid, grid))


def _over_patches(maps: Any, ops: Any) -> Any:
    return ops.sum(maps, axis=(1, 2), keepdims=True)


def box_of(attention: Any, ops: Any = np) -> Any:
    """From [images, rows, columns], the box around each highest peak, as `layouts.BOX_COLUMNS` has it."""
    grid = attention.shape[1]
    steps = np.arange(grid, dtype=np.float32)
    blur = np.exp(-0.5 * ((steps[:, None] - steps) / _BLUR) ** 2)
    for _ in range(2):
        attention = ops.transpose(ops.matmul(attention, blur), (0, 2, 1))
    heights = attention / (ops.max(attention, axis=(1, 2), keepdims=True) + 1e-20)
    places = (steps + 0.5) / grid
    axes = places[None, None, :], places[None, :, None]

    weights, mass = ops.power(ops.maximum(heights, _FAINT), _PEAK_POWER), ops.maximum(heights - _FAINT, 1e-12)
    for _ in range(_ROUNDS):
        weights = weights / _over_patches(weights, ops)
        centres = [_over_patches(weights * axis, ops) for axis in axes]
        squares = [ops.square(axis - centre) for axis, centre in zip(axes, centres, strict=True)]
        spreads = [ops.sqrt(_over_patches(weights * square, ops) + 1e-12) for square in squares]
        across, down = (each / ops.square(_REACH + by) for each, by in zip(squares, spreads, strict=True))
        weights = mass * ops.exp(-0.5 * (across + down))
    centre, spread = (ops.concatenate(pair, axis=1)[:, :, 0] for pair in (centres, spreads))
    corners = ops.concatenate([centre - _DEVIATIONS * spread, centre + _DEVIATIONS * spread], axis=1)
    return ops.clip(corners, 0.0, 1.0)


def diffuseness(attention: Any, ops: Any = np) -> Any:
    """[images, 1]: 1 for even attention, and about 0.15 for an animal in a frame, or 0.45 for none."""
    shares = attention / ops.mean(attention, axis=(1, 2), keepdims=True)
    return 1 / ops.mean(shares * shares, axis=(1, 2), keepdims=True)[:, 0]


def _sampling(start: Any, side: Any, old: int, new: int, ops: Any) -> Any:
    """[images, new, old]: the bilinear, antialiased weights that resize a stretch of one axis."""
    step = side * (old / new)
    centres = start * old + step * (np.arange(new, dtype=np.float32)[None] + 0.5)
    gaps = ops.abs(centres[:, :, None] - (np.arange(old, dtype=np.float32) + 0.5))
    weights = ops.maximum(1 - gaps / ops.maximum(step, 1.0)[:, :, None], 0.0)
    return weights / ops.sum(weights, axis=2, keepdims=True)


def _surroundings(pixels: Any, box: Any, zoom: int, size: int, ops: Any) -> Any:
    """A square around each box, with `size` pixels a side. It is mirrored, to show the network more."""
    old, low, high = pixels.shape[1], box[:, :2], box[:, 2:]
    side = ops.clip(_MARGIN * ops.max(high - low, axis=1, keepdims=True), _LEAST_SIDE / zoom, 1.0)
    start = ops.minimum(ops.maximum((low + high - side) / 2, 0.0), 1 - side)
    across, down = (_sampling(start[:, axis : axis + 1], side, old, size, ops) for axis in range(2))
    rows = ops.reshape(ops.matmul(down, ops.reshape(pixels, (-1, old, 3 * old))), (-1, size, old, 3))
    columns = ops.reshape(ops.transpose(rows, (0, 2, 1, 3)), (-1, old, 3 * size))
    mirrored = ops.reshape(ops.matmul(across[:, ::-1], columns), (-1, size, size, 3))
    return ops.transpose(mirrored, (0, 2, 1, 3))


def _stretched(pixels: Any, ops: Any) -> Any:
    """A subject is often in the dark."""
    centred = pixels - ops.mean(pixels, axis=(1, 2, 3), keepdims=True)
    deviation = ops.sqrt(ops.mean(centred * centred, axis=(1, 2, 3), keepdims=True))
    return ops.floor(ops.clip(centred * (_DEVIATION / (deviation + _NOISE)) + _MEAN, 0.0, 255.0) + 0.5)


def close_up(pixels: Any, box: Any, zoom: int, size: int, ops: Any = np) -> Any:
    """What the second look sees, with `size` pixels a side."""
    return _stretched(_surroundings(pixels, box, zoom, size, ops), ops)


def shrunk(pixels: Any, zoom: int, ops: Any = np) -> Any:
    """What the first look sees: the mean of each square of `zoom` pixels a side."""
    size = pixels.shape[1] // zoom
    lines = ops.reshape(pixels, (-1, zoom, 3 * zoom * size))
    squares = ops.reshape(sum(lines[:, line] for line in range(zoom)), (-1, 3 * zoom))
    total = ops.matmul(squares, np.tile(np.eye(3, dtype=np.float32), (zoom, 1)))
    return ops.reshape(ops.floor(total / zoom**2 + 0.5), (-1, size, size, 3))


def two_looks(pixels: Any, zoom: int, patch: int, first: Look, second: Look, ops: Any = np) -> Any:
    """The embeddings of float32 pixels: `layouts.LEADING_COLUMNS`, and the mean of both looks' features."""
    size = pixels.shape[1] // zoom
    closer = second_look_size(size, patch)
    whole, attention = split_look(first(shrunk(pixels, zoom, ops)), size, patch, ops)
    box = box_of(attention, ops)
    near, _ = split_look(second(close_up(pixels, box, zoom, closer, ops)), closer, patch, ops)
    return ops.concatenate([box, diffuseness(attention, ops), (whole + near) / 2], axis=1)
