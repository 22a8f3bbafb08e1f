"""The files of a folder tree, in an order that is the same on every system."""

import logging
import os
import unicodedata
from collections.abc import Iterator
from pathlib import Path

_LOG = logging.getLogger(__name__)
_LITTER = {
    *("__macosx", "icon\r"),
    *("thumbs.db", "ehthumbs.db", "desktop.ini", "$recycle.bin", "system volume information"),
    *("@eadir", "lost+found"),
}


def _is_litter(name: str) -> bool:
    return name.startswith(".") or name.lower() in _LITTER or name.endswith(":Zone.Identifier")


def walk(root: Path) -> Iterator[str]:
    """The forward-slash paths, relative to `root`, of all that is neither a folder nor litter."""
    return _walk(root, "", frozenset())


def subfolders(folder: Path) -> list[str]:
    return [name for name, is_folder in _entries(folder) if is_folder]


def _walk(folder: Path, prefix: str, above: frozenset[Path]) -> Iterator[str]:
    real = folder.resolve()
    if real in above:  # A link back up the tree.
        return
    above |= {real, *real.parents}
    for name, is_folder in _entries(real):
        if not is_folder:
            yield prefix + name
            continue
        try:
            yield from _walk(real / name, f"{prefix}{name}/", above)
        except OSError as error:
            _LOG.warning("Left out the folder %s: %s.", folder / name, error.strerror)


def _entries(folder: Path) -> list[tuple[str, bool]]:
    with os.scandir(folder) as found:
        entries = [(entry.name, _is_folder(entry)) for entry in found if not _is_litter(entry.name)]
    return sorted(entries, key=lambda entry: (unicodedata.normalize("NFC", entry[0]), entry[0]))


def _is_folder(entry: os.DirEntry[str]) -> bool:
    try:
        return entry.is_dir()
    except OSError:  # A link to itself, say. Decoding will report it.
        return False
