"""How much an archive may unpack to. The limits grow with the archive, so a small one is judged quickly."""

import shutil
from pathlib import Path

from toor_tf.errors import ToorError

MOST_ENTRIES = 1_000_000
_ENTRIES_FOR_ANY_ARCHIVE = 20_000
_LEAST_BYTES_PER_ENTRY = 128  # Even an archive of tiny images takes twice as many.
MOST_BYTES = 100 * 10**9
MOST_GROWTH = 100  # Times the archive's own size, once it unpacks to more than
_ANY_GROWTH_BYTES = 10**9
MOST_HEADER_BYTES = 2**18


def most_entries(archive: Path) -> int:
    return min(MOST_ENTRIES, max(_ENTRIES_FOR_ANY_ARCHIVE, archive.stat().st_size // _LEAST_BYTES_PER_ENTRY))


def over(archive: Path, limit: str) -> ToorError:
    return ToorError(f"{archive} holds more than {limit}. Unpack it yourself, and give the folder.")


class Limits:
    """Counts what an archive declares, before it is written. Neither library reads more than that."""

    def __init__(self, archive: Path, folder: Path) -> None:
        self._archive, self._folder = archive, folder
        self._most_entries = most_entries(archive)
        self._most_bytes = min(MOST_BYTES, max(_ANY_GROWTH_BYTES, MOST_GROWTH * archive.stat().st_size))
        self._free = shutil.disk_usage(folder).free
        self._entries = self._bytes = 0

    def add(self, entries: int, size: int) -> None:
        self._entries += entries
        self._bytes += size
        if self._entries > self._most_entries:
            raise over(self._archive, f"its limit of {self._most_entries:,} entries")
        if self._bytes > self._most_bytes:
            raise over(self._archive, f"its limit of {self._most_bytes:,} bytes")
        if self._bytes > self._free:
            raise over(self._archive, f"the {self._free:,} bytes that are free in {self._folder.parents[1]}")
