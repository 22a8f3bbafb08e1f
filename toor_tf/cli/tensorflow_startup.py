"""Lets TensorFlow load without its start-up chatter, if and when a command comes to need it."""

import contextlib
import gc
import importlib.abc
import importlib.machinery
import logging
import os
import platform
import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

from toor_tf.cli.command import verbose
from toor_tf.errors import ToorError
from toor_tf.processor import grow_gpu_memory
from toor_tf.standard_error import held_back

_LOG = logging.getLogger(__name__)
# Our own warnings, which another thread may write meanwhile, and TensorFlow's about a GPU that is too new.
_WORTH_SHOWING = re.compile(rb"^Warning: .*\n(?:  .*\n)*|^.*jit-compiled from PTX.*\n", re.MULTILINE)


@contextlib.contextmanager
def without_chatter() -> Iterator[None]:
    """Holds back standard error, where native code writes whatever the log level.

    All of it is shown if something fails that has no message of ours.
    """
    if verbose():
        yield
        return
    shows_all = False
    with held_back(lambda text: text if shows_all else b"".join(_WORTH_SHOWING.findall(text))):
        try:
            yield
        except Exception as error:
            shows_all = not isinstance(error, ToorError)
            raise


def built_for(tf: Any) -> list[tuple[int, int]]:
    """The compute capabilities that this TensorFlow has ready kernels for. Only its header names them."""
    header = Path(tf.sysconfig.get_include(), "third_party/gpus/cuda/cuda_config.h")
    line = re.search(r"TF_CUDA_COMPUTE_CAPABILITIES(.*)", header.read_text()) if header.is_file() else None
    return [divmod(int(number), 10) for number in re.findall(r"\d+", line[1])] if line else []


def warn_of_new_gpus(tf: Any) -> None:
    """TensorFlow says this itself, but at a log level that we turn off."""
    for gpu in tf.config.list_physical_devices("GPU"):
        details = tf.config.experimental.get_device_details(gpu)
        capability, targets = details.get("compute_capability"), built_for(tf)
        if capability and targets and capability[0] > max(targets)[0]:  # Later minor versions run them too.
            _LOG.warning(
                "This TensorFlow has no ready kernels for the GPU %s (compute capability %d.%d). It compiles "
                "them at first use, which can take 30 minutes or longer and shows no progress. To use the "
                "CPU instead, set the environment variable CUDA_VISIBLE_DEVICES to -1.",
                *(details.get("device_name", gpu.name), *capability),
            )
            return


@contextlib.contextmanager
def _uncollected() -> Iterator[None]:
    """TensorFlow makes a great many lasting objects. Searching them for garbage takes seconds."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


class _QuietImport(importlib.abc.MetaPathFinder):
    """Finds TensorFlow where Python would, and runs its import without the chatter."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> importlib.machinery.ModuleSpec | None:
        spec = importlib.machinery.PathFinder.find_spec(name, path) if name == "tensorflow" else None
        if spec is None or spec.loader is None:
            return None
        execute = spec.loader.exec_module

        def execute_quietly(module: ModuleType) -> None:
            with _uncollected(), without_chatter():
                execute(module)
                sys.modules[name].config.list_physical_devices()
            for logger in ("tensorflow", "absl"):
                logging.getLogger(logger).setLevel(logging.CRITICAL)
            warnings.filterwarnings("ignore", module=r"keras|tensorflow")
            warn_of_new_gpus(sys.modules[name])

        spec.loader.exec_module = execute_quietly  # type: ignore[method-assign]
        return spec


def load_tensorflow() -> None:
    """Sets how TensorFlow will load. The import, which takes seconds, waits until some code asks for it."""
    os.environ["KERAS_BACKEND"] = "tensorflow"
    if platform.machine() in ("x86_64", "AMD64"):
        # TensorFlow leaves oneDNN off on CPUs without AVX-512, where it still halves a small network's step.
        os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "1")
    grow_gpu_memory()
    if not verbose():
        os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
        sys.meta_path.insert(0, _QuietImport())
