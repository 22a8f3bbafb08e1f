"""For training from scratch in minutes on a CPU. Tuned on validation data.

    python -m toor_tf.train --dataset=cifar10 --zeta=0.5 --recipe=fast

docs/fast-recipe.md gives the reasons, and docs/results.md the figures.
"""

import math
from typing import Any

from toor_tf.config.backbones import parse_backbone
from toor_tf.config.catalog import REGULARIZERS
from toor_tf.config.recipes.recipe import OPTIMIZER_DEFAULTS, DataFacts, has_learnt
from toor_tf.config.settings import Settings


def _steps(facts: DataFacts) -> int:
    # Few labels are soon learnt by heart, and a small pool is soon used up; both must grow to repay steps.
    size = math.sqrt(facts.num_labeled * max(facts.num_labeled, facts.num_unlabeled))
    size *= math.sqrt(max(facts.num_classes / 6, 1))  # More classes take longer to tell apart.
    least = max(600, min(facts.num_unlabeled / 4, 4500))  # A big pool repays some, however few labels.
    return min(100 * round(max(1.2 * size, least) / 100), 20_000)


def _refinements(settings: Settings, regularizer: str) -> dict[str, Any]:
    """The defaults that only some methods, regularisers and detectors get."""
    values: dict[str, Any] = {}
    if regularizer == "fixmatch":
        values["soft_label_weight"] = 2.0
        if settings.adversarial_weight != 0:  # Which stands for no recycling of any kind.
            values["distillation_weight"] = 2.0
    if settings.detector in (None, "pool_head") or settings.method == "openmatch":
        values["rejected_share"] = 0.2
    if settings.method == "mtcf":
        # With strong views and its published weight, MixMatch sinks to chance.
        values |= {"augmentation": "weak", "regularizer_weight": 10.0}
    return values


def defaults(settings: Settings, facts: DataFacts) -> dict[str, Any]:
    steps = settings.steps or _steps(facts)
    regularizer = settings.regularizer or "fixmatch"
    backbone = settings.backbone or "convnet-32"
    values: dict[str, Any] = {
        "backbone": backbone,
        "regularizer": regularizer,
        "steps": steps,
        "pretrain_steps": min(max(steps // 100, 100), steps // 5),
        "eval_every": max(steps // 10, 50),
        "batch_norm_momentum": 0.98 if steps >= 2000 else 0.9,
        "augmentation": "strong",
        "shift": round(facts.image_size / 11),
        "noise": 0.0,
        "flip_averaging": True,
        "labeled_batch": 32,
        "unlabeled_batch": 64,
        "schedule": "trapezoid",
        "weight_ema": round(1 - min(max(45 / steps, 0.002), 0.02), 4),
        "label_smoothing": 0.0,
        "teacher": "average",
        "confidence_threshold": 0.8,
        "regularizer_weight": REGULARIZERS[regularizer].paper_defaults.get("regularizer_weight", 1.0),
        "regularizer_ramp": 0.2,
        "vat_norm": round(facts.image_size / 16, 3),
        "detector": "pool_head",
        "threshold_mode": "adaptive",
        "adversarial_weight": 0.02,
        "discriminator_width": 256,
    }
    built_in = parse_backbone(backbone).built_in
    values["optimizer"] = optimizer = settings.optimizer or ("muon" if built_in else "adam")
    values |= OPTIMIZER_DEFAULTS[optimizer]
    values |= _refinements(settings, regularizer)
    if has_learnt(settings):
        values["learning_rate"] = round(values["learning_rate"] / 10, 6)
    return values
