"""Lets several processes share a GPU, such as an export beside a run."""

import os


def grow_gpu_memory() -> None:
    """TensorFlow would take all of it at its first operation. Later on, this changes nothing."""
    os.environ.setdefault("TF_FORCE_GPU_ALLOW_GROWTH", "true")
