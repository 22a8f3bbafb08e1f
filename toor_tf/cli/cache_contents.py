"""What lies in the cache. Only entries with names that we give count, as the folder may be the user's own."""

import contextlib
import os
import re
from pathlib import Path
from typing import NamedTuple

import filelock

from toor_tf.storage.atomic import remove


class Part(NamedTuple):
    folder: str
    purpose: str
    can_be_made_again: bool = True


PARTS = (
    Part("images", "Decoded images, for training from scratch and for fine-tuning"),
    Part("files", "Which image each file holds, and a small preview of it"),
    Part("embeddings", "The images' features, which take the longest to make"),
    Part("indexes", "Each pool's neighbours and groups"),
    Part("converted", "Backbones converted for LiteRT"),
    Part("archives", "Unpacked zip and tar files"),
    Part("backbones", "Copies of your own backbones, for export; cleared only with --only=backbones", False),
)
# A version, a digest, and perhaps words around that. What a killed writer left starts with a dot.
_ENTRY = re.compile(r"\.?(v\d+-([\w-]+-)?[0-9a-f]{16,}[\w-]*|[0-9a-f]{32})(\.\d+\.partial)?")


def _entries(root: Path, part: Part) -> list[Path]:
    folder = root / part.folder
    found = folder.iterdir() if folder.is_dir() else ()
    return [path for path in found if _ENTRY.fullmatch(path.name) and path.is_dir() and not path.is_symlink()]


def size_of(root: Path, part: Part) -> int:
    """In bytes."""
    total = 0
    for entry in _entries(root, part):
        for folder, _, names in os.walk(entry):
            for name in names:
                with contextlib.suppress(OSError):  # A run may be tidying up.
                    total += Path(folder, name).lstat().st_size
    return total


def clear(root: Path, part: Part) -> int:
    """Deletes the part's entries, and returns how many had to stay."""
    for entry in _entries(root, part):
        lock = entry.with_suffix(".lock")  # Entries that are written in place have one.
        with (
            contextlib.suppress(OSError),
            filelock.FileLock(lock, blocking=False) if lock.exists() else contextlib.nullcontext(),
        ):
            remove(entry)
    return len(_entries(root, part))


def size_text(size: int) -> str:
    for unit, length in (("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if size >= length:
            return f"{size / length:,.1f} {unit}"
    return f"{size} bytes" if size else "nothing"
