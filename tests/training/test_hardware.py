"""There is no GPU to test on, so TensorFlow's list of devices and the PCI bus are stood in for."""

import configparser
import logging
import os
import sys
from pathlib import Path

import pytest
import tensorflow as tf
from packaging.requirements import Requirement

from toor_tf.cli import tensorflow_startup
from toor_tf.config import hardware

NVIDIA_GPU, NVIDIA_AUDIO, INTEL_GPU = ("0x10de", "0x030200"), ("0x10de", "0x040300"), ("0x8086", "0x030000")
GROWTH = "TF_FORCE_GPU_ALLOW_GROWTH"


@pytest.fixture
def announce(monkeypatch, tmp_path, caplog):
    def lines(cards=(), gpus=(), replicas=1, visible=None, system="Linux"):
        for number, (vendor, kind) in enumerate(cards):
            (tmp_path / str(number)).mkdir()
            (tmp_path / f"{number}/vendor").write_text(f"{vendor}\n")
            (tmp_path / f"{number}/class").write_text(f"{kind}\n")
        monkeypatch.setattr(hardware, "_PCI_DEVICES", tmp_path)
        monkeypatch.setattr(hardware.platform, "system", lambda: system)
        monkeypatch.setattr(hardware.platform, "release", lambda: "6.1")
        monkeypatch.setattr(hardware.shutil, "which", lambda name: name)
        monkeypatch.setattr(tf.config, "get_visible_devices", lambda kind: list(gpus))
        monkeypatch.setattr(tf.config.experimental, "get_device_details", lambda gpu: {"device_name": gpu})
        monkeypatch.delenv("CUDA_VISIBLE_DEVICES")
        if visible is not None:
            monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
        with caplog.at_level(logging.INFO, "toor_tf"):
            hardware.announce_devices(replicas)
        return [text for logger, _, text in caplog.record_tuples if logger.startswith("toor_tf")]

    return lines


@pytest.mark.parametrize(("replicas", "named"), [(1, "A100"), (2, "A100, V100"), (4, "A100, V100")])
def test_the_gpus_in_use_are_named(announce, replicas, named):
    assert announce([NVIDIA_GPU], ["A100", "V100"], replicas) == [f"Device: {named}"]


@pytest.mark.parametrize(("system", "cure"), [("Linux", "[gpu]"), ("Windows", "WSL 2")])
def test_a_card_without_cuda_gets_a_warning(announce, system, cure):
    device, warning = announce([INTEL_GPU, NVIDIA_GPU], system=system)
    assert device.startswith("Device: CPU")
    assert "can't load CUDA" in warning and cure in warning


def test_on_windows_a_card_does_not_load_tensorflow(announce, monkeypatch):
    monkeypatch.setitem(sys.modules, "tensorflow", None)  # Importing it would raise.
    assert "WSL 2" in announce(system="Windows")[1] and not hardware.may_have_gpu()


@pytest.mark.parametrize(
    ("cards", "visible"),
    [([], None), ([INTEL_GPU, NVIDIA_AUDIO], None), ([NVIDIA_GPU], ""), ([NVIDIA_GPU], "-1")],
)
def test_no_card_or_a_hidden_one_gets_none(announce, cards, visible):
    (device,) = announce(cards, visible=visible)
    assert device.startswith("Device: CPU")


@pytest.mark.parametrize("chosen", [None, "false"])
@pytest.mark.parametrize(
    "start", [tensorflow_startup.load_tensorflow, lambda: hardware.configure_runtime(None)]
)
def test_gpu_memory_grows_unless_the_user_says_otherwise(monkeypatch, start, chosen):
    monkeypatch.setattr(tensorflow_startup, "verbose", lambda: True)
    monkeypatch.setenv(GROWTH, chosen or "")
    if not chosen:
        monkeypatch.delenv(GROWTH)
    start()
    assert os.environ[GROWTH] == (chosen or "true")


@pytest.mark.parametrize(
    ("machine", "chosen", "expected"), [("x86_64", None, "1"), ("x86_64", "0", "0"), ("arm64", None, None)]
)
def test_commands_use_onednn_on_x86_unless_the_user_says_otherwise(monkeypatch, machine, chosen, expected):
    monkeypatch.setattr(tensorflow_startup, "verbose", lambda: True)
    monkeypatch.setattr(tensorflow_startup.platform, "machine", lambda: machine)
    monkeypatch.setenv("TF_ENABLE_ONEDNN_OPTS", chosen or "")
    if not chosen:
        monkeypatch.delenv("TF_ENABLE_ONEDNN_OPTS")
    tensorflow_startup.load_tensorflow()
    assert os.environ.get("TF_ENABLE_ONEDNN_OPTS") == expected


def test_the_gpu_extra_takes_a_cudnn_that_runs_on_pascal_and_volta():
    config = configparser.ConfigParser()
    config.read(Path(__file__).parents[2] / "setup.cfg")
    wanted = map(Requirement, config["options.extras_require"]["gpu"].strip().splitlines())
    (cudnn,) = (requirement.specifier for requirement in wanted if "cudnn" in requirement.name)
    assert list(cudnn.filter(["9.10.2.21", "9.11.0.98", "9.29.0.40"])) == ["9.10.2.21"]
