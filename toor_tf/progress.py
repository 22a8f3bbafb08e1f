"""Progress with its rate and the time left: a bar on a terminal or in a notebook, plain lines elsewhere."""

import contextlib
import contextvars
import io
import logging
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any, Self

from tqdm import tqdm

Listener = Callable[[str, int, int], None]  # Takes the description, what is done, and the total.

_LOG = logging.getLogger(__name__)
_PACKAGE_LOG = logging.getLogger("toor_tf")
_SECONDS_BETWEEN_LINES = 30
_LINE = "{desc}: {n:,}/{total:,}, {rate_noinv_fmt}, {remaining} left"
_LISTENER: contextvars.ContextVar[Listener | None] = contextvars.ContextVar("listener", default=None)


def duration_text(seconds: float) -> str:
    for unit, length, least in (("days", 86400, 1), ("h", 3600, 2), ("min", 60, 2)):
        if seconds >= least * length:
            return f"{seconds / length:.1f} {unit}"
    return f"{seconds:.0f} s"


@contextlib.contextmanager
def reporting_to(listener: Listener) -> Iterator[None]:
    """Every `Progress` that this thread makes in the scope tells `listener` of its start and each advance."""
    token = _LISTENER.set(listener)
    try:
        yield
    finally:
        _LISTENER.reset(token)


def _nobody_chose() -> bool:
    """Whether the program has neither turned the package's log on nor given it a level."""
    return _PACKAGE_LOG.level == logging.NOTSET and not _LOG.isEnabledFor(logging.INFO)


class _StandardErrorHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        with contextlib.suppress(OSError, UnicodeError):
            tqdm.write(record.getMessage(), file=sys.stderr)


@contextlib.contextmanager
def narrated() -> Iterator[None]:
    """Shows a Python caller the lines that a command shows. It also serves as a decorator.

    It does nothing if the program has given the logger `toor_tf` a level, which is how to silence it.
    """
    if not _nobody_chose():
        yield
        return
    handler = logging.NullHandler() if _PACKAGE_LOG.hasHandlers() else _StandardErrorHandler()
    _PACKAGE_LOG.addHandler(handler)
    _PACKAGE_LOG.setLevel(logging.INFO)
    try:
        yield
    finally:
        _PACKAGE_LOG.setLevel(logging.NOTSET)
        _PACKAGE_LOG.removeHandler(handler)


def _can_redraw() -> bool:
    """A notebook is no terminal, but it also lets a line be written over."""
    return sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in type(sys.stderr).__module__)


class _LogLines(io.TextIOBase):
    """Takes what tqdm would draw, and logs it."""

    def write(self, text: str) -> int:
        if text.strip():
            with narrated():
                _LOG.info("%s", text.strip())
        return len(text)


class Progress:
    """Counts from `done` to `total`. It is silent if the logger `toor_tf` has a level above info."""

    def __init__(self, total: int, description: str, unit: str, done: int = 0) -> None:
        self._description, self._total = description, total
        style: dict[str, Any] = {"dynamic_ncols": True}
        if not (total > 1 and _can_redraw() and (_nobody_chose() or _LOG.isEnabledFor(logging.INFO))):
            style = {"file": _LogLines(), "bar_format": _LINE, "position": 0, "miniters": 1}
            style |= dict.fromkeys(("delay", "mininterval"), _SECONDS_BETWEEN_LINES)
        self._bar = tqdm(
            total=total, initial=done, desc=description, unit=f" {unit}", smoothing=0, leave=False, **style
        )
        self._listener = _LISTENER.get()
        self.advance(0)

    def advance(self, count: int = 1) -> None:
        self._bar.update(count)
        if self._listener:
            self._listener(self._description, self._bar.n, self._total)

    def skip(self, count: int) -> None:
        """Advances by work that was done already, and so says nothing of the pace."""
        self._bar.initial += count
        self.advance(count)

    def restart_estimate(self) -> None:
        """Forgets the pace so far, which was not that of the work to come."""
        self._bar.initial, self._bar.start_t = self._bar.n, time.time()

    def note(self, text: str) -> None:
        """Logs a line that stays: the position, the rate, the time left, and `text`."""
        line = tqdm.format_meter(**self._bar.format_dict | {"bar_format": _LINE, "ncols": None})
        _LogLines().write(f"{line}; {text}")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self._bar.close()
