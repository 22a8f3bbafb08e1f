"""Tells a file that was deleted, which is skipped, from an input that is gone, which is an error."""

import os
from collections.abc import Iterable

from toor_tf.errors import ToorError
from toor_tf.inputs.files.listing import Listing


class InputVanished(ToorError):
    """A folder of the input was there at the start and is gone, as when a card or a share is removed."""


def _folder_of(path: str) -> str:
    return path.rpartition(os.sep)[0] or os.sep


def _has_entries(folder: str) -> bool:
    try:
        with os.scandir(folder) as entries:
            return any(entries)
    except PermissionError:  # Its files may be readable all the same.
        return True
    except OSError:
        return False


class InputWatch:
    """Remembers which of a listing's folders are there at the start. A manifest may name others."""

    def __init__(self, listing: Listing) -> None:
        self._several = len(listing) > 1
        folders = set(map(_folder_of, listing.paths))
        self._folders = set(filter(_has_entries, folders))
        self._root = listing.source

    def _is_gone(self, folder: str) -> bool:
        """A drive that is unmounted leaves an empty folder behind."""
        if folder == self._root and self._several:
            return not _has_entries(folder)
        return not os.path.isdir(folder)  # noqa: PTH112 (pathlib raises if a drive does not answer)

    def check(self, unread: Iterable[str]) -> None:
        """Raises InputVanished if one of these files, which could not be read, has lost its folder."""
        for folder in sorted(set(map(_folder_of, unread)) & self._folders):
            if self._is_gone(folder):
                while (above := _folder_of(folder)) != folder and self._is_gone(above):
                    folder = above
                raise InputVanished(
                    f"{folder} vanished while its images were being read. Connect it again or put it back, "
                    "and run the same command. What was done is kept."
                )
