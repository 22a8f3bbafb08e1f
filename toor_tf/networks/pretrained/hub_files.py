"""Where the files of a KerasHub preset lie. It can be asked without loading TensorFlow."""

import contextlib
import json
import re
from collections.abc import Iterator
from pathlib import Path

import huggingface_hub

from toor_tf.config.backbones import HUB_PREFIX
from toor_tf.errors import ToorError
from toor_tf.networks.pretrained import hugging_face

KEPT_DOWNLOAD = "file://"  # Before the path of a run's copy of a download, which shares the download's key.
_HUGGING_FACE = "hf://"
_WEIGHT_FILES = ("*.safetensors", "*.weights.h5")


@contextlib.contextmanager
def explained(name: str) -> Iterator[None]:
    try:
        yield
    except ToorError:
        raise
    except Exception as error:  # Each host's client has errors of its own.
        raise ToorError(
            f"Can't load --backbone={name} as an image backbone: {str(error).strip().partition(chr(10))[0]}\n"
            "It needs weights and an image converter. If you are offline, give a folder that "
            "save_to_preset wrote both to."
        ) from error


def local_folder(name: str) -> Path | None:
    preset = name.removeprefix(HUB_PREFIX)
    is_path = Path(preset).name != preset or Path(preset, "config.json").is_file()
    return Path(preset) if is_path and "://" not in preset else None


def downloaded_folder(name: str) -> Path | None:
    """The files of hf://OWNER/MODEL[@REVISION]. Without a revision, the cache's stands, if it has one."""
    handle = name.removeprefix(HUB_PREFIX)
    if handle.startswith(KEPT_DOWNLOAD):
        return Path(handle.removeprefix(KEPT_DOWNLOAD))
    if not handle.startswith(_HUGGING_FACE):
        return None
    repository, _, revision = handle.removeprefix(_HUGGING_FACE).partition("@")
    with explained(name):
        folder = hugging_face.cached_folder(repository, revision or None)
    if folder and _is_whole(folder):
        return folder
    with hugging_face.downloading(repository, revision or None):
        patterns = ["*.json", *_WEIGHT_FILES]
        path = huggingface_hub.snapshot_download(
            repository, revision=revision or None, allow_patterns=patterns
        )
    return Path(path)


def _is_whole(folder: Path) -> bool:
    """Whether a download got as far as the weights, with all their shards, and the input scaling."""
    config = json.loads((folder / hugging_face.CONFIG).read_bytes())
    scalings = (hugging_face.PREPROCESSOR, "image_converter.json")
    has_scaling = "pretrained_cfg" in config or any((folder / file).exists() for file in scalings)  # timm's.
    files = [path.name for pattern in _WEIGHT_FILES for path in folder.glob(pattern)]
    shards = re.search(r"-of-(\d+)", " ".join(files))
    return has_scaling and len(files) >= (int(shards[1]) if shards else 1)
