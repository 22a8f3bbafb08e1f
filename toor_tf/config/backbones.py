"""The grammar of --backbone."""

import json
import re
from pathlib import Path
from typing import Literal, NamedTuple

from toor_tf.errors import ToorError

LITE0 = "efficientnet-lite0"
DINOV2 = "facebook/dinov2-small"
HUB_PREFIX = "hub:"
CHOICES = (
    f"Use {DINOV2} or its folder, {LITE0}, wrn-DEPTH-WIDTH, convnet-WIDTH, a keras.applications name, "
    "a .keras file, or a KerasHub preset as hub:NAME or a folder."
)
# KerasHub's image presets, told by their form: its own list can't be read without loading TensorFlow.
_PRESET_NAME = re.compile(r"(dinov\d|vit|deit|swin|mit|hgnetv2)_\w+|\w+_(imagenet|in1k)\w*")


class BackboneName(NamedTuple):
    kind: Literal["wrn", "convnet", "lite0", "dinov2", "application", "file", "hub"]
    numbers: tuple[int, ...] = ()

    @property
    def built_in(self) -> bool:
        """One of our own networks that start from random weights."""
        return self.kind in ("wrn", "convnet")

    @property
    def pretrained(self) -> bool:
        """Brings its weights along. An application gets them from --backbone_weights."""
        return self.kind in ("lite0", "dinov2", "file", "hub")


def _is_dinov2_folder(name: str) -> bool:
    """In the Transformers format. Variants that our own network lacks are left to KerasHub."""
    try:
        config = json.loads(Path(name, "config.json").read_bytes())
        layers = (config["model_type"], config.get("hidden_act", "gelu"), bool(config.get("use_swiglu_ffn")))
    except (OSError, ValueError, KeyError, TypeError):
        return False
    return bool(name) and layers == ("dinov2", "gelu", False) and Path(name, "model.safetensors").is_file()


def _is_preset(name: str) -> bool:
    # A path counts even once its folder is gone, since a run keeps a copy.
    path = Path(name)
    return bool(
        name.startswith(HUB_PREFIX)
        or _PRESET_NAME.fullmatch(name)
        or (path.name != name and not path.is_file())
        or (name and (path / "config.json").is_file())
    )


def parse_backbone(name: str) -> BackboneName:
    if name == LITE0:
        return BackboneName("lite0")
    if Path(name).suffix == ".keras":
        return BackboneName("file")
    if match := re.fullmatch(r"wrn-(\d+)-([1-9]\d*)", name):
        depth, width = map(int, match.groups())
        if depth < 10 or depth % 6 != 4:
            raise ToorError(f"--backbone={name}: a wide ResNet's depth is 10, 16, 22, 28 and so on.")
        return BackboneName("wrn", (depth, width))
    if match := re.fullmatch(r"convnet-([1-9]\d*)", name):
        return BackboneName("convnet", (int(match[1]),))
    if name == DINOV2 or _is_dinov2_folder(name):
        return BackboneName("dinov2")
    if _is_preset(name):
        return BackboneName("hub")
    if not name.isidentifier():
        raise ToorError(f"--backbone={name} is unknown. {CHOICES}")
    return BackboneName("application")


def is_pretrained(backbone: str, backbone_weights: str | None) -> bool:
    """Whether these two flags give a network that has already learnt something."""
    name = parse_backbone(backbone)
    return name.pretrained or (name.kind == "application" and bool(backbone_weights))
