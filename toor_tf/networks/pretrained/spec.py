"""Which encoder is meant, and what can be said of it without building it."""

import dataclasses
import hashlib
from pathlib import Path

from toor_tf.config.backbones import LITE0, is_pretrained, parse_backbone
from toor_tf.errors import ToorError
from toor_tf.networks.pretrained import dinov2_weights, hub_files, layouts, lite0_weights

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
    flip_averaging: bool = False  # The embedding is then the mean of an image's and its mirror's.
    zoom: int | None = None  # Above 1, the network finds the subject, and takes a second look at it.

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
    def has_boxes(self) -> bool:
        """Whether each embedding begins with `layouts.LEADING_COLUMNS`, which are no features."""
        return (self.zoom or 1) > 1

    @property
    def looks(self) -> tuple["EncoderSpec", "EncoderSpec"]:
        """Of an encoder with boxes: the two passes of its network, each on pixels of its own size."""
        second = layouts.second_look_size(self.input_size, dinov2_weights.read_config(self.backbone).patch)
        return (
            dataclasses.replace(self, image_size=self.input_size),
            dataclasses.replace(self, image_size=second, input_size=second),
        )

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
        return (layouts.subject_parts if spec.has_boxes else layouts.dinov2_parts)(spec.backbone)
    return layouts.LITE0_PARTS if spec.kind == "lite0" else None


def weight_files(source: Path) -> list[Path]:
    """A preset's weights and configurations all lie at the top of its folder."""
    return sorted(path for path in source.iterdir() if path.is_file()) if source.is_dir() else [source]


def _unreadable(source: Path, error: OSError) -> ToorError:
    cause = "does not exist" if isinstance(error, FileNotFoundError) else f"can't be read: {error.strerror}"
    return ToorError(f"The backbone's {source} {cause}. Check --backbone and --backbone_weights.")


def encoder_key(spec: EncoderSpec) -> str:
    """A digest of all that decides an image's features, but for precision and flips. Paths play no part."""
    spec.check()
    facts: list[object] = [_VERSION, spec.kind, spec.image_size, spec.input_size]
    if spec.kind == "lite0":
        facts += [layouts.LITE0_VERSION, lite0_weights.SHA256]
    if spec.kind == "application":
        facts.append(spec.backbone.lower().replace("_", ""))
    if spec.kind == "dinov2":
        facts += (
            layouts.dinov2_identity(spec.backbone) + ["subject", layouts.SUBJECT_VERSION] * spec.has_boxes
        )
    elif source := spec.source:
        try:
            for path in weight_files(source):
                with path.open("rb") as file:
                    facts.append(hashlib.file_digest(file, "sha256").hexdigest())
        except OSError as error:
            raise _unreadable(source, error) from error
    elif spec.kind == "hub":
        from toor_tf.networks.pretrained import hub  # It loads TensorFlow.

        facts.append(hub.remote_digest(spec.backbone))
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:32]
