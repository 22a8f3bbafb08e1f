"""Finds DINOv2's files, in the Transformers format, and reads them without PyTorch."""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import huggingface_hub
import numpy as np
import safetensors.numpy

from toor_tf.config.backbones import DINOV2
from toor_tf.errors import ToorError
from toor_tf.networks.pretrained import hugging_face
from toor_tf.networks.pretrained.hugging_face import CONFIG, PREPROCESSOR

REVISION = "ed25f3a31f01632728cabb09d1542f84ab7b0056"
SHA256 = "ae1e99fcefd534ed978cdeb8326f08030c96e28b7a81ffcbc98a857c84d14be1"
WEIGHTS = "model.safetensors"
_IMAGENET = {"image_mean": [0.485, 0.456, 0.406], "image_std": [0.229, 0.224, 0.225]}


class Config(NamedTuple):
    width: int
    depth: int
    heads: int
    patch: int
    epsilon: float
    scale: tuple[float, ...]  # With `offset`, from pixels between 0 and 255 to the network's input.
    offset: tuple[float, ...]


def local_folder(name: str) -> Path | None:
    """The user's own folder. As in Transformers, it goes before a model of the same name on the hub."""
    return Path(name) if name != DINOV2 or Path(name, CONFIG).is_file() else None


def _cached_folder() -> Path | None:
    folder = hugging_face.cached_folder(DINOV2, REVISION)
    return folder if folder and (folder / WEIGHTS).is_file() else None


def obstacle() -> str | None:
    """Why the published weights cannot be had, or None once they are at hand. Only downloading them tells."""
    try:
        folder_of(DINOV2)
    except ToorError as error:
        return str(error).partition("\n")[0]
    return None


def folder_of(name: str) -> Path:
    """Downloads the published model if it is meant, and is not in the cache."""
    if folder := local_folder(name) or _cached_folder():
        return folder
    with hugging_face.downloading(DINOV2, REVISION, WEIGHTS):
        paths = [
            huggingface_hub.hf_hub_download(DINOV2, file, revision=REVISION) for file in (CONFIG, WEIGHTS)
        ]
    return Path(paths[0]).parent


def files(name: str) -> list[Path]:
    folder = folder_of(name)
    return [folder / file for file in (CONFIG, PREPROCESSOR, WEIGHTS) if (folder / file).is_file()]


@contextlib.contextmanager
def reading(name: str) -> Iterator[Path]:
    """Yields the model's folder, and explains what is wrong with its files."""
    folder = folder_of(name)
    try:
        yield folder
    except (OSError, ValueError, TypeError, KeyError, safetensors.SafetensorError) as error:
        reason = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ToorError(f"Can't read the DINOv2 model in {folder}: {reason}. Fetch it again.") from error


def read_config(name: str) -> Config:
    with reading(name) as folder:
        config, path = json.loads((folder / CONFIG).read_bytes()), folder / PREPROCESSOR
        scaling = hugging_face.input_scaling(
            json.loads(path.read_bytes()) if path.exists() else _IMAGENET, name
        )
        return Config(
            width=config["hidden_size"],
            depth=config["num_hidden_layers"],
            heads=config["num_attention_heads"],
            patch=config["patch_size"],
            epsilon=config.get("layer_norm_eps", 1e-6),
            scale=tuple(scaling["scale"]),
            offset=tuple(scaling["offset"]),
        )


def digest(name: str) -> str:
    """Of the weights."""
    with reading(name) as folder:
        return hugging_face.checked_digest(folder / WEIGHTS, None if local_folder(name) else SHA256)


def read_tensors(folder: Path) -> dict[str, np.ndarray]:
    """In float32, under PyTorch's names and in its layout. A classifier's prefix is dropped."""
    tensors = safetensors.numpy.load_file(folder / WEIGHTS)
    return {name.removeprefix("dinov2."): np.asarray(array, np.float32) for name, array in tensors.items()}
