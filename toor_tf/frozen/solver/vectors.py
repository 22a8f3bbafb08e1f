"""Small operations on arrays that hold a row for each image."""

from collections.abc import Callable, Iterator
from typing import Any, Protocol

import numpy as np

_CHUNK = 2048  # Rows that are in float32 at once.


class Rows(Protocol):
    """An array, or something that is indexed like one and may lie on disk."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __len__(self) -> int: ...

    def __getitem__(self, rows: Any) -> np.ndarray: ...


def unit_rows(rows: np.ndarray) -> np.ndarray:
    return rows / np.sqrt(np.einsum("ij,ij->i", rows, rows).clip(1e-12))[:, None]


def with_constant(rows: np.ndarray) -> np.ndarray:
    """With a last column of ones, which carries a regression's bias."""
    return np.pad(rows, ((0, 0), (0, 1)), constant_values=1)


def one_hot(labels: np.ndarray, num_classes: int) -> np.ndarray:
    """A negative label gives a row of zeros."""
    return (labels[:, None] == np.arange(num_classes)).astype(np.float32)


def in_float32(rows: np.ndarray) -> np.ndarray:
    """For finite values. From float16 it moves the bits itself, eight times as fast as NumPy converts."""
    if rows.dtype != np.float16:
        return np.asarray(rows, np.float32)
    bits = rows.view(np.int16).astype(np.int32)
    bits <<= 13  # The mantissa and the exponent are now in place, and the sign fills the bits above them.
    bits &= ~np.int32(0b111 << 28)
    values = bits.view(np.float32)
    values *= np.float32(2.0 ** (127 - 15))  # The two formats' exponents have these biases.
    return values


def chunks(rows: Rows) -> Iterator[np.ndarray]:
    """The rows in order, in float32. No rows give one empty chunk."""
    for start in range(0, max(len(rows), 1), _CHUNK):
        yield in_float32(np.asarray(rows[start : start + _CHUNK]))


def map_rows(function: Callable[[np.ndarray], np.ndarray], rows: Rows, dtype: Any = np.float32) -> np.ndarray:
    """`function` of all rows, a chunk at a time, so that only the result must fit in memory."""
    for number, part in enumerate(map(function, chunks(rows))):
        if not number:
            result = np.empty((len(rows), *part.shape[1:]), dtype)
        result[number * _CHUNK :][: len(part)] = part
    return result


def sample(indices: np.ndarray, most: int, seed: int) -> np.ndarray:
    return np.sort(np.random.default_rng(seed).permutation(indices)[:most])


def first_copies(rows: Rows) -> np.ndarray:
    """For each row, the index of the first row that equals it."""
    factors = np.random.default_rng(0).integers(2**63, size=rows.shape[1], dtype=np.uint64) * 2 + 1
    keys = map_rows(lambda chunk: np.einsum("ij,j->i", (chunk + 0).view(np.uint32), factors), rows, np.uint64)
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return first[inverse]
