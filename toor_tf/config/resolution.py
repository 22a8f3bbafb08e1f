"""Fills in the settings that the user left out: from the data set, the recipe and the data's size."""

import dataclasses
import math
from pathlib import Path
from typing import Any

from toor_tf.config.backbones import DINOV2, parse_backbone
from toor_tf.config.catalog import FIXMATCH_METHODS, REGULARIZED_METHODS
from toor_tf.config.datasets import DATASET_DEFAULTS
from toor_tf.config.local_paths import is_folder, refuse_urls
from toor_tf.config.recipe_choice import choose_recipe
from toor_tf.config.recipes import recipe_defaults
from toor_tf.config.recipes.recipe import DataFacts
from toor_tf.config.recipes.transfer import LARGEST_IMAGE
from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError

_OWN_DATA = ("labeled", "unlabeled", "validation", "test")
_NAMED_DATA = ("dataset", "zeta", "known_classes", "labels_per_class", "num_unlabeled", "num_validation")

_EVERY_RECIPE: dict[str, Any] = {
    "seed": 0,
    "normalization": "scale",
    "confidence_threshold": 0.95,
    "soft_label_weight": 0.0,
    "temperature": 0.8,
    "bank_momentum": 0.6,
    "threshold": 0.9,
    "rejected_share": 1.0,
    "adversarial_ramp": 0.8,
    "discriminator": "id_vs_ood",
    "alignment": "features",
    "distillation_weight": 0.0,
    "transferability": "both",
    "recyclable_cut": 0.5,
    "precision": "auto",
    "strategy": "auto",
    "xla": "auto",
}


def allows_zoom(settings: Settings) -> bool:
    """Whether the network can look for a subject. The backbone must be filled in."""
    return allows_int8(settings) and not settings.flip_averaging


def with_given_sizes(settings: Settings) -> Settings:
    """For the transfer recipe: the sizes that follow from those given. A given one is not enlarged again."""
    if (zoom := settings.zoom or 1) == 1:
        return settings.with_defaults(input_size=settings.image_size)
    if not allows_zoom(settings.with_defaults(backbone=DINOV2)):
        raise ToorError(f"--zoom={zoom} is for a frozen DINOv2, without --tuning_steps or --flip_averaging.")
    input_size = settings.input_size or (settings.image_size or zoom * LARGEST_IMAGE) // zoom
    if settings.image_size not in (None, zoom * input_size):
        raise ToorError(
            f"With --zoom={zoom}, --image_size must be {zoom} times --input_size. Leave out --image_size."
        )
    return settings.with_defaults(input_size=input_size, image_size=zoom * input_size)


def with_data_defaults(settings: Settings, *, arrays: bool = False) -> Settings:
    """Fills in what can be settled before any image is read. `arrays`: the caller brings the images."""
    given = settings.given()
    own_images = arrays or any(name in given for name in _OWN_DATA)
    settings = settings.with_defaults(recipe=choose_recipe(settings, own_images=own_images)[0], seed=0)
    if settings.recipe == "transfer":
        settings = with_given_sizes(settings)
    if own_images:
        for name in _NAMED_DATA:
            if name in given:
                raise ToorError(f"--{name} is for a named data set, not for your own images. Leave it out.")
    else:
        dataset = settings.dataset or "digits"
        for name in ("blank_labels", "class_labels", "columns", "white_level", "bands", "background"):
            if name in given and not (is_folder(dataset) or Path(dataset).exists()):
                raise ToorError(f"--{name} is for your own files, not for --dataset={dataset}. Leave it out.")
        settings = settings.with_defaults(dataset=dataset, zeta=0.5, **DATASET_DEFAULTS.get(dataset, {}))
    known = settings.known_classes
    if known is not None and not 2 <= len(set(known)) == len(known):
        raise ToorError(f"--known_classes={','.join(known)} must name at least two classes, each once.")
    if settings.backbone_weights and parse_backbone(settings.backbone or "convnet-1").kind != "application":
        raise ToorError("--backbone_weights needs a keras.applications name as --backbone.")
    return settings


