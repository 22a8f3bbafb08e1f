"""Models in Hugging Face's cache, which is asked before the network."""

import contextlib
import hashlib
import logging
import os
import queue
import threading
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import huggingface_hub
import numpy as np

from toor_tf.errors import ToorError

_LOG = logging.getLogger(__name__)
CONFIG, PREPROCESSOR = "config.json", "preprocessor_config.json"
_PATIENCE = 4.0  # Seconds. The client's own time-outs and retries add up to minutes.
_MOST_PATIENCE = 60.0
_OTHER_BACKBONE = "give --backbone a folder that holds the model, or efficientnet-lite0"
_digests: dict[tuple[int, ...], str] = {}


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0] or type(error).__name__


def cached_folder(repository: str, revision: str | None) -> Path | None:
    """Where the cache has this revision, or a part of it. It uses no network."""
    path = huggingface_hub.try_to_load_from_cache(repository, CONFIG, revision=revision)
    return Path(path).parent if isinstance(path, str) else None


def _patience() -> float:
    """The seconds to wait for an answer. Someone on a slow network sets more in HF_HUB_ETAG_TIMEOUT."""
    stated = os.environ.get("HF_HUB_ETAG_TIMEOUT", "")
    return min(int(stated), _MOST_PATIENCE) if stated.isdecimal() and int(stated) else _PATIENCE


def obstacle(repository: str, revision: str | None, file: str = CONFIG) -> str | None:
    """Why the hub would not serve this file of the model now, if it would not."""
    answers: queue.SimpleQueue[str | None] = queue.SimpleQueue()
    patience = _patience()
    hosts: list[str] = []  # Those that have been tried.

    def ask() -> None:
        try:
            url = huggingface_hub.hf_hub_url(repository, file, revision=revision)
            hosts.append(urlsplit(url).netloc)
            location = huggingface_hub.get_hf_file_metadata(url, timeout=patience).location
            if urlsplit(location).netloc != hosts[0]:  # Weights lie on another host, which may be blocked.
                hosts.append(urlsplit(location).netloc)
                huggingface_hub.get_session().head(location, timeout=patience)
            answers.put(None)
        except Exception as error:  # The client's classes differ from release to release.
            answers.put(_first_line(error))

    # In a thread, since no time-out covers the look-up of a host's name.
    threading.Thread(target=ask, daemon=True).start()
    try:
        reason = answers.get(timeout=patience)
    except queue.Empty:
        reason = f"no answer within {patience:g} s (HF_HUB_ETAG_TIMEOUT sets how long to wait)"
    return f"its files lie on {hosts[1]}, which is out of reach: {reason}" if reason and hosts[1:] else reason


@contextlib.contextmanager
def downloading(
    repository: str, revision: str | None, file: str = CONFIG, offline: str = _OTHER_BACKBONE
) -> Iterator[None]:
    """Fails within seconds if `file` is out of reach, and explains what fails later. `offline` is a cure."""

    def failure(reason: str) -> ToorError:
        return ToorError(
            f"Can't download {repository} from Hugging Face: {reason}\nCheck the name, the network and the "
            f"free disk space. Offline, {offline}."
        )

    if reason := obstacle(repository, revision, file):
        raise failure(reason)
    _LOG.info("Downloading %s, once, to %s.", repository, huggingface_hub.constants.HF_HUB_CACHE)
    try:
        yield
    except Exception as error:
        raise failure(_first_line(error)) from error


def checked_digest(path: Path, published: str | None) -> str:
    """The file's SHA-256. A process hashes a file once, under however many names, unless it changes."""
    with path.open("rb") as file:
        facts = path.stat()
        identity = (facts.st_dev, facts.st_ino, facts.st_size, facts.st_mtime_ns)
        if identity not in _digests:
            _digests[identity] = hashlib.file_digest(file, "sha256").hexdigest()
    if published not in (None, _digests[identity]):
        raise ToorError(
            f"{path.resolve()} is not the file that was published: its digest differs. "
            "Delete it, and it will be downloaded again."
        )
    return _digests[identity]


def input_scaling(preprocessor: Mapping[str, Any], name: str) -> dict[str, list[float]]:
    """The scale and offset that a model in the Transformers format applies to pixels from 0 to 255."""
    factor = preprocessor.get("rescale_factor", 1 / 255) if preprocessor.get("do_rescale", True) else 1
    if not preprocessor.get("do_normalize", True):
        preprocessor = {"image_mean": 0, "image_std": 1}
    if missing := [key for key in ("image_mean", "image_std") if preprocessor.get(key) is None]:
        raise ToorError(f"--backbone={name}: its {PREPROCESSOR} gives no {missing[0]}.")
    mean, deviation = (np.broadcast_to(preprocessor[key], 3) for key in ("image_mean", "image_std"))
    return {"scale": (factor / deviation).tolist(), "offset": (-mean / deviation).tolist()}
