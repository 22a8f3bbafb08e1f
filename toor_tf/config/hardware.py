"""What the machine can do, and the settings that follow from it.

TensorFlow is asked only if it is loaded already, or if the machine may have a GPU.
"""

import contextlib
import dataclasses
import importlib.metadata
import logging
import os
import platform
import shutil
import sys
from pathlib import Path
from typing import Any

from toor_tf.config.catalog import METHODS_WITHOUT_FLOAT16
from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError
from toor_tf.processor import core_count, cpu_info, grow_gpu_memory
from toor_tf.shell import pip_install
from toor_tf.version import VERSION

_LOG = logging.getLogger(__name__)
_PCI_DEVICES = Path("/sys/bus/pci/devices")
_GPU_DRIVERS = (Path("/dev/nvidiactl"), Path("/dev/kfd"))  # For a sandbox that hides the bus, and for ROCm.
_THREADS_VARIABLE = "TF_NUM_INTRAOP_THREADS"
_NVIDIA, _DISPLAY = "0x10de", "0x03"  # A PCI vendor, and the start of a PCI class.
# In a step. With fewer images, batch-norm's statistics are poor. The pixels are those of 512 CIFAR images:
# an estimate, not yet measured, of where a step's arithmetic outweighs launching its kernels one by one.
_FEWEST_IMAGES_A_GPU, _FEWEST_PIXELS_A_GPU = 16, 2**19


def cpu_has_bfloat16() -> bool:
    """In hardware, and with the oneDNN kernels that use it. Emulated, it is slower than float32."""
    native = {"avx512_bf16", "amx_bf16"} & set(cpu_info("flags").split())
    return bool(native) and os.environ.get("TF_ENABLE_ONEDNN_OPTS", "1").lower() not in ("0", "false")


def may_have_gpu() -> bool:
    """False if it is plain, without asking TensorFlow, that there is no GPU for it to use."""
    if platform.system() == "Darwin":
        return any(importlib.metadata.distributions(name="tensorflow-metal"))
    if platform.system() == "Windows":  # TensorFlow uses one there only under WSL 2, which counts as Linux.
        return False
    is_hidden = os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1")
    return not is_hidden and (_has_nvidia_card() or any(map(Path.exists, _GPU_DRIVERS)))


def _gpus() -> list[dict[str, Any]]:
    if not sys.modules.get("tensorflow") and not may_have_gpu():
        return []
    import tensorflow as tf

    return [tf.config.experimental.get_device_details(gpu) for gpu in tf.config.get_visible_devices("GPU")]


def has_gpu() -> bool:
    return bool(_gpus())


def fastest_precision(supports_float16: bool = True) -> str:
    if not (gpus := _gpus()):
        return "mixed_bfloat16" if cpu_has_bfloat16() else "float32"
    oldest = min(gpu.get("compute_capability", (0, 0)) for gpu in gpus)
    if oldest >= (8, 0):
        return "mixed_bfloat16"
    return "mixed_float16" if oldest >= (7, 0) and supports_float16 else "float32"


def configure_runtime(threads: int | None) -> None:
    """Has an effect only before TensorFlow's first operation; later, the caller's own choices stand."""
    grow_gpu_memory()
    if threads and (tf := sys.modules.get("tensorflow")):
        with contextlib.suppress(RuntimeError):
            tf.config.threading.set_intra_op_parallelism_threads(threads)
            tf.config.threading.set_inter_op_parallelism_threads(threads)
    elif threads:  # TensorFlow reads these if it is ever loaded.
        os.environ.update(dict.fromkeys((_THREADS_VARIABLE, "TF_NUM_INTEROP_THREADS"), str(threads)))


def uneven_batches(settings: Settings, replicas: int) -> str | None:
    """What is wrong, if the batches can't be shared out equally."""
    sizes = {name: getattr(settings, name) for name in ("labeled_batch", "unlabeled_batch")}
    cures = [f"--{name}={size + -size % replicas}" for name, size in sizes.items() if size % replicas]
    problem = f"Batch sizes are global, and must divide among {replicas} replicas. Use {' '.join(cures)}."
    return problem if cures else None


