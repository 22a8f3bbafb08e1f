"""Gives each embedding session threads of its own."""

import contextlib
import os
from collections.abc import Iterator

_OWN_POOLS = "TF_OVERRIDE_GLOBAL_THREADPOOL"


@contextlib.contextmanager
def own_thread_pools() -> Iterator[None]:
    """Lets a session have threads of its own, if TensorFlow's first operation comes in this scope.

    If that is past, the session shares the process's threads, which is only slower.
    """
    is_ours = _OWN_POOLS not in os.environ
    os.environ.setdefault(_OWN_POOLS, "1")
    try:
        yield
    finally:
        if is_ours:
            os.environ.pop(_OWN_POOLS, None)
