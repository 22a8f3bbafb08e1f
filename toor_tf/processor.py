"""Which instructions this machine's CPU has."""

import contextlib
import re
from pathlib import Path

import numpy as np

_BYTE_DOT_PRODUCTS = {"avx512_vnni", "avx_vnni", "AVX512_ICL", "ASIMDDP"}
_AVX2, _AVX512 = {"AVX2", "X86_V3"}, {"AVX512F", "X86_V4"}


def cpu_info(field: str) -> str:
    """As Linux gives it. Elsewhere it is empty."""
    with contextlib.suppress(OSError):
        if match := re.search(rf"^{field}\s*:\s*(.*)$", Path("/proc/cpuinfo").read_text(), re.MULTILINE):
            return match[1]
    return ""


def _instructions() -> set[str]:
    """Linux's names are in lower case, and NumPy's in upper case."""
    found = np.show_config("dicts").get("SIMD Extensions", {})
    return {*cpu_info("flags").split(), *found.get("baseline", ()), *found.get("found", ())}


def is_avx2_without_vnni() -> bool:
    """Whether the CPU has AVX2, but no instruction for the dot products of bytes."""
    names = _instructions()
    return bool(names & _AVX2) and not names & _BYTE_DOT_PRODUCTS


def cpu_gains_by_int8() -> bool:
    """Whether it is known to multiply bytes faster than float32. With AVX-512 that takes VNNI."""
    names = _instructions()
    return bool(names & _BYTE_DOT_PRODUCTS or (names & _AVX2 and not names & _AVX512))
