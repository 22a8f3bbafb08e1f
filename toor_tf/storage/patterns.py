"""TensorFlow reads the path of a checkpoint as a pattern, and also as it is, so escaping can't help."""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

_SPECIAL = frozenset("*?[" if os.name == "nt" else "*?[\\")


def _is_pattern(path: str | Path) -> bool:
    return not _SPECIAL.isdisjoint(str(path))


def _temporary_root() -> str:
    usual = tempfile.gettempdir()
    return next((root for root in (usual, "/tmp") if not _is_pattern(root) and Path(root).is_dir()), usual)


@contextlib.contextmanager
def plain_name(folder: Path) -> Iterator[Path]:
    """Yields a path for TensorFlow to read `folder` by: itself, or a temporary link to it."""
    if not _is_pattern(folder):
        yield folder
        return
    with tempfile.TemporaryDirectory(prefix="toor_tf-", dir=_temporary_root()) as temporary:
        alias = Path(temporary) / "folder"
        try:
            alias.symlink_to(folder.resolve(), target_is_directory=True)
        except OSError:  # On Windows, a link takes a privilege.
            shutil.copytree(folder, alias)
        yield alias