def resolve(settings: Settings, facts: DataFacts) -> Settings:
    """Every setting filled in. `settings` has been through `with_data_defaults`."""
    settings = settings.with_defaults(**facts.found, method="toor" if facts.num_unlabeled else "supervised")
    if settings.method != "supervised" and not facts.num_unlabeled:
        raise ToorError(f"--method={settings.method} needs a pool. Give --unlabeled, or --method=supervised.")
    if settings.words and not facts.num_unlabeled:
        raise ToorError("--words teach through a pool. Give --unlabeled, or leave --words out.")
    if settings.method in FIXMATCH_METHODS:
        settings = dataclasses.replace(settings, regularizer="fixmatch")
    if settings.threshold is not None:
        settings = settings.with_defaults(threshold_mode="fixed")
    if settings.threshold_mode == "fixed":
        settings = settings.with_defaults(detector="softmax")  # Whose scale delta's default is on.
    if settings.detector not in (None, "softmax"):
        settings = settings.with_defaults(threshold_mode="adaptive")
    # A refresh reads the whole bank, so it comes more rarely as the pool grows.
    defaults = _EVERY_RECIPE | {
        "refresh_every": min(10 * math.ceil(facts.num_unlabeled / 100_000 or 1), 1000)
    }
    defaults |= recipe_defaults(settings, facts)
    settings = settings.with_defaults(image_size=facts.image_size, flip=facts.mirror_symmetric)
    if not settings.flip:
        if settings.flip_averaging:
            raise ToorError("--flip_averaging needs --flip, and these images are not to be mirrored.")
        defaults["flip_averaging"] = False
    settings = settings.with_defaults(**defaults)
    unused: dict[str, Any] = {} if settings.method in REGULARIZED_METHODS else {"regularizer": None}
    if settings.pool_source == "auto":  # It is the default, which run names leave out.
        unused["pool_source"] = None
    if not settings.words:
        unused["words"] = None
    if settings.zoom == 1:  # The resolved sizes say as much.
        unused["zoom"] = None
    settings = dataclasses.replace(settings, **unused)
    _check_together(settings)
    if facts.num_classes == 1 and (
        (settings.method, settings.detector) != ("toor", "graph") or settings.tuning_steps
    ):
        raise ToorError(
            "With one class, only the default detector can tell it from the rest. Leave out --method, "
            "--detector, --threshold and --tuning_steps, or label a second class."
        )
    return settings


def allows_int8(settings: Settings) -> bool:
    """Whether the network is a frozen DINOv2. The backbone must be filled in."""
    return settings.is_frozen and parse_backbone(settings.backbone).kind == "dinov2"


def check_int8(settings: Settings) -> None:
    """Raises ToorError if int8 is asked of a network that can't run in it."""
    if settings.precision == "int8" and not allows_int8(settings):
        raise ToorError(
            "--precision=int8 is for a frozen DINOv2: --recipe=transfer with that backbone, and without "
            "--tuning_steps. Use --precision=auto."
        )


def _check_together(settings: Settings) -> None:
    check_int8(settings)
    if settings.words and settings.tuning_steps:
        raise ToorError("--words needs a frozen backbone. Leave out --tuning_steps, or give --nowords.")
    backbone = parse_backbone(settings.backbone)
    if settings.method == "toor" and settings.pretrain_steps >= settings.steps:
        raise ToorError(f"--pretrain_steps={settings.pretrain_steps} must be below --steps={settings.steps}.")
    if settings.regularizer not in (None, "fixmatch"):
        for name in ("soft_label_weight", "distillation_weight"):
            if getattr(settings, name) and (name, settings.regularizer) != (
                "distillation_weight",
                "label_spreading",
            ):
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


def check_folders(settings: Settings) -> None:
    refuse_urls(run_dir=settings.run_dir, export_dir=settings.export_dir, cache_dir=settings.cache_dir)


def check(settings: Settings) -> None:
    """Raises ToorError for settings that can't run, as far as that shows without the data."""
    check_folders(settings)
    settings = with_data_defaults(settings)
    if not (settings.dataset or settings.labeled or (settings.unlabeled and settings.answers)):
        raise ToorError(
            "Your own images need --labeled: class folders, or a manifest of path and label. To label a "
            "pool first, run python -m toor_tf.label --unlabeled=POOL --answers=answers.csv."
        )
    # The blank rows of a manifest of labels are a pool too.
    has_pool = bool(settings.dataset or settings.unlabeled) or Path(settings.labeled or "").is_file()
    size = settings.image_size or max(32, (settings.shift or 0) + 1)  # The data may well allow it.
    resolve(settings, DataFacts(10**6, 10**6 * has_pool, size, mirror_symmetric=True, num_classes=2))
