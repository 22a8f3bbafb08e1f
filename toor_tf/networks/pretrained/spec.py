"""Which encoder is meant, and what can be said of it without building it."""

import dataclasses
import hashlib
import os
import shutil
from pathlib import Path

from toor_tf.config.backbones import HUB_PREFIX, LITE0, is_pretrained, parse_backbone
from toor_tf.errors import ToorError
from toor_tf.networks.pretrained import dinov2_weights, hub_files, layouts, lite0_weights
from toor_tf.storage.atomic import remove, replacing

# Raise this when the scaling, resizing or pooling around any backbone changes.
_VERSION = 1
_COPY_NAMES = {"hub": "preset", "dinov2": "dinov2"}  # The folder of a copy tells which code reads it.


@dataclasses.dataclass(frozen=True)
class EncoderSpec:
    """Images come with `image_size` pixels a side, and are resized to `input_size` for the backbone."""

    backbone: str
    backbone_weights: str | None
    image_size: int
    input_size: int
    precision: str

    def check(self) -> None:
        """Not done on creation: a stored run may name a folder that is gone, and have a copy of it."""
        if not is_pretrained(self.backbone, self.backbone_weights):
            raise ToorError(
                f"--backbone={self.backbone} has no pretrained weights. Use {LITE0}, give a "
                "keras.applications name its --backbone_weights, or train from scratch with --recipe=fast."
            )

    @property
    def kind(self) -> str:
        return parse_backbone(self.backbone).kind

    @property
    def is_native(self) -> bool:
        """Whether the network is our own code, which can also run with constants for weights."""
        return self.kind in ("lite0", "dinov2")

    @property
    def source(self) -> Path | None:
        """The user's file or folder that holds the weights, if there is one."""
        if self.kind == "application":
            return None if self.backbone_weights == "imagenet" else Path(self.backbone_weights or "")
        if self.kind == "hub":
            return hub_files.local_folder(self.backbone)
        if self.kind == "dinov2":
            return dinov2_weights.local_folder(self.backbone)
        return Path(self.backbone) if self.kind == "file" else None


def feature_parts(spec: EncoderSpec) -> tuple[int, ...] | None:
    """The widths of the features' parts, the final layer's last. None if the features are all one part."""
    if spec.kind == "dinov2":
        return layouts.dinov2_parts(spec.backbone)
    return layouts.LITE0_PARTS if spec.kind == "lite0" else None


def _files(source: Path) -> list[Path]:
    """A preset's weights and configurations all lie at the top of its folder."""
    return sorted(path for path in source.iterdir() if path.is_file()) if source.is_dir() else [source]


def _unreadable(source: Path, error: OSError) -> ToorError:
    cause = "does not exist" if isinstance(error, FileNotFoundError) else f"can't be read: {error.strerror}"
    return ToorError(f"The backbone's {source} {cause}. Check --backbone and --backbone_weights.")


def encoder_key(spec: EncoderSpec) -> str:
    """A digest of all that decides an image's features, but for the precision. Paths play no part."""
    spec.check()
    facts: list[object] = [_VERSION, spec.kind, spec.image_size, spec.input_size]
    if spec.kind == "lite0":
        facts += [layouts.LITE0_VERSION, lite0_weights.SHA256]
    if spec.kind == "application":
        facts.append(spec.backbone.lower().replace("_", ""))
    if spec.kind == "dinov2":
        facts += layouts.dinov2_identity(spec.backbone)
    elif source := spec.source:
        try:
            for path in _files(source):
                with path.open("rb") as file:
                    facts.append(hashlib.file_digest(file, "sha256").hexdigest())
        except OSError as error:
            raise _unreadable(source, error) from error
    elif spec.kind == "hub":
        from toor_tf.networks.pretrained import hub  # It loads TensorFlow.

        facts.append(hub.remote_digest(spec.backbone))
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:32]


def _link_or_copy(path: Path, target: Path) -> None:
    try:
        os.link(path.resolve(), target)
    except OSError:  # It lies on another disk, or on one without hard links.
        shutil.copyfile(path, target)


def keep_copy(spec: EncoderSpec, folder: Path) -> None:
    """Writes at `folder` what `kept_spec` needs. For weights that come with a library, that is nothing."""
    source = spec.source
    if not source and spec.kind not in _COPY_NAMES:
        return
    try:
        with replacing(folder) as partial:
            target = partial / _COPY_NAMES.get(spec.kind, "")
            target.mkdir(parents=True)
            # A user may overwrite a file in place, which would change a link too. A download never changes.
            copy = shutil.copyfile if source else _link_or_copy
            if spec.kind == "dinov2":
                for path in dinov2_weights.files(spec.backbone):
                    copy(path, target / path.name)
            elif folder_or_file := source or hub_files.downloaded_folder(spec.backbone):
                for path in _files(folder_or_file):
                    copy(path, target / path.name)
            else:
                from toor_tf.networks.pretrained import hub  # It loads TensorFlow.

                hub.save_preset(spec.backbone, target)
            remove(folder)
    except OSError as error:
        raise ToorError(
            f"Can't copy the backbone to {folder}: {error}. Check the file, and the free disk space."
        ) from error


def kept_spec(spec: EncoderSpec, folder: Path) -> EncoderSpec:
    """`spec`, turned to the copy in `folder` if there is one."""
    copy = next(iter(sorted(folder.glob("[!.]*"))), None)
    if copy is None:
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
    """What a run goes on with: its copy in place of a download, or of a preset's folder that is gone."""
    if spec.kind not in _COPY_NAMES:
        return spec
    kept = kept_spec(spec, folder)
    if not (spec.source and spec.source.exists()):
        return kept
    # Earlier releases read a DINOv2 folder through KerasHub, whose weights and features are other ones.
    through_keras_hub = (spec.kind, kept.kind) == ("dinov2", "hub")
    return dataclasses.replace(spec, backbone=HUB_PREFIX + spec.backbone) if through_keras_hub else spec
