import os
from unittest import mock

import pytest
import tensorflow as tf

from toor_tf.cli import tensorflow_startup
from toor_tf.cli.tensorflow_startup import warn_of_new_gpus, without_chatter


@pytest.mark.parametrize(
    ("capability", "too_new"),
    [((6, 1), False), ((7, 5), False), ((8, 6), False), ((9, 0), False), ((10, 0), True), ((12, 0), True)],
)
def test_a_gpu_that_is_newer_than_the_installed_build_gets_a_warning(
    capability, too_new, caplog, monkeypatch
):
    """Only the card is stood in for. TensorFlow's wheel has kernels from the P40 to the H100."""
    monkeypatch.setattr(tf.config, "list_physical_devices", lambda kind: [mock.Mock()])
    monkeypatch.setattr(
        tf.config.experimental, "get_device_details", lambda _: {"compute_capability": capability}
    )
    warn_of_new_gpus(tf)
    assert ("30 minutes or longer" in caplog.text) == (too_new and tf.test.is_built_with_cuda())


def test_tensorflows_own_warning_gets_past_the_chatter(capfd, monkeypatch):
    monkeypatch.setattr(tensorflow_startup, "verbose", lambda: False)
    warning = "W0000 gpu_device.cc] CUDA kernels will be jit-compiled from PTX, which could take 30 minutes\n"
    with without_chatter():
        os.write(2, f"I0000 oneDNN is on\n{warning}E0000 no cuFFT\n".encode())
    assert capfd.readouterr().err == warning
