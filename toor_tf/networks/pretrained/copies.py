"""Keeps a user's own backbone, so that a run can be exported after the original has changed or gone.

The copy lies once in the cache, under the digest of its files, and a run folder only points to it. Weights
that were downloaded, or that come with a package, are not copied. Earlier releases kept a copy of any
backbone in the run folder itself, and those are still read.
"""

import dataclasses
import hashlib
import shutil
from pathlib import Path

from toor_tf.config.backbones import HUB_PREFIX
from toor_tf.errors import ToorError
from toor_tf.inputs.files.cache import cache_root
from toor_tf.networks.pretrained import dinov2_weights, hub_files
from toor_tf.networks.pretrained.spec import EncoderSpec, weight_files
from toor_tf.storage.atomic import replacing, write_json
from toor_tf.storage.formats import FORMAT_VERSION, read_versioned

_COPY_NAMES = {"hub": "preset", "dinov2": "dinov2"}  # The folder of a copy tells which code reads it.


def _pointer(folder: Path) -> Path:
    return folder.with_suffix(".json")


def _digest(kind: str, files: list[Path]) -> str:
    digest = hashlib.sha256(kind.encode())
    for path in files:
        with path.open("rb") as file:
            # In a folder each file's name has a meaning. Of a single file, only the suffix has.
            name = path.name if kind in _COPY_NAMES else "".join(path.suffixes[-2:])
            digest.update(ascii(name).encode() + hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()[:32]


def _copy_of(folder: Path) -> Path | None:
    """The copied file or folder. A run that has moved to another machine looks in that one's cache too."""
    places = [folder]
    if _pointer(folder).exists():
        stored = Path(read_versioned(_pointer(folder))["copy"])
        places += [stored, cache_root(None) / "backbones" / stored.name]
    return next((copy for place in places for copy in sorted(place.glob("[!.]*"))), None)


def keep_copy(spec: EncoderSpec, folder: Path, cache_dir: str | None = None) -> None:
    """Stores what `kept_spec` needs, unless it is there. `folder` is the run's `RunFolder.encoder`."""
    if not spec.source or _copy_of(folder):
        return
    copies = cache_root(cache_dir) / "backbones"
    try:
        files = dinov2_weights.files(spec.backbone) if spec.kind == "dinov2" else weight_files(spec.source)
        if not (entry := copies / _digest(spec.kind, files)).exists():
            _store(files, entry, _COPY_NAMES.get(spec.kind, ""))
    except OSError as error:
        raise ToorError(
            f"Can't copy the backbone to {copies}: {error}. Check the file and the free disk space, or "
            "give another --cache_dir."
        ) from error
    write_json(_pointer(folder), {"format_version": FORMAT_VERSION, "copy": str(entry.absolute())})


def _store(files: list[Path], entry: Path, subfolder: str) -> None:
    """Copies and never links, since a user may overwrite a file in place."""
    try:
        with replacing(entry) as partial:
            (partial / subfolder).mkdir(parents=True)
            for path in files:
                shutil.copyfile(path, partial / subfolder / path.name)
    except OSError:
        if not entry.exists():  # Otherwise another run has just stored the same.
            raise


def kept_spec(spec: EncoderSpec, folder: Path) -> EncoderSpec:
    """`spec`, turned to the run's copy of its backbone if there is one.

    Raises:
        ToorError: If a copy was kept, and both it and the original are gone.
    """
    copy = _copy_of(folder)
    if copy is None:
        if _pointer(folder).exists() and not (spec.source and spec.source.exists()):
            raise ToorError(
                f"The run's backbone, {spec.source or spec.backbone}, is gone, and so is its copy in "
                f"{read_versioned(_pointer(folder))['copy']}. Put either back. A model that was exported "
                "already needs neither."
            )
        return spec
    if copy.name == _COPY_NAMES["dinov2"]:
        return dataclasses.replace(spec, backbone=str(copy.resolve()))
    if copy.is_dir():
        scheme = "" if hub_files.local_folder(spec.backbone) else hub_files.KEPT_DOWNLOAD
        return dataclasses.replace(spec, backbone=f"{HUB_PREFIX}{scheme}{copy.resolve()}")
    if spec.kind == "file":
        return dataclasses.replace(spec, backbone=str(copy))
    return dataclasses.replace(spec, backbone_weights=str(copy))


def resumed_spec(spec: EncoderSpec, folder: Path) -> EncoderSpec:
    """What a run goes on with: its copy, unless the original folder is there and is read the same way."""
    if spec.kind not in _COPY_NAMES:
        return spec
    kept = kept_spec(spec, folder)
    return spec if spec.source and spec.source.exists() and kept.kind == spec.kind else kept
