"""A recipe is a function from the given settings and `DataFacts` to defaults."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from toor_tf.config.backbones import parse_backbone
from toor_tf.config.settings import Settings

OPTIMIZER_DEFAULTS = {
    "adam": {"learning_rate": 3e-3, "weight_decay": 0.05},
    "muon": {"learning_rate": 0.02, "weight_decay": 0.1},
    "sgd": {"learning_rate": 0.03, "weight_decay": 5e-4},
}


@dataclasses.dataclass(frozen=True)
class DataFacts:
    """What the recipes need to know of the data."""

    num_labeled: int
    num_unlabeled: int
    image_size: int
    mirror_symmetric: bool
    num_classes: int
    # By the name of each setting: the split that was cut, and how the files were read.
    found: Mapping[str, Any] = dataclasses.field(default_factory=dict)


def has_learnt(settings: Settings) -> bool:
    """Whether the backbone comes with weights, which a high learning rate would spoil."""
    is_file = settings.backbone and parse_backbone(settings.backbone).kind == "file"
    return bool(settings.backbone_weights or is_file)
