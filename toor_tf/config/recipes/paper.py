"""For figures that compare with the paper's: its text, and the protocol that it follows.

    python -m toor_tf.train --dataset=cifar10 --zeta=0.5

That is 500,000 steps of a WRN-28-2, meant for a GPU. docs/method.md lists each departure.
"""

from typing import Any

from toor_tf.config.backbones import parse_backbone
from toor_tf.config.catalog import FIXMATCH_METHODS, METHODS, REGULARIZED_METHODS, REGULARIZERS
from toor_tf.config.datasets import PAPER_RECIPE_BY_DATASET
from toor_tf.config.recipes.recipe import OPTIMIZER_DEFAULTS, DataFacts
from toor_tf.config.settings import Settings


def pretrain_steps(steps: int) -> int:
    """The bank is filled from the pre-trained network, which needs some steps however short the run."""
    return min(max(steps // 100, 200), steps // 5)


def defaults(settings: Settings, facts: DataFacts) -> dict[str, Any]:
    steps = settings.steps or 500_000
    regularizer = settings.regularizer or "pi"
    flip = facts.mirror_symmetric if settings.flip is None else settings.flip
    values = {
        "backbone": "wrn-28-2",
        "regularizer": regularizer,
        "steps": steps,
        "pretrain_steps": pretrain_steps(steps),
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
    if settings.method in REGULARIZED_METHODS + FIXMATCH_METHODS:
        values |= REGULARIZERS[regularizer].paper_defaults
    values |= METHODS[settings.method].paper_defaults | PAPER_RECIPE_BY_DATASET.get(settings.dataset, {})
    if settings.optimizer not in (None, values["optimizer"]):
        values |= OPTIMIZER_DEFAULTS[settings.optimizer]
    if not parse_backbone(settings.backbone or "wrn-28-2").built_in:
        values["normalization"] = "scale"  # Such a backbone brings its own input scaling.
    return values
