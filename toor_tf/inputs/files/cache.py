"""The cache's folder, and the entries in it that one process fills while others wait."""

import contextlib
import hashlib
import logging
import os
import re
import time
from collections.abc import Iterator
from pathlib import Path

import filelock

from toor_tf.errors import ToorError
from toor_tf.storage.atomic import remove
from toor_tf.storage.row_cache import DAYS_KEPT, writing_to

_LOG = logging.getLogger(__name__)
_ENTRY_NAME = re.compile(r"v\d+-(\d+px-)?[0-9a-f]{16}")
_OWNER_ONLY = 0o700


def cache_location(cache_dir: str | None) -> Path:
    """Where the cache is or would be. Whatever writes to it calls `cache_root` instead."""
    default = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "toor_tf")
    try:
        return Path(cache_dir or default).expanduser()
    except RuntimeError as error:
        raise ToorError("There is no home folder for the cache. Give --cache_dir.") from error


def cache_root(cache_dir: str | None) -> Path:
    """Makes the folder that holds each part of the cache in a subfolder.

    It has copies of the user's photos, so only its owner may read it. A folder that the user made and named
    with --cache_dir keeps its permissions, which is how several people share one.
    """
    root = cache_location(cache_dir)
    with contextlib.suppress(OSError):  # The first write reports the cause, and some commands need none.
        root.mkdir(_OWNER_ONLY, parents=True, exist_ok=True)
        if not cache_dir:
            root.chmod(_OWNER_ONLY)
    return root


def fingerprint(path: str, status: os.stat_result) -> int:
    """Changes with the file. The change time catches copies and swaps that keep the modification time."""
    facts = os.fsencode(f"{path}\0{status.st_size}\0{status.st_mtime_ns}\0{status.st_ctime_ns}")
    return int.from_bytes(hashlib.blake2b(facts, digest_size=8).digest(), "little")


def _lock(entry: Path) -> filelock.BaseFileLock:
    return filelock.FileLock(entry.with_suffix(".lock"))


def _remove_unused(root: Path) -> None:
    for entry in root.iterdir():
        # An entry that is busy, or is another user's, is left alone.
        with contextlib.suppress(OSError):
            if _ENTRY_NAME.fullmatch(entry.name) and time.time() - entry.stat().st_mtime > DAYS_KEPT * 86400:
                with _lock(entry).acquire(timeout=0):
                    remove(entry)


@contextlib.contextmanager
def locked_entry(folder: Path, source: str) -> Iterator[Path]:
    """Makes and locks a folder of the cache, and clears away those beside it that are long unused."""
    with writing_to(folder.parent):
        folder.parent.mkdir(parents=True, exist_ok=True)
        lock = _lock(folder)
        try:
            held = lock.acquire(timeout=1)
        except filelock.Timeout:
            _LOG.info("Waiting for another process that is reading %s.", source)
            held = lock.acquire()
        with held:
            folder.mkdir(exist_ok=True)
            os.utime(folder)  # Marks the entry as in use.
            _remove_unused(folder.parent)
            yield folder
