"""What follows from a CPU's instructions."""

import pytest

from toor_tf import processor


@pytest.mark.parametrize(
    ("found", "flags", "gains", "lacks_vnni"),
    [
        (["AVX2", "AVX512F", "AVX512VNNI"], "", True, False),  # As on Windows, which has no /proc/cpuinfo.
        (["AVX2"], "avx_vnni", True, False),
        (["AVX2", "AVX512F"], "", False, True),
        (["AVX2"], "", True, True),
        (["AVX"], "", False, False),
        (["ASIMD", "ASIMDDP"], "", True, False),
        (["ASIMD"], "", False, False),
    ],
)
def test_which_processors_gain_by_int8_and_which_lack_vnni(monkeypatch, found, flags, gains, lacks_vnni):
    features = dict.fromkeys(processor.__cpu_features__, False) | dict.fromkeys(found, True)
    assert features.keys() == processor.__cpu_features__.keys()  # NumPy knows these names.
    monkeypatch.setattr(processor, "__cpu_features__", features)
    monkeypatch.setattr(processor, "cpu_info", lambda field: flags)
    assert processor.cpu_gains_by_int8() is gains
    assert processor.is_avx2_without_vnni() is lacks_vnni
