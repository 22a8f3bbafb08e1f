"""Writing files and folders so that they appear whole or not at all."""

import contextlib
import errno
import json
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

PARTIAL_SUFFIX = ".partial"


def _sync(path: Path) -> None:
    if os.name == "nt":  # Windows can flush neither folders nor files opened for reading.
        return
    try:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        # Some network shares can't flush a folder, or anything at all. Only a file's own data can be lost.
        if not path.is_dir() and error.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise


def remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


@contextlib.contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """Yields a hidden path to write a file or folder at, and renames it to `target` on success."""
    if target.exists() and not (target.is_file() or target.is_dir()):
        yield target  # A device or a pipe is written to, never replaced.
        return
    target = target.resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{target.name}.{os.getpid()}{PARTIAL_SUFFIX}")
    remove(partial)
    try:
        yield partial
        for path in (*partial.rglob("*"), partial):
            _sync(path)
        partial.replace(target)
        _sync(target.parent)
    finally:
        remove(partial)


def write_text(target: Path, text: str) -> None:
    with replacing(target) as partial:
        partial.write_text(text, encoding="utf-8", errors="backslashreplace")


def write_json(target: Path, content: Any) -> None:
    write_text(target, json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n")
