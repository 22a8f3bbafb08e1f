"""This machine's cores and their instructions, and how TensorFlow is to use its GPU."""

import contextlib
import os
import re
import threading
from pathlib import Path

from numpy._core._multiarray_umath import __cpu_features__  # type: ignore[import-not-found]


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


# A thread holds this while it decodes an image or embeds a batch. If more of them ran than there are
# cores, the system would interleave them, and each would keep evicting the other's data from the caches.
CORE_TURN = threading.Semaphore(core_count())


_BYTE_DOT_PRODUCTS = {"AVX512VNNI", "avx_vnni", "ASIMDDP"}


def cpu_info(field: str) -> str:
    """As Linux gives it. Elsewhere it is empty."""
    with contextlib.suppress(OSError):
        if match := re.search(rf"^{field}\s*:\s*(.*)$", Path("/proc/cpuinfo").read_text(), re.MULTILINE):
            return match[1]
    return ""


def _instructions() -> set[str]:
    """NumPy's names are in upper case, and Linux's in lower case.

    NumPy asks the CPU itself. Its public `show_config` lists only what its own build uses, which on Windows
    is no VNNI. It does not know AVX-VNNI.
    """
    return {*cpu_info("flags").split(), *(name for name, found in __cpu_features__.items() if found)}


def is_avx2_without_vnni() -> bool:
    """Whether the CPU has AVX2, but no instruction for the dot products of bytes."""
    names = _instructions()
    return "AVX2" in names and not names & _BYTE_DOT_PRODUCTS


def cpu_gains_by_int8() -> bool:
    """Whether it is known to multiply bytes faster than float32. With AVX-512 that takes VNNI."""
    names = _instructions()
    return bool(names & _BYTE_DOT_PRODUCTS) or ("AVX2" in names and "AVX512F" not in names)


def grow_gpu_memory() -> None:
    """Lets processes share a GPU. TensorFlow would take all of its memory at its first operation."""
    os.environ.setdefault("TF_FORCE_GPU_ALLOW_GROWTH", "true")
