"""The solver's matrices are small, and BLAS threads that wait for each other can double its time."""

import contextlib
import functools
from collections.abc import Iterator

import scipy.linalg  # noqa: F401 (its BLAS must be loaded before the libraries are listed)
from threadpoolctl import ThreadpoolController  # type: ignore[import-untyped]

_controller = functools.cache(ThreadpoolController)


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    with _controller().limit(limits=1, user_api="blas"):
        yield
