"""The files of a folder tree, in an order that is the same on every system."""

import os
import re
import unicodedata
from collections.abc import Collection, Iterator
from pathlib import Path

from toor_tf.errors import ToorError
from toor_tf.inputs.files.read_log import ReadLog, some

MOST_FOLDER_DEPTH = 100
_LITTER = {
    *("__macosx", "icon\r"),
    *("thumbs.db", "ehthumbs.db", "desktop.ini", "$recycle.bin", "system volume information"),
    *("@eadir", "lost+found"),
}
# The bins, snapshots and thumbnails that are not litter already. Words such as trash and recycled are absent,
# since people sort waste into classes of those names.
_BINS = re.compile(
    r"[#@~_](recycle(\.bin)?|(recently-)?snapshots?|snapsht)|@(__thumb|transcode|sharesnap|tmp|synoresource)"
    r"|@gmt-[\d.-]+|network recycle bin( \d+)?|trashbox|network trash folder|temporary items|found\.\d{3}"
    r"|thevolumesettingsfolder|.*\.lrdata|(?-i:RECYCLER)",
    re.IGNORECASE,
)


def _is_litter(name: str) -> bool:
    return name.startswith(".") or name.lower() in _LITTER or name.endswith(":Zone.Identifier")


def is_bin(folder: str) -> bool:
    """Whether a system keeps deleted files, older versions or thumbnails in a folder of this name."""
    return bool(_BINS.fullmatch(folder))


def walk(root: Path, without: Collection[Path], log: ReadLog) -> Iterator[str]:
    """The forward-slash paths, relative to `root`, of all that is neither a folder nor litter.

    `without` are resolved folders and files that are left out, unless they are `root` or hold it.
    """
    outside, hidden = frozenset(without), []

    def below(folder: Path, prefix: str, above: frozenset[Path]) -> Iterator[str]:
        real = folder.resolve()
        if real in above or (prefix and real in outside):  # The first is a link back up the tree.
            return
        if prefix.count("/") > MOST_FOLDER_DEPTH:
            raise ToorError(
                f"{root} holds more than the limit of {MOST_FOLDER_DEPTH} folders inside one another, in "
                f"{prefix[:60]}. Move those images up, or give a folder further down."
            )
        above |= {real, *real.parents}
        left_out = {path.name for path in outside if path.parent == real}
        for name, is_folder in _all_entries(real):
            if name in left_out:
                continue
            if not is_folder:
                yield from () if _is_litter(name) else [prefix + name]
            elif _is_litter(name) or is_bin(name):
                hidden.append(prefix + name)
            else:
                try:
                    yield from below(real / name, f"{prefix}{name}/", above)
                except OSError as error:
                    log.warnings.append(f"Left out the folder {prefix}{name}: {error.strerror}.")

    yield from below(root, "", frozenset())
    if hidden:
        log.leave_aside("hidden folder(s), bins or snapshots", some(hidden, 4), len(hidden))


def subfolders(folder: Path, without: Collection[Path] = ()) -> list[str]:
    names = [name for name, is_folder in entries(folder) if is_folder and not is_bin(name)]
    return [name for name in names if not without or (folder / name).resolve() not in without]


def entries(folder: Path) -> list[tuple[str, bool]]:
    """The sorted names that are no litter, each with whether it is a folder."""
    return [entry for entry in _all_entries(folder) if not _is_litter(entry[0])]


def _all_entries(folder: Path) -> list[tuple[str, bool]]:
    with os.scandir(folder) as found:
        listed = [(entry.name, _is_folder(entry)) for entry in found]
    return sorted(listed, key=lambda entry: (unicodedata.normalize("NFC", entry[0]), entry[0]))


def _is_folder(entry: os.DirEntry[str]) -> bool:
    try:
        return entry.is_dir()
    except OSError:  # A link to itself, say. Decoding will report it.
        return False
