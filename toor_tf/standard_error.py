"""Filters what native libraries write to standard error, which no Python log level reaches."""

import contextlib
import os
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator

_REDIRECTING = threading.RLock()  # Two threads that overlapped would restore each other's file.


@contextlib.contextmanager
def held_back(to_show: Callable[[bytes], bytes]) -> Iterator[None]:
    """Collects all that the process writes there meanwhile, and at the end writes `to_show` of it."""
    with _REDIRECTING, tempfile.TemporaryFile() as held:
        sys.stderr.flush()
        original = os.dup(2)
        os.dup2(held.fileno(), 2)
        try:
            yield
        finally:
            sys.stderr.flush()
            os.dup2(original, 2)
            os.close(original)
            held.seek(0)
            os.write(2, to_show(held.read()))
