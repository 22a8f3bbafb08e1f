"""Turns Ctrl-C and SIGTERM into a request that the loop answers between steps."""

import signal
import threading
from typing import Any, Self


class StopRequest:
    """While entered, `signal_number` is 0 until a signal comes. A third Ctrl-C stops at once."""

    def __init__(self) -> None:
        self.signal_number = 0
        self._interrupts = 0
        self._before: dict[int, Any] = {}

    def _handle(self, number: int, frame: object) -> None:
        self.signal_number = number
        self._interrupts += number == signal.SIGINT
        if self._interrupts > 2:
            raise KeyboardInterrupt

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            self._before = {
                number: signal.signal(number, self._handle) for number in (signal.SIGINT, signal.SIGTERM)
            }
        return self

    def __exit__(self, *details: object) -> None:
        for number, handler in self._before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
