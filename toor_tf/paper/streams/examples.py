"""A user's own inputs, of any shape and type, held so that they can be drawn by their position."""

import dataclasses
import functools
import hashlib
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from typing import Any, Protocol

import numpy as np
import tensorflow as tf

from toor_tf.errors import ToorError

_BATCH = 256
_BATCH_BYTES = 2**23
_BYTES_IN_MEMORY = 2**29  # A larger column of a tf.data set is kept in a temporary file.
_COMPARED = 1024  # The number of items by which two passes over a pool, or two pools, are compared.
# A model and its stream are given the same pool, which is then read and held only once.
_READ_POOLS: weakref.WeakKeyDictionary[tf.data.Dataset, "Examples"] = weakref.WeakKeyDictionary()


class Inputs(Protocol):
    """What a trainer needs of a set of inputs. Both `Examples` and `ImageSet` provide it."""

    def __len__(self) -> int: ...

    def subset(self, indices: np.ndarray) -> "Inputs": ...

    def batches(self) -> Iterator[Any]: ...


@dataclasses.dataclass(frozen=True)
class Examples:
    """An array with a row for each item, or a tuple or dict of such arrays."""

    columns: Any

    def __len__(self) -> int:
        return len(tf.nest.flatten(self.columns)[0])

    def take(self, indices: np.ndarray) -> Any:
        """Those rows. Floating-point numbers of any width come as float32."""

        def rows(column: np.ndarray) -> np.ndarray:
            return np.asarray(column[indices], np.float32 if column.dtype.kind == "f" else None)

        return tf.nest.map_structure(rows, self.columns)

    def subset(self, indices: np.ndarray) -> "Examples":
        return Examples(self.take(indices))

    def batches(self) -> Iterator[Any]:
        count = int(np.clip(_BATCH_BYTES // self.item_bytes, 1, _BATCH))
        for start in range(0, len(self), count):
            yield self.take(np.arange(start, min(start + count, len(self))))

    @property
    def item_bytes(self) -> int:
        return max(1, sum(column[:1].nbytes for column in tf.nest.flatten(self.columns)))

    @property
    def spec(self) -> Any:
        """The shape and type of one item, as `take` gives it."""
        first = self.take(np.arange(1))
        return tf.nest.map_structure(lambda rows: tf.TensorSpec(rows.shape[1:], rows.dtype), first)

    @functools.cached_property
    def digest(self) -> int:
        """A number that tells this set from another one, or from itself in another order."""
        spread = np.linspace(0, len(self) - 1, min(len(self), _COMPARED)).astype(int)
        digest = hashlib.blake2b(str(len(self)).encode(), digest_size=7)
        for indices in np.array_split(spread, len(spread) // _BATCH + 1):
            for rows in tf.nest.flatten(self.take(indices)):
                digest.update(tf.io.serialize_tensor(rows).numpy())
        return int.from_bytes(digest.digest(), "little")


@dataclasses.dataclass(frozen=True)
class AbsentInputs:
    """What a saved model remembers of a set that was not saved with it."""

    size: int
    digest: int = 0

    def __len__(self) -> int:
        return self.size

    def subset(self, indices: np.ndarray) -> "AbsentInputs":
        return AbsentInputs(len(indices))

    def batches(self) -> Iterator[Any]:
        raise ToorError(
            "A saved model does not hold its data, and training now needs to read it. Call "
            "`model.set_data(pool, validation)` with what the model was made with, and then `fit` again."
        )


def describe(spec: Any) -> str:
    """A structure of `TensorSpec`s in the words of an error message."""
    return str(tf.nest.map_structure(lambda part: f"{part.dtype.name} {tuple(part.shape)}", spec)).replace(
        "'", ""
    )


def _as_array(values: Any, name: str) -> np.ndarray:
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise _unequal_shapes(name) from error
    if array.ndim == 0:
        raise ToorError(
            f"`{name}` must be an unbatched tf.data.Dataset, or an array with a row for each item. "
            f"Received: {type(values).__name__}."
        )
    return array.astype(object) if array.dtype.kind in "US" else array


def _structure_of_arrays(values: Any, name: str) -> Any:
    """Tuples and dicts hold the inputs of a backbone that has several. A list holds items."""
    if isinstance(values, dict):
        return {key: _structure_of_arrays(part, name) for key, part in values.items()}
    if isinstance(values, tuple):
        return tuple(_structure_of_arrays(part, name) for part in values)
    return _as_array(values, name)


def _unequal_shapes(name: str) -> ToorError:
    return ToorError(
        f"The items of `{name}` differ in shape. Resize or pad them to one shape, or, if the set is "
        f"batched, pass `{name}.unbatch()`."
    )


class _Column:
    """Gathers the batches of one part of the items."""

    def __init__(self) -> None:
        self._parts: list[np.ndarray] = []
        self._file: Any = None
        self._bytes = self._count = 0
        self.first: np.ndarray | None = None

    def append(self, rows: np.ndarray) -> None:
        self.first = rows if self.first is None else self.first
        self._parts.append(rows)
        self._bytes, self._count = self._bytes + rows.nbytes, self._count + len(rows)
        if self._bytes > _BYTES_IN_MEMORY and rows.dtype != object:
            self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115 (`array` closes it)
            self._file.writelines(part.tobytes() for part in self._parts)
            self._parts = []

    def array(self) -> np.ndarray:
        if self._file is None or self.first is None:
            return np.concatenate(self._parts)
        with self._file:
            self._file.flush()
            return np.memmap(self._file, self.first.dtype, "r", shape=(self._count, *self.first.shape[1:]))


def _batches(dataset: tf.data.Dataset, name: str) -> Iterable[list[np.ndarray]]:
    try:
        for batch in dataset.batch(_BATCH).as_numpy_iterator():
            yield tf.nest.flatten(batch)
    except tf.errors.InvalidArgumentError as error:
        if "different shapes" in error.message:
            raise _unequal_shapes(name) from error
        raise


def _read(dataset: tf.data.Dataset, name: str) -> Any:
    if dataset.cardinality() == tf.data.INFINITE_CARDINALITY:
        raise ToorError(f"`{name}` never ends. Leave out `repeat()`: the stream repeats it by itself.")
    specs = tf.nest.flatten(dataset.element_spec)
    if not all(isinstance(spec, tf.TensorSpec) for spec in specs):
        raise ToorError(f"`{name}` holds ragged or sparse tensors. Pad them to dense tensors of one shape.")
    columns = [_Column() for _ in specs]
    for batch in _batches(dataset, name):
        for column, rows in zip(columns, batch, strict=True):
            if column.first is not None and rows.shape[1:] != column.first.shape[1:]:
                raise _unequal_shapes(name)
            column.append(rows)
    if columns[0].first is None:
        raise ToorError(f"`{name}` is empty.")
    return tf.nest.pack_sequence_as(dataset.element_spec, [column.array() for column in columns])


def _examples(values: Any, name: str) -> Examples:
    columns = (
        _read(values, name) if isinstance(values, tf.data.Dataset) else _structure_of_arrays(values, name)
    )
    counts = sorted({len(column) for column in tf.nest.flatten(columns)})
    if len(counts) > 1:
        raise ToorError(f"The arrays of `{name}` must have equally many rows. Received: {counts}.")
    if counts in ([], [0]):
        raise ToorError(f"`{name}` is empty.")
    return Examples(columns)


def _check_repeatable(dataset: tf.data.Dataset, examples: Examples) -> None:
    again = tf.nest.flatten(_examples(dataset.take(_COMPARED), "pool").columns)
    for first, second in zip(tf.nest.flatten(examples.columns), again, strict=True):
        if not np.array_equal(first[:_COMPARED], second, equal_nan=first.dtype.kind == "f"):
            raise ToorError(
                "`pool` changes its order or its items from one pass to the next, but the bank knows each "
                "item by its position. Leave out `shuffle`, and give random augmentation to `make_stream` as "
                "`augment`. `image_dataset_from_directory` needs `shuffle=False`."
            )


def read_pool(pool: Any) -> Examples:
    """Reads an unbatched tf.data set, or wraps an array.

    Raises:
        ToorError: If the pool is empty or endless, or its items differ in shape or between passes.
    """
    if not isinstance(pool, tf.data.Dataset):
        return _examples(pool, "pool")
    if pool not in _READ_POOLS:
        examples = _examples(pool, "pool")
        _check_repeatable(pool, examples)
        _READ_POOLS[pool] = examples
    return _READ_POOLS[pool]


def read_labeled(labeled: Any, name: str = "labeled") -> tuple[Examples, np.ndarray]:
    """The inputs and the labels of an unbatched tf.data set of pairs, or of a pair of arrays.

    Raises:
        ToorError: If it holds no such pairs, or its labels are not whole numbers from 0.
    """
    parts = labeled.element_spec if isinstance(labeled, tf.data.Dataset) else labeled
    if not isinstance(parts, tuple | list) or len(parts) != 2:
        raise ToorError(
            f"`{name}` must be an unbatched tf.data.Dataset of (input, label), or a pair of arrays."
        )
    inputs, labels = _examples(tuple(labeled) if isinstance(labeled, list) else labeled, name).columns
    labels = np.asarray(labels)
    if labels.shape[1:] not in ((), (1,)):
        raise ToorError(
            f"Each item of `{name}` needs one integer as its label, and has labels of shape "
            f"{labels.shape[1:]}. If the set is batched, pass `{name}.unbatch()`. If the labels are one-hot, "
            "take their argmax."
        )
    if labels.dtype.kind not in "iubf" or np.any(labels < 0) or np.any(labels != labels // 1):
        raise ToorError(
            f"The labels of `{name}` must be whole numbers from 0. Items without a label belong in the pool. "
            f"Received: {np.unique(labels)[:5].tolist()}."
        )
    return Examples(inputs), labels.ravel().astype(np.int64)
