"""A log of the changes that were saved to an answers file.

The answers file alone says what the answers are. The log says when each was given, and restores those that a
spreadsheet overwrites with an older copy of the file.
"""

import contextlib
import datetime
import json
import os
import time
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from toor_tf.storage.formats import FORMAT_VERSION, check_version


class Entry(NamedTuple):
    stamp: str  # Of the file that this change made.
    parent: str  # The stamp of the file that it changed.
    labels: Mapping[str, str | None]
    seen: bool  # Whether a person looked at the images, which is not so when a class is renamed.


def moment_of(stamp: str) -> int:
    """In milliseconds since 1970, or 0 without a stamp."""
    return round(datetime.datetime.fromisoformat(stamp).timestamp() * 1000) if stamp else 0


class Journal:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._entries: list[Entry] = []
        self.given_at: dict[str, int] = {}  # For each key, the moment at which a person last answered it.
        for line in path.read_bytes().splitlines() if path.exists() else ():
            with contextlib.suppress(ValueError, KeyError, TypeError):  # A kill may have cut a line short.
                content = json.loads(line)
                check_version(content["format_version"], path)
                self._remember(Entry(*(content[field] for field in Entry._fields)))

    def _remember(self, entry: Entry) -> None:
        if entry.seen:
            self.given_at.update(dict.fromkeys(entry.labels, moment_of(entry.stamp)))
        self._entries.append(entry)

    def next_stamp(self, parent: str) -> str:
        """The present time, but later than every stamp so far, also if the clock was set back."""
        newest = max(moment_of(parent), moment_of(self._entries[-1].stamp) if self._entries else 0)
        moment = datetime.timedelta(milliseconds=max(int(time.time() * 1000), newest + 1))
        return (datetime.datetime(1970, 1, 1) + moment).isoformat(timespec="milliseconds") + "Z"

    def append(self, entry: Entry) -> None:
        self._remember(entry)
        # The line break comes first, so that a line that was cut short spoils no other.
        line = "\n" + json.dumps({"format_version": FORMAT_VERSION, **entry._asdict()})
        with self._path.open("a", encoding="ascii") as file:
            file.write(line)
            file.flush()
            os.fsync(file.fileno())

    def changes_since(self, stamp: str) -> dict[str, str | None]:
        """All that was saved after the file had this stamp."""
        starts = [at for at, entry in enumerate(self._entries) if entry.parent == stamp]
        if not starts:
            return {}
        # Files without a stamp can't be told apart, so only the last of them is meant.
        later = self._entries[starts[0] if stamp else starts[-1] :]
        return {key: label for entry in later for key, label in entry.labels.items()}
