"""Former names, until their last users have switched."""

import types
from pathlib import Path
from typing import Any

from toor_tf.inputs.files.tables.manifest import ManifestFile


def open_manifest(path: Path, request: Any, locator: Any) -> Any:
    return types.SimpleNamespace(layout=ManifestFile(path, request.options).table(locator.is_file))
