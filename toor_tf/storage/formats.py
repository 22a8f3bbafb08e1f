"""The version that every stored file carries."""

import json
from pathlib import Path
from typing import Any

from toor_tf.errors import ToorError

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
