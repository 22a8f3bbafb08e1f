"""A run's .npz files, which carry a format version."""

import contextlib
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from toor_tf.errors import ToorError
from toor_tf.storage.atomic import replacing
from toor_tf.storage.formats import FORMAT_VERSION, check_version


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    with replacing(path) as partial, partial.open("wb") as file:
        np.savez_compressed(file, format_version=FORMAT_VERSION, **arrays)


@contextlib.contextmanager
def open_arrays(path: Path) -> Iterator[Mapping[str, np.ndarray]]:
    """An array that the caller finds missing or unreadable counts as damage too."""
    try:
        with path.open("rb") as file, np.load(file) as stored:
            check_version(stored["format_version"].item(), path)
            yield stored
    except (OSError, EOFError, ValueError, KeyError, zipfile.BadZipFile, zlib.error) as error:
        raise ToorError(
            f"{path} is missing or damaged. Restore it, or train again with a new --run_dir."
        ) from error
