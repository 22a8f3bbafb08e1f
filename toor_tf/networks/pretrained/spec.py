"""Which encoder is meant, and what can be said of it without building it."""

import dataclasses
import hashlib
import shutil
from pathlib import Path

from toor_tf.config.backbones import HUB_PREFIX, LITE0, is_pretrained, parse_backbone
from toor_tf.errors import ToorError
from toor_tf.networks.pretrained import hub, lite0, lite0_weights
from toor_tf.storage.atomic import remove, replacing

# Raise this when the scaling, resizing or pooling around any backbone changes.
_VERSION = 1


@dataclasses.dataclass(frozen=True)
class EncoderSpec:
    """Images come with `image_size` pixels a side, and are resized to `input_size` for the backbone."""

    backbone: str
    backbone_weights: str | None
    image_size: int
    input_size: int
    precision: str

    def __post_init__(self) -> None:
        if not is_pretrained(self.backbone, self.backbone_weights):
            raise ToorError(
                f"--backbone={self.backbone} has no pretrained weights. Use {LITE0}, give a "
                "keras.applications name its --backbone_weights, or train from scratch with --recipe=fast."
            )

    @property
    def kind(self) -> str:
        return parse_backbone(self.backbone).kind

    @property
    def source(self) -> Path | None:
        """The user's file or folder that holds the weights, if there is one."""
        if self.kind == "application":
            return None if self.backbone_weights == "imagenet" else Path(self.backbone_weights or "")
        if self.kind == "hub":
            return hub.local_folder(self.backbone)
        return Path(self.backbone) if self.kind == "file" else None


def _files(source: Path) -> list[Path]:
    """A preset's weights and configurations all lie at the top of its folder."""
    return sorted(path for path in source.iterdir() if path.is_file()) if source.is_dir() else [source]


def _unreadable(source: Path, error: OSError) -> ToorError:
    cause = "does not exist" if isinstance(error, FileNotFoundError) else f"can't be read: {error.strerror}"
    return ToorError(f"The backbone's {source} {cause}. Check --backbone and --backbone_weights.")


def encoder_key(spec: EncoderSpec) -> str:
    """A digest of all that decides an image's features, but for the precision. Paths play no part."""
    facts: list[object] = [_VERSION, spec.kind, spec.image_size, spec.input_size]
    if spec.kind == "lite0":
        facts += [lite0.VERSION, lite0_weights.SHA256]
    if spec.kind == "application":
        facts.append(spec.backbone.lower().replace("_", ""))
    if source := spec.source:
        try:
            for path in _files(source):
                with path.open("rb") as file:
                    facts.append(hashlib.file_digest(file, "sha256").hexdigest())
        except OSError as error:
            raise _unreadable(source, error) from error
    elif spec.kind == "hub":
        facts.append(hub.remote_digest(spec.backbone))
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:32]


def keep_copy(spec: EncoderSpec, folder: Path) -> None:
    """Writes at `folder` what `kept_spec` needs. For weights that come with a library, that is nothing."""
    source = spec.source
    if not source and spec.kind != "hub":
        return
    try:
        with replacing(folder) as partial:
            target = partial / "preset" if spec.kind == "hub" else partial
            target.mkdir(parents=True)
            if source:
                for path in _files(source):
                    shutil.copyfile(path, target / path.name)
            else:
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
    if copy.is_dir():
        return dataclasses.replace(spec, backbone=f"{HUB_PREFIX}{copy.resolve()}")
    if spec.kind == "file":
        return dataclasses.replace(spec, backbone=str(copy))
    return dataclasses.replace(spec, backbone_weights=str(copy))
