"""Progress with time left: a bar on a terminal, plain lines elsewhere."""

import logging
import sys
import time
from typing import Self

from tqdm import tqdm

_LOG = logging.getLogger(__name__)
_SECONDS_BETWEEN_LINES = 30


def duration_text(seconds: float) -> str:
    for unit, length, least in (("days", 86400, 1), ("h", 3600, 2), ("min", 60, 2)):
        if seconds >= least * length:
            return f"{seconds / length:.1f} {unit}"
    return f"{seconds:.0f} s"


class Progress:
    """Counts from `done` to `total`. Silent unless the package logs at the info level."""

    def __init__(self, total: int, description: str, unit: str, done: int = 0) -> None:
        self._total, self._description, self._unit = total, description, unit
        self._first = self._done = done
        self._started = self._last_line = time.monotonic()
        shown = sys.stderr.isatty() and _LOG.isEnabledFor(logging.INFO)
        self._bar = tqdm(
            total=total,
            initial=done,
            desc=description,
            unit=f" {unit}",
            disable=not shown,
            leave=False,
            dynamic_ncols=True,
        )

    def advance(self, count: int = 1) -> None:
        self._done += count
        self._bar.update(count)
        if self._bar.disable and time.monotonic() - self._last_line > _SECONDS_BETWEEN_LINES:
            self.note()

    def restart_estimate(self) -> None:
        """Forgets the pace so far, which was not that of the work to come."""
        self._first, self._started = self._done, time.monotonic()

    def note(self, text: str = "") -> None:
        """Logs a line that stays: the position, the time left, and `text`."""
        self._last_line = time.monotonic()
        line = f"{self._description}: {self._done:,}/{self._total:,}"
        if self._first < self._done < self._total:
            pace = (self._last_line - self._started) / (self._done - self._first)
            line += f", {duration_text(pace * (self._total - self._done))} left"
        _LOG.info("%s", f"{line}; {text}" if text else line)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self._bar.close()
