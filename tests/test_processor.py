"""What follows from a CPU's instructions."""

import pytest

from toor_tf import processor


@pytest.mark.parametrize(
    ("found", "flags", "gains", "lacks_vnni"),
    [
        (["X86_V3", "X86_V4", "AVX512_ICL"], "", True, False),
        (["X86_V3", "X86_V4"], "avx512_vnni", True, False),
        (["X86_V3"], "avx_vnni", True, False),
        (["X86_V3", "X86_V4"], "", False, True),
        (["AVX2", "AVX512F"], "", False, True),
        (["AVX2"], "", True, True),
        (["X86_V3"], "", True, True),
        (["AVX"], "", False, False),
        (["ASIMD", "ASIMDDP"], "", True, False),
        (["ASIMD"], "", False, False),
    ],
)
def test_which_processors_gain_by_int8_and_which_lack_vnni(monkeypatch, found, flags, gains, lacks_vnni):
    monkeypatch.setattr(processor.np, "show_config", lambda mode: {"SIMD Extensions": {"found": found}})
    monkeypatch.setattr(processor, "cpu_info", lambda field: flags)
    assert processor.cpu_gains_by_int8() is gains
    assert processor.is_avx2_without_vnni() is lacks_vnni
