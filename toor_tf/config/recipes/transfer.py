"""For a few labels a class and a laptop: a pretrained backbone, and a solver on its features.

    python -m toor_tf.train --labeled=DIR --unlabeled=DIR

docs/transfer-recipe.md gives the reasons, and docs/results.md the figures.
"""

from typing import Any

from toor_tf.config.backbones import DINOV2, LITE0, parse_backbone
from toor_tf.config.recipes.recipe import DataFacts
from toor_tf.config.settings import Settings

LARGEST_IMAGE = 224  # Larger ones are scaled down to it, unless a flag says otherwise.


def _input_size(backbone: str, image_size: int) -> int:
    kind = parse_backbone(backbone).kind
    if kind == "file":
        return image_size
    if kind == "dinov2":
        return 154 if image_size <= 154 else LARGEST_IMAGE  # 11 or 16 patches a side.
    return 160 if backbone == LITE0 and image_size <= 96 else LARGEST_IMAGE  # Tiny images gain no more.


def encoder_defaults(settings: Settings, image_size: int) -> dict[str, Any]:
    """The backbone, and the size at which it sees images that are stored with `image_size` pixels a side."""
    backbone = settings.backbone or DINOV2
    return {
        "backbone": backbone,
        "backbone_weights": "imagenet" if parse_backbone(backbone).kind == "application" else None,
        "input_size": _input_size(backbone, image_size),
    }


def defaults(settings: Settings, facts: DataFacts) -> dict[str, Any]:
    return encoder_defaults(settings, facts.image_size) | {
        "regularizer": "label_spreading",
        "regularizer_weight": 1.0,
        "detector": "graph",
        "threshold_mode": "adaptive",
        "flip_averaging": False,
        "tuning_steps": 0,  # On real photos it gained nothing over the frozen backbone.
        # The rest acts only on fine-tuning, which sets its own steps and pool batch.
        "steps": 400,
        "pretrain_steps": 0,
        "eval_every": 200,
        "labeled_batch": 32,
        "unlabeled_batch": 256,
        "regularizer_ramp": 0.0,
        "adversarial_weight": 0.0,
        "discriminator_width": 64,
        "refresh_every": 50,
        "optimizer": "adam",
        "learning_rate": 0.005,
        "schedule": "trapezoid",
        "weight_decay": 0.0,
        "weight_ema": 0.0,
        "label_smoothing": 0.0,
        "augmentation": "strong",
        "teacher": "network",
        "confidence_threshold": 0.8,
        "shift": facts.image_size // 8,
        "noise": 0.0,
    }
