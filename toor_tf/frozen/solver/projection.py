"""Fits the linear maps from embeddings to the blocks of features. None of them reads a label."""

import numpy as np
from scipy import linalg

from toor_tf.frozen.solver.decision import Projection
from toor_tf.frozen.solver.neighbours import GRAPH_WIDTH, Graph
from toor_tf.frozen.solver.vectors import unit_rows

PLAIN, LAST_LAYER, ALL_LAYERS = range(3)  # The blocks, in their order.
_PLAIN_WIDTH = 384
_LAST_PART_WEIGHT = 2.0  # Its variance, where each other part has 1.
_FLOOR_RANK = 30  # Components weaker than this one are mostly noise, and are not raised to full strength.
_SHRINKAGE = 0.1  # Of the scatter between neighbours, towards a sphere.


def fit_projection(rows: np.ndarray, parts: tuple[int, ...], width: int, seed: int) -> Projection:
    """The last layer as it is, the last layer whitened, and all layers whitened to `width` columns."""
    mean = rows.mean(0)
    rows = rows - mean
    last = rows[:, -parts[-1] :]
    matrices = [
        _principal_axes(last, _PLAIN_WIDTH, seed)[1],
        _whitening(last, parts[-1:], GRAPH_WIDTH, seed),
        _whitening(rows, parts, width, seed),
    ]
    blocks = [np.pad(matrix, ((len(mean) - len(matrix), 0), (0, 0))) for matrix in matrices]
    return Projection(mean, np.hstack(blocks, dtype=np.float32), tuple(block.shape[1] for block in blocks))


def _principal_axes(rows: np.ndarray, width: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The largest variances of centred rows, and their directions as columns."""
    count = max(1, min(width, len(rows) - 1, rows.shape[1]))
    basis = np.eye(rows.shape[1], dtype=np.float32) if rows.shape[1] <= 2 * count else None
    if basis is None:  # Subspace iteration (Halko et al., 2011).
        basis = np.random.default_rng(seed).standard_normal((rows.shape[1], count + 10), np.float32)
        for _ in range(3):
            basis = linalg.qr(rows.T @ (rows @ basis), mode="economic")[0]
    reduced = rows @ basis
    variance, directions = linalg.eigh(reduced.T @ reduced / len(rows), driver="evd")
    return variance[::-1][:count].clip(0), basis @ directions[:, ::-1][:, :count]


def _whitening(rows: np.ndarray, parts: tuple[int, ...], width: int, seed: int) -> np.ndarray:
    """Balances the parts, whitens the leading components, and damps what varies between neighbours."""
    scale = part_scales(rows.var(0), parts)
    rows = rows * scale
    variance, directions = _principal_axes(rows, width, seed)
    floor = variance[min(_FLOOR_RANK - 1, len(variance) // 8)] + 1e-4 * variance[0] + 1e-12
    components = directions / np.sqrt(variance + floor)
    leading = components[:, :GRAPH_WIDTH]
    components[:, :GRAPH_WIDTH] = leading @ _neighbour_whitening(unit_rows(rows @ leading))
    return scale[:, None] * components


def part_scales(variance: np.ndarray, parts: tuple[int, ...]) -> np.ndarray:
    """Gives each part the same variance, and the last one more. Inner layers' columns are also evened out.

    Any columns before the parts are no features, and get a scale of 0.
    """
    before, *inner, last = np.split(variance + 1e-12, len(variance) - np.cumsum(parts[::-1])[::-1])
    squares = [np.zeros_like(before)]
    for part in inner:
        evened = 1 / (part + 0.05 * part.mean())
        squares.append(evened / (evened @ part))
    squares.append(np.full_like(last, _LAST_PART_WEIGHT / last.sum()))
    return np.sqrt(np.concatenate(squares)) * (variance > 1e-12)


def _neighbour_whitening(features: np.ndarray) -> np.ndarray:
    """Neighbours mostly share a class, so their differences stand in for the scatter within classes."""
    differences = features - Graph.of(features).walk @ features
    variance, directions = linalg.eigh(differences.T @ differences)
    shrinkage = _SHRINKAGE + (2 * features.shape[1] / len(features)) ** 2
    relative = variance.clip(0) / (variance.mean() + 1e-12)
    return directions * np.sqrt((1 + shrinkage) / (relative + shrinkage))