def gains_by_several_gpus(settings: Settings, gpus: int) -> bool:
    """Embedding always does. A step loses XLA and gains an exchange, so each GPU needs much to do."""
    if settings.is_frozen:
        return True
    side, pool = settings.image_size, settings.unlabeled_batch
    if settings.recipe == "transfer":  # Fine-tuning.
        side, pool = settings.input_size, settings.labeled_batch
    images = (settings.labeled_batch + (0 if settings.method == "supervised" else pool)) / gpus
    return images >= _FEWEST_IMAGES_A_GPU and images * side**2 >= _FEWEST_PIXELS_A_GPU


def with_hardware(settings: Settings, strategy: str, replicas: int) -> Settings:
    """Replaces each `auto`, and refuses what the method can't do."""
    supports_float16 = settings.recipe == "transfer" or settings.method not in METHODS_WITHOUT_FLOAT16
    if settings.precision == "mixed_float16" and not supports_float16:
        raise ToorError(f"--method={settings.method} can't run in float16. Use --precision=auto.")
    if replicas > 1 and settings.xla == "on":
        raise ToorError("--xla=on can't compile the exchanges between replicas. Use --xla=auto.")
    if problem := uneven_batches(settings, replicas):
        raise ToorError(problem)
    fastest = {
        "precision": fastest_precision(supports_float16),
        "xla": "on" if _gpus() and replicas == 1 else "off",  # On a CPU it is slower than oneDNN.
    }
    chosen: dict[str, Any] = {
        name: best for name, best in fastest.items() if getattr(settings, name) == "auto"
    }
    return dataclasses.replace(settings, strategy=strategy, **chosen)


def _threads() -> int:
    """As many as TensorFlow was told to use, or 0 for all cores."""
    tf = sys.modules.get("tensorflow")
    told, variable = (
        tf.config.threading.get_intra_op_parallelism_threads() if tf else 0,
        os.environ.get(_THREADS_VARIABLE, ""),
    )
    return told or (int(variable) if variable.isdecimal() else 0)


def describe_hardware(precision: str, replicas: int) -> dict[str, Any]:
    return {
        "cpu": cpu_info("model name") or platform.processor() or platform.machine(),
        "cores": _threads() or core_count(),
        "gpus": [gpu.get("device_name", "GPU") for gpu in _gpus()],
        "precision": precision,
        "replicas": replicas,
    }


def _has_nvidia_card() -> bool:
    if platform.system() != "Linux" or "microsoft" in platform.release().lower():
        return shutil.which("nvidia-smi") is not None  # Windows' driver brings it, also into WSL.
    with contextlib.suppress(OSError):
        return any(
            (device / "vendor").read_text().strip() == _NVIDIA
            and (device / "class").read_text().startswith(_DISPLAY)
            for device in _PCI_DEVICES.iterdir()
        )
    return False


def announce_devices(replicas: int) -> None:
    """Logs what this process trains on, and warns of a card that TensorFlow can't use."""
    found = describe_hardware("", replicas)
    if gpus := found["gpus"][:replicas]:
        _LOG.info("Device: %s", ", ".join(gpus))
        return
    _LOG.info("Device: CPU (%s), %d core(s)", found["cpu"], found["cores"])
    if os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1") or not _has_nvidia_card():
        return
    cure = "On Windows it uses a GPU only under WSL 2."
    if platform.system() != "Windows":
        import tensorflow as tf

        if tf.config.list_physical_devices("GPU"):  # The caller has hidden it.
            return
        cure = (
            f"Check the driver with nvidia-smi, and run: {pip_install('gpu')}. "
            "--verbose shows TensorFlow's reason."
        )
    _LOG.warning("This machine has an NVIDIA card, but TensorFlow can't load CUDA for it. %s", cure)


def describe_environment(precision: str, replicas: int) -> dict[str, Any]:
    """For result.json."""
    return {"versions": _versions(), "hardware": describe_hardware(precision, replicas)}


def _versions() -> dict[str, str]:
    import tensorflow as tf

    own = {"toor_tf": VERSION, "python": platform.python_version(), "tensorflow": tf.__version__}
    return own | {
        name: importlib.metadata.version(name) for name in ("keras", "numpy", "tensorflow-datasets")
    }
