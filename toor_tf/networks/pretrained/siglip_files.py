"""Finds the model for words, SigLIP 2, in the Transformers format. Only `download` uses the network."""

import contextlib
import hashlib
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import huggingface_hub
import safetensors
from tqdm import tqdm

from toor_tf.errors import ToorError
from toor_tf.networks.pretrained import hugging_face
from toor_tf.networks.pretrained.hugging_face import CONFIG
from toor_tf.progress import Progress

NAME, REVISION = "google/siglip2-base-patch16-224", "75de2d55ec2d0b4efc50b3e9ad70dba96a7b2fa2"
SIZE, _MEGABYTES = "1.5 GB", 1501
WEIGHTS, TOKENIZER = "model.safetensors", "tokenizer.model"
SHA256 = {
    WEIGHTS: "612923381c76ec5a9bed335d1c48827e3f2e506ac31b044b63b2031fadee6a0b",
    TOKENIZER: "61a7b147390c64585d6c3543dd6fc636906c9af3865a5548f27f31aee1d4c8e2",
}
_OWN_FOLDER = f"give --words_model a folder with its {CONFIG}, {TOKENIZER} and {WEIGHTS}"


def _cached_folder() -> Path | None:
    folder = hugging_face.cached_folder(NAME, REVISION)
    return folder if folder and all((folder / file).is_file() for file in SHA256) else None


def is_at_hand(own_folder: str | None) -> bool:
    """Whether nothing need be downloaded. What is wrong with the user's own folder shows when it is read."""
    return bool(own_folder or _cached_folder())


def download() -> None:
    """Fetches what Hugging Face's cache lacks. A download that was broken off goes on."""
    if _cached_folder():
        return
    with (
        hugging_face.downloading(NAME, REVISION, WEIGHTS, offline=_OWN_FOLDER),
        Progress(_MEGABYTES, "Downloading", "MB") as progress,
    ):

        class Reporting(tqdm):
            def __init__(self, *, initial: int = 0, **_: Any) -> None:
                super().__init__(file=io.StringIO(), disable=True)
                self.n = initial
                progress.skip(initial // 10**6)

            def update(self, n: Any = 1) -> None:
                progress.advance(int((self.n + n) // 10**6 - self.n // 10**6))
                self.n += n

        for file in (CONFIG, TOKENIZER):
            huggingface_hub.hf_hub_download(NAME, file, revision=REVISION)
        huggingface_hub.hf_hub_download(NAME, WEIGHTS, revision=REVISION, tqdm_class=Reporting)


@contextlib.contextmanager
def reading(own_folder: str | None) -> Iterator[Path]:
    """Yields the model's folder, and explains what is wrong with its files."""
    if not (folder := Path(own_folder) if own_folder else _cached_folder()):
        raise ToorError(
            f"Words need the model {NAME}, which is not on this computer. Add --words to download its "
            f"{SIZE}, or {_OWN_FOLDER}."
        )
    try:
        yield folder
    except (OSError, ValueError, TypeError, KeyError, RuntimeError, safetensors.SafetensorError) as error:
        reason = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ToorError(
            f"Can't read the SigLIP model in {folder}: {reason}. Fetch {NAME} again, or {_OWN_FOLDER}."
        ) from error


def digest(own_folder: str | None) -> str:
    """Of the model's files. Those from the hub must be the ones that were published."""
    with reading(own_folder) as folder:
        digests = [
            hugging_face.checked_digest(folder / file, None if own_folder else published)
            for file, published in SHA256.items()
        ]
        return hashlib.sha256("".join(digests).encode() + (folder / CONFIG).read_bytes()).hexdigest()[:32]
