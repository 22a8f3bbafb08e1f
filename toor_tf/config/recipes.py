"""Fills in the settings that the user left out: from the data set, the recipe and the data's size."""

import dataclasses
import math
from typing import Any

from toor_tf.config.backbones import parse_backbone
from toor_tf.config.datasets import DATASET_DEFAULTS, PAPER_RECIPE_BY_DATASET
from toor_tf.config.settings import Settings, implied_values
from toor_tf.errors import ToorError
from toor_tf.methods import METHODS, REGULARIZED_METHODS
from toor_tf.regularizers import REGULARIZERS

_OWN_DATA = ("labeled", "unlabeled", "validation", "test")
_NAMED_DATA = ("dataset", "zeta", "known_classes", "labels_per_class", "num_unlabeled", "num_validation")

_EVERY_RECIPE = implied_values() | {
    "seed": 0,
    "normalization": "scale",
    "confidence_threshold": 0.95,
    "temperature": 0.8,
    "bank_momentum": 0.6,
    "threshold": 0.9,
    "transferability": "both",
    "recyclable_cut": 0.5,
    "precision": "auto",
    "strategy": "auto",
    "xla": "auto",
}

_OPTIMIZER_DEFAULTS = {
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


def _paper(settings: Settings, facts: DataFacts) -> dict[str, Any]:
    """The paper's text, and the protocol that it follows."""
    steps = settings.steps or 500_000
    regularizer = settings.regularizer or "pi"
    flip = facts.mirror_symmetric if settings.flip is None else settings.flip
    defaults = {
        "backbone": "wrn-28-2",
        "regularizer": regularizer,
        "steps": steps,
        # The bank is filled from the pre-trained network, which needs some steps however short the run.
        "pretrain_steps": min(max(steps // 100, 200), steps // 5),
        "eval_every": min(max(steps // 10, 50), 5000),
        # The averages must forget the start within the run: 0.999 at full length, 0.9 for short runs.
        "batch_norm_momentum": round(1 - min(max(200 / steps, 0.001), 0.1), 6),
        "augmentation": "weak",
        "shift": 2,
        "noise": 0.15 if flip else 0.0,  # The protocol gives street digits the shift alone.
        "flip_averaging": False,
        "labeled_batch": 50,
        "unlabeled_batch": 50,
        "optimizer": "adam",
        "learning_rate": 3e-4,
        "schedule": "step",
        "weight_decay": 0.0,
        "weight_ema": 0.0,
        "label_smoothing": 0.0,
        "regularizer_ramp": 0.4,
        "teacher": "network",
        "vat_norm": 6.0,
        "detector": "softmax",
        "threshold_mode": "fixed",
        "adversarial_weight": 1.0,
        "discriminator_width": 1024,
    }
    if settings.method in REGULARIZED_METHODS:
        defaults |= REGULARIZERS[regularizer].paper_defaults
    defaults |= METHODS[settings.method].paper_defaults | PAPER_RECIPE_BY_DATASET.get(settings.dataset, {})
    if settings.optimizer not in (None, defaults["optimizer"]):
        defaults |= _OPTIMIZER_DEFAULTS[settings.optimizer]
    if not parse_backbone(settings.backbone or "wrn-28-2").built_in:
        defaults["normalization"] = "scale"  # Such a backbone brings its own input scaling.
    return defaults


def _fast_steps(facts: DataFacts, version: int) -> int:
    # Few labels are soon learnt by heart, and a small pool is soon used up; both must grow to repay steps.
    size = math.sqrt(facts.num_labeled * max(facts.num_labeled, facts.num_unlabeled))
    least = 600.0
    if version >= 2:
        size *= math.sqrt(max(facts.num_classes / 6, 1))  # More classes take longer to tell apart.
        least = max(least, min(facts.num_unlabeled / 4, 4500))  # A big pool repays some, however few labels.
    return min(100 * round(max(1.2 * size, least) / 100), 20_000)


def _fast(settings: Settings, facts: DataFacts) -> dict[str, Any]:
    """Tuned on validation data for accuracy in little CPU time; docs/fast-recipe.md gives the reasons."""
    version = settings.recipe_version or 2
    steps = settings.steps or _fast_steps(facts, version)
    regularizer = settings.regularizer or "fixmatch"
    backbone = settings.backbone or "convnet-32"
    defaults: dict[str, Any] = {
        "recipe_version": version,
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
    name = parse_backbone(backbone)
    defaults["optimizer"] = optimizer = settings.optimizer or ("muon" if name.built_in else "adam")
    defaults |= _OPTIMIZER_DEFAULTS[optimizer]
    if version >= 2 and regularizer == "fixmatch":
        defaults["soft_label_weight"] = 2.0
        if settings.adversarial_weight != 0:  # Which stands for no recycling of any kind.
            defaults["distillation_weight"] = 2.0
    if settings.backbone_weights or name.kind == "file":
        defaults["learning_rate"] = round(
            defaults["learning_rate"] / 10, 6
        )  # It has learnt something already.
    return defaults


RECIPES = {"paper": _paper, "fast": _fast}


def with_data_defaults(settings: Settings, *, arrays: bool = False) -> Settings:
    """Fills in what can be settled before any image is read. `arrays`: the caller brings the images."""
    given = settings.given()
    if arrays or any(name in given for name in _OWN_DATA):
        if not (arrays or settings.labeled):
            raise ToorError("Your own images need --labeled: class folders, or a manifest of path and label.")
        for name in _NAMED_DATA:
            if name in given:
                raise ToorError(f"--{name} is for a named data set, not for your own images. Leave it out.")
    else:
        dataset = settings.dataset or "digits"
        settings = settings.with_defaults(dataset=dataset, zeta=0.5, **DATASET_DEFAULTS.get(dataset, {}))
    known = settings.known_classes
    if known is not None and not 2 <= len(set(known)) == len(known):
        raise ToorError(f"--known_classes={','.join(known)} must name at least two classes, each once.")
    if settings.backbone_weights and parse_backbone(settings.backbone or "convnet-1").kind != "application":
        raise ToorError("--backbone_weights needs a keras.applications name as --backbone.")
    return settings.with_defaults(recipe="fast", seed=0)


def resolve(settings: Settings, facts: DataFacts) -> Settings:
    """Every setting filled in. `settings` has been through `with_data_defaults`."""
    settings = settings.with_defaults(method="toor" if facts.num_unlabeled else "supervised")
    if settings.method != "supervised" and not facts.num_unlabeled:
        raise ToorError(f"--method={settings.method} needs a pool. Give --unlabeled, or --method=supervised.")
    if settings.threshold is not None:
        settings = settings.with_defaults(threshold_mode="fixed")
    if settings.threshold_mode == "fixed":
        settings = settings.with_defaults(detector="softmax")  # Whose scale delta's default is on.
    if settings.detector == "pool_head":
        settings = settings.with_defaults(threshold_mode="adaptive")
    # A refresh reads the whole bank, so it comes more rarely as the pool grows.
    defaults = _EVERY_RECIPE | {
        "refresh_every": min(10 * math.ceil(facts.num_unlabeled / 100_000 or 1), 1000)
    }
    defaults |= RECIPES[settings.recipe](settings, facts)
    settings = settings.with_defaults(image_size=facts.image_size, flip=facts.mirror_symmetric)
    if not settings.flip:
        if settings.flip_averaging:
            raise ToorError("--flip_averaging needs --flip, and these images are not to be mirrored.")
        defaults["flip_averaging"] = False
    settings = settings.with_defaults(**defaults)
    unused: dict[str, Any] = {} if settings.method in REGULARIZED_METHODS else {"regularizer": None}
    settings = dataclasses.replace(settings, **unused)
    _check_together(settings)
    return settings


def _check_together(settings: Settings) -> None:
    backbone = parse_backbone(settings.backbone)
    if settings.method == "toor" and settings.pretrain_steps >= settings.steps:
        raise ToorError(f"--pretrain_steps={settings.pretrain_steps} must be below --steps={settings.steps}.")
    if settings.regularizer not in (None, "fixmatch"):
        for name in ("soft_label_weight", "distillation_weight"):
            if getattr(settings, name):
                raise ToorError(
                    f"--{name} needs --regularizer=fixmatch, whose teacher gives the soft labels."
                )
    if settings.alignment == "early_features" and not backbone.built_in:
        raise ToorError("--alignment=early_features is for the built-in backbones. Use --alignment=features.")
    if settings.shift >= settings.image_size:
        raise ToorError(f"--shift={settings.shift} must be below the image size, {settings.image_size}.")
    if settings.normalization == "zca" and (settings.image_size > 48 or not backbone.built_in):
        raise ToorError(
            "--normalization=zca is for the built-in backbones, on images of up to 48 pixels. "
            "Use --normalization=scale."
        )


def check(settings: Settings) -> None:
    """Raises ToorError for settings that can't run, as far as that shows without the data."""
    settings = with_data_defaults(settings)
    has_pool = bool(settings.dataset or settings.unlabeled)
    size = settings.image_size or max(32, (settings.shift or 0) + 1)  # The data may well allow it.
    resolve(settings, DataFacts(10**6, 10**6 * has_pool, size, mirror_symmetric=True, num_classes=2))
