"""What the user is told about an input: how it was read, and what was left aside."""

import collections
import logging
from collections.abc import Sequence

_LOG = logging.getLogger(__name__)
_NAMES_SHOWN = 8


def some(names: Sequence[str], most: int = _NAMES_SHOWN) -> str:
    """The first names, and the number of the others."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(" ".join(name[:60].split()) for name in names[:most]) + more


class ReadLog:
    """The readers of one input write here, and it is told once, when the input has been read."""

    def __init__(self) -> None:
        self.notes: list[str] = []  # Whole sentences on how the input was read.
        self.warnings: list[str] = []  # Whole sentences on what the user should look into.
        self.skipped: list[tuple[str, str]] = []  # The path and the reason, for images that give no pixels.
        self._counts: collections.Counter[str] = collections.Counter()
        self._examples: dict[str, str] = {}

    def leave_aside(self, kind: str, example: str, count: int = 1) -> None:
        """Counts things of one `kind`, such as "sidecar file(s)". The first example is kept."""
        self._counts[kind] += count
        self._examples.setdefault(kind, example)

    @property
    def left_aside(self) -> list[str]:
        return [
            f"Left aside: {count:,} {kind} ({self._examples[kind]})." for kind, count in self._counts.items()
        ]

    def tell(self, source: str, summary: str) -> None:
        _LOG.info("%s", "\n  ".join([f"{source}: {summary}", *self.notes, *self.left_aside]))
        for warning in self.warnings:
            _LOG.warning("%s: %s", source, warning)
