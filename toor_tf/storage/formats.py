"""The version that every stored file carries, and reading and writing such files."""

import contextlib
import json
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from toor_tf.errors import ToorError
from toor_tf.storage.atomic import replacing

FORMAT_VERSION = 1


class NewerFormat(ToorError):
    """A later release wrote the file. Unlike damage, this is never worked around."""


def check_version(version: Any, path: Path, newest: int = FORMAT_VERSION) -> None:
    if not isinstance(version, int) or version > newest:
        raise NewerFormat(
            f"{path} has format version {version}, and this toor_tf reads up to {newest}. Upgrade toor_tf."
        )


def read_versioned(path: Path, newest: int = FORMAT_VERSION) -> dict[str, Any]:
    """The content of a JSON file that toor_tf wrote."""
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
        version = content["format_version"]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise ToorError(f"{path} is missing or damaged ({error}).") from error
    check_version(version, path, newest)
    return content


def write_arrays(path: Path, arrays: Mapping[str, Any], version: int = FORMAT_VERSION) -> None:
    with replacing(path) as partial, partial.open("wb") as file:
        np.savez_compressed(file, format_version=version, **arrays)


@contextlib.contextmanager
def open_arrays(path: Path, newest: int = FORMAT_VERSION) -> Iterator[Mapping[str, np.ndarray]]:
    """An array that the caller finds missing or unreadable counts as damage too."""
    try:
        with path.open("rb") as file, np.load(file) as stored:
            check_version(stored["format_version"].item(), path, newest)
            yield stored
    except (OSError, EOFError, ValueError, KeyError, zipfile.BadZipFile, zlib.error) as error:
        raise ToorError(
            f"{path} is missing or damaged. Restore it, or train again with a new --run_dir."
        ) from error
