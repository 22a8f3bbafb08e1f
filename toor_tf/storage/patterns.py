"""Stand-ins for the paths that TensorFlow's file layer cannot take.

It reads the path of a checkpoint as a pattern, and also as it is, so escaping can't help. On Windows it also
fails on letters beyond ASCII, such as those of a user's name, on network paths and on long ones.
"""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from toor_tf.errors import ToorError

_IS_WINDOWS = os.name == "nt"
_SPECIAL = frozenset("*?[" if _IS_WINDOWS else "*?[\\")
_LONGEST_ON_WINDOWS = 160  # Of its 260 characters, the names of TensorFlow's own files take up to 100.


def _is_pattern(path: str | Path) -> bool:
    return not _SPECIAL.isdisjoint(str(path))


def _fails_on_windows(path: str | Path) -> bool:
    text = str(Path(path).absolute())
    return _IS_WINDOWS and (not text.isascii() or text.startswith("\\\\") or len(text) > _LONGEST_ON_WINDOWS)


def _temporary_folder() -> tempfile.TemporaryDirectory[str]:
    """The usual one lies under the user's name on Windows, so the shared ones are tried too."""
    shared = [os.environ.get(name) for name in ("PUBLIC", "PROGRAMDATA")] if _IS_WINDOWS else ["/tmp"]
    for root in (tempfile.gettempdir(), *filter(None, shared)):
        if not (_is_pattern(root) or _fails_on_windows(root)):
            with contextlib.suppress(OSError):
                return tempfile.TemporaryDirectory(prefix="toor_tf-", dir=root, ignore_cleanup_errors=True)
    raise ToorError(
        "TensorFlow cannot take the path of this folder, nor that of the temporary one. Set the variable "
        "TMPDIR to a folder whose path is short and has only ASCII letters and digits."
    )


@contextlib.contextmanager
def plain_name(folder: Path) -> Iterator[Path]:
    """Yields a path for TensorFlow to read `folder` by: itself, or a temporary link to it."""
    if not (_is_pattern(folder) or _fails_on_windows(folder)):
        yield folder
        return
    with _temporary_folder() as temporary:
        alias = Path(temporary) / "folder"
        try:
            alias.symlink_to(folder.resolve(), target_is_directory=True)
        except OSError:  # On Windows, a link takes a privilege.
            shutil.copytree(folder, alias)
        yield alias


@contextlib.contextmanager
def plain_target(folder: Path) -> Iterator[Path]:
    """Yields a folder for TensorFlow to write in: `folder`, or one that is copied there at the end."""
    if not _fails_on_windows(folder):
        yield folder
        return
    with _temporary_folder() as temporary:
        (staged := Path(temporary) / "folder").mkdir()
        yield staged
        shutil.copytree(staged, folder, dirs_exist_ok=True)
