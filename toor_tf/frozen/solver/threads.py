"""Keeps the solver to one BLAS thread.

Its matrices are small, and threads that wait for each other can multiply its time on a busy machine. Their
number also changes the rounding, and the page and the command must give the same table.
"""

import contextlib
import functools
import threading
from collections.abc import Iterator

import scipy.linalg  # noqa: F401 (its BLAS must be loaded before the libraries are listed)
from threadpoolctl import ThreadpoolController  # type: ignore[import-untyped]

_controller = functools.cache(ThreadpoolController)
_lock, _limit = threading.Lock(), contextlib.ExitStack()
_users: list[int] = []


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit is the whole process's, so it is lifted only when the last thread that needs it is done."""
    with _lock:
        if not _users:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _users.append(threading.get_ident())
    try:
        yield
    finally:
        with _lock:
            _users.remove(threading.get_ident())
            if not _users:
                _limit.close()
