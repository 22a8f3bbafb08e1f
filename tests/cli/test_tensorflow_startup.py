import os
from unittest import mock

import pytest

from toor_tf.cli import tensorflow_startup
from toor_tf.cli.tensorflow_startup import warn_of_new_gpus, without_chatter


@pytest.mark.parametrize(
    ("capability", "warns"), [((12, 0), True), ((8, 6), False), ((9, 0), False), ((7, 0), True)]
)
def test_a_gpu_without_ready_kernels_gets_a_warning(capability, warns, caplog):
    tf = mock.Mock()
    tf.config.list_physical_devices.return_value = [mock.Mock()]
    tf.config.experimental.get_device_details.return_value = {"compute_capability": capability}
    tf.sysconfig.get_build_info.return_value = {"cuda_compute_capabilities": ["sm_75", "sm_80", "compute_90"]}
    warn_of_new_gpus(tf)
    assert ("30 minutes or longer" in caplog.text) == warns


def test_tensorflows_own_warning_gets_past_the_chatter(capfd, monkeypatch):
    monkeypatch.setattr(tensorflow_startup, "verbose", lambda: False)
    warning = "W0000 gpu_device.cc] CUDA kernels will be jit-compiled from PTX, which could take 30 minutes\n"
    with without_chatter():
        os.write(2, f"I0000 oneDNN is on\n{warning}E0000 no cuFFT\n".encode())
    assert capfd.readouterr().err == warning
