"""Makes a copy or a link that appears whole or not at all, and never in place of another file."""

import contextlib
import errno
import os
import secrets
import shutil
from pathlib import Path
from typing import BinaryIO

from toor_tf.errors import ToorError
from toor_tf.storage.atomic import PARTIAL_SUFFIX

_PREFIX = ".toor_tf-"
_OPEN_FILES = "/proc/self/fd"
_ATTEMPTS = 10


def is_unfinished_copy(name: str) -> bool:
    return name.startswith(_PREFIX) and name.endswith(PARTIAL_SUFFIX)


def _fill(source: Path, copy: BinaryIO) -> tuple[int, int]:
    """Returns the times that the copy should get."""
    with source.open("rb") as original:
        shutil.copyfileobj(original, copy)
        copy.flush()
        status = os.fstat(original.fileno())
    return status.st_atime_ns, status.st_mtime_ns


def _copy_unnamed(source: Path, target: Path) -> bool:
    """Linux can write a file that has no name yet, of which a kill leaves nothing. False if it can't here."""
    with contextlib.ExitStack() as stack:
        try:
            open_files = os.open(_OPEN_FILES, os.O_RDONLY)
            stack.callback(os.close, open_files)
            copy = stack.enter_context(
                os.fdopen(os.open(target.parent, os.O_TMPFILE | os.O_WRONLY, 0o666), "wb")
            )
        except (AttributeError, OSError):
            return False
        os.utime(copy.fileno(), ns=_fill(source, copy))
        try:
            os.link(str(copy.fileno()), target, src_dir_fd=open_files, follow_symlinks=True)
        except FileExistsError:
            raise
        except OSError:
            return False
    return True


def _give_name(partial: Path, target: Path) -> None:
    try:
        os.link(partial, target)
    except (FileExistsError, FileNotFoundError):
        raise
    except OSError:  # The disk has no hard links, as with FAT. Only on Windows does renaming never overwrite.
        if os.path.lexists(target):
            raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), str(target)) from None
        partial.rename(target)


def copy_whole(source: Path, target: Path) -> None:
    """Raises FileExistsError if `target` is taken, also if another process took it a moment ago."""
    if _copy_unnamed(source, target):
        return
    for attempts_left in reversed(range(_ATTEMPTS)):
        partial = target.with_name(f"{_PREFIX}{secrets.token_hex(8)}{PARTIAL_SUFFIX}")
        try:
            with partial.open("xb") as copy:
                times = _fill(source, copy)
            os.utime(partial, ns=times)
            _give_name(partial, target)
            return
        except FileNotFoundError:  # Another sort, as it starts, takes this file for what a kill has left.
            if not (attempts_left and source.exists()):
                raise
        finally:
            partial.unlink(missing_ok=True)


def link_to(source: Path, target: Path) -> None:
    """A symbolic link, or a hard one where that takes a privilege, as on Windows. See `copy_whole`."""
    for make in (target.symlink_to, target.hardlink_to):
        try:
            make(source)
            return
        except (FileExistsError, FileNotFoundError):
            raise
        except OSError as error:
            reason = error.strerror
    raise ToorError(f"Can't make a link in {target.parent}: {reason}. Leave out --link to get copies.")
