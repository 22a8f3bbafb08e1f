"""For a few labels a class and a laptop: a pretrained backbone, and a solver on its features.

    python -m toor_tf.train --labeled=DIR --unlabeled=DIR

docs/transfer-recipe.md gives the reasons, and docs/results.md the figures.
"""

from typing import Any

from toor_tf.config.backbones import DINOV2, LITE0, parse_backbone
from toor_tf.config.recipes.recipe import DataFacts
from toor_tf.config.settings import Settings

LARGEST_IMAGE = 224  # Larger ones are scaled down to it, unless a flag says otherwise.
_POOL_BATCH = 256
_FEWEST_TO_TUNE = 1000  # Labels in all,
_FEWEST_A_CLASS_TO_TUNE = 100  # and for a mean class.


def _input_size(backbone: str, image_size: int) -> int:
    kind = parse_backbone(backbone).kind
    if kind == "file":
        return image_size
    if kind == "dinov2":
        return 154 if image_size <= 154 else LARGEST_IMAGE  # 11 or 16 patches a side.
    return 160 if backbone == LITE0 and image_size <= 96 else LARGEST_IMAGE  # Tiny images gain no more.


def _tuning_steps(backbone: str, facts: DataFacts) -> int:
    if parse_backbone(backbone).kind == "dinov2" or facts.num_classes == 1:  # The first takes hours on a CPU.
        return 0
    if facts.num_labeled < max(_FEWEST_TO_TUNE, _FEWEST_A_CLASS_TO_TUNE * facts.num_classes):
        return 0
    return min(100 * round(facts.num_labeled / 300), 3000)


def may_fine_tune(settings: Settings, num_labeled: int) -> bool:
    """As far as that can be told before the images are read."""
    if settings.tuning_steps is not None:
        return settings.tuning_steps > 0
    return parse_backbone(settings.backbone or DINOV2).kind != "dinov2" and num_labeled >= _FEWEST_TO_TUNE


def encoder_defaults(settings: Settings, image_size: int) -> dict[str, Any]:
    """The backbone, and the size at which it sees images that are stored with `image_size` pixels a side."""
    backbone = settings.backbone or DINOV2
    return {
        "backbone": backbone,
        "backbone_weights": "imagenet" if parse_backbone(backbone).kind == "application" else None,
        "input_size": _input_size(backbone, image_size),
    }


def defaults(settings: Settings, facts: DataFacts) -> dict[str, Any]:
    backbone = settings.backbone or DINOV2
    # A run solves its classifier and takes no steps. These are for `fit` on a model from `build_model`.
    steps = settings.steps or min(max(100 * round(4 * facts.num_unlabeled / _POOL_BATCH / 100), 400), 2000)
    return encoder_defaults(settings, facts.image_size) | {
        "regularizer": "label_spreading",
        "regularizer_weight": 1.0,
        "regularizer_ramp": 0.0,
        "detector": "graph",
        "threshold_mode": "adaptive",
        "adversarial_weight": 0.0,
        "discriminator_width": 64,
        "steps": steps,
        "tuning_steps": min(_tuning_steps(backbone, facts), settings.steps or 3000),
        "pretrain_steps": 0,
        "eval_every": max(steps // 2, 50),
        "refresh_every": 50,
        "labeled_batch": 32,
        "unlabeled_batch": _POOL_BATCH,
        "optimizer": "adam",
        "learning_rate": 0.005,
        "schedule": "trapezoid",
        "weight_decay": 0.0,
        "weight_ema": 0.0,
        "label_smoothing": 0.0,
        "flip_averaging": False,
        # For fine-tuning.
        "augmentation": "strong",
        "teacher": "network",
        "confidence_threshold": 0.8,
        "shift": facts.image_size // 8,
        "noise": 0.0,
    }
