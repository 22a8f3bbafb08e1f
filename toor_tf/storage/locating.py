"""Finds the file that a path means when it was written on another system."""

import os
import re
from pathlib import Path

from toor_tf.storage.text_encodings import tidy

# How `write_csv` spells a byte of a file name that is not valid text.
_ESCAPED_BYTE = re.compile(r"\\u(dc[89a-f][0-9a-f])")
# A box in an image follows its path as a media fragment of the W3C: scene.jpg#xywh=10,20,30,40.
_BOX = re.compile(r"(.+)(#xywh=(?:pixel:|percent:)?(?:\d+(?:\.\d+)?,){3}\d+(?:\.\d+)?)", re.DOTALL)


def split_box(path: str) -> tuple[str, str]:
    """The file's path, and the fragment that names a box in it, which is empty for a whole image."""
    match = "#xywh=" in path and _BOX.fullmatch(path)
    return (match[1], match[2]) if match and not _exists(path) else (path, "")


def _exists(path: str) -> bool:
    try:
        return os.access(path, os.F_OK)
    except ValueError:  # No file can have this name.
        return False


def expand_home(text: str | Path) -> Path:
    """A shell leaves the ~ of --flag=~/name as it is, and so does a flag file."""
    return Path(os.path.expanduser(text))  # noqa: PTH111 (pathlib raises on an unknown user)


def typed_path(text: str | Path) -> Path:
    """The path that a user gave, with ~ expanded and, if it leads nowhere as it is, forgiven as below."""
    path = str(expand_home(text))
    return Path(path if _exists(path) else Locator(Path()).find(path) or path)


class Locator:
    """Resolves paths against `folder`, forgiving backslashes and what Windows and macOS ignore in names.

    It works on strings, as pathlib is several times slower over millions of rows.
    """

    def __init__(self, folder: Path) -> None:
        self._prefixes = [str(base).rstrip(os.sep) + os.sep for base in (folder.resolve(), folder.absolute())]
        self._entries: dict[str, dict[str, str | None]] = {}

    def locate(self, written: str) -> tuple[str, str]:
        """The absolute path, whether or not a file is there, and the name to show for it."""
        path = self.find(written) or self._absolute(written.replace("\\", "/"))
        for prefix in self._prefixes:
            if path.startswith(prefix):
                return path, path[len(prefix) :].replace(os.sep, "/")
        return path, os.path.normpath(written.replace("\\", "/")).replace(os.sep, "/")

    def is_file(self, written: str) -> bool:
        found = self.find(written)
        return found is not None and Path(split_box(found)[0]).is_file()

    def _absolute(self, written: str) -> str:
        return os.path.normpath(os.path.join(self._prefixes[0], written))  # noqa: PTH118

    def find(self, written: str) -> str | None:
        path = self._absolute(written)
        if _exists(path):
            return path
        scene, box = split_box(written)
        if box:
            return (found := self.find(scene)) and found + box
        if written.startswith("~") and _exists(home := str(expand_home(written))):
            return self._absolute(home)
        unescaped = _ESCAPED_BYTE.sub(lambda match: chr(int(match[1], 16)), written)
        return self._match(self._absolute(unescaped.replace("\\", "/")))

    def _match(self, path: str) -> str | None:
        """The one existing path that differs from `path` at most in case, blanks and composed accents."""
        wanted = []
        while not _exists(path):
            path, name = os.path.split(path)
            if not name:
                return None
            wanted.append(name)
        for name in reversed(wanted):
            if (entry := self._entry(path, name)) is None:
                return None
            path = path.rstrip(os.sep) + os.sep + entry
        return path

    def _entry(self, folder: str, name: str) -> str | None:
        if folder not in self._entries:
            self._entries[folder] = _spellings(folder)
        entries = self._entries[folder]
        return entries.get(tidy(name)) or entries.get("/" + tidy(name).casefold())


def _spellings(folder: str) -> dict[str, str | None]:
    """A folder's entries by tidy name, and by "/" and caseless name. None where several share a key."""
    entries: dict[str, str | None] = {}
    try:
        names = os.listdir(folder)  # noqa: PTH208
    except OSError:
        return entries
    for name in names:
        for key in (tidy(name), "/" + tidy(name).casefold()):
            entries[key] = None if key in entries else name
    return entries
