"""For figures that compare with the paper's: its text, and the protocol that it follows.

    python -m toor_tf.train --dataset=cifar10 --zeta=0.5

That is 500,000 steps of a WRN-28-2, meant for a GPU. docs/method.md lists each departure.
"""

import math
from typing import Any

from toor_tf.config.backbones import parse_backbone
from toor_tf.config.catalog import FIXMATCH_METHODS, METHODS, REGULARIZED_METHODS, REGULARIZERS
from toor_tf.config.datasets import PAPER_RECIPE_BY_DATASET
from toor_tf.config.recipes.recipe import OPTIMIZER_DEFAULTS, DataFacts, has_learnt
from toor_tf.config.settings import Settings

FULL_LENGTH = 500_000  # The paper's steps.
LEARNING_RATE = 3e-4  # The Pi-model's, and so TOOR's.
_REGULARIZER_RAMP = 0.4  # Of the steps.


def pretrain_steps(steps: int) -> int:
    """The bank is filled from the pre-trained network, which needs some steps however short the run."""
    return min(max(steps // 100, 200), steps // 5)


def _ramp(share: float) -> float:
    return round(math.exp(-5 * (1 - min(share, 1)) ** 2), 4)


def adversarial_weight(steps: int) -> float:
    """A shorter run's gamma rises only as far as the paper's has after as many steps. More does harm."""
    return _ramp(steps / FULL_LENGTH)


def regularizer_weight(regularizer: str, steps: int) -> float:
    """TOOR's lambda. The Pi-model's is held back as gamma is. Another regulariser is the user's choice."""
    return _ramp(steps / (_REGULARIZER_RAMP * FULL_LENGTH)) if regularizer == "pi" else 1.0


def learning_rate(full_rate: float, steps: int) -> float:
    """Adam's rate for a run of the full length leaves a short one untrained. None passes `supervised`'s."""
    highest = METHODS["supervised"].paper_defaults["learning_rate"]
    return round(min(full_rate * math.sqrt(max(FULL_LENGTH / steps, 1)), highest), 6)


def method_defaults(method: str, regularizer: str, steps: int) -> dict[str, Any]:
    takes_one = method in REGULARIZED_METHODS + FIXMATCH_METHODS
    values = (REGULARIZERS[regularizer].paper_defaults if takes_one else {}) | METHODS[method].paper_defaults
    return values | (
        {"regularizer_weight": regularizer_weight(regularizer, steps)} if method == "toor" else {}
    )


def defaults(settings: Settings, facts: DataFacts) -> dict[str, Any]:
    steps = settings.steps or FULL_LENGTH
    regularizer = settings.regularizer or "pi"
    flip = facts.mirror_symmetric if settings.flip is None else settings.flip
    values: dict[str, Any] = {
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
        "learning_rate": LEARNING_RATE,
        "schedule": "step",
        "weight_decay": 0.0,
        "weight_ema": 0.0,
        "label_smoothing": 0.0,
        "regularizer_ramp": _REGULARIZER_RAMP,
        "teacher": "network",
        "vat_norm": 6.0,
        "detector": "softmax",
        "threshold_mode": "fixed",
        "adversarial_weight": adversarial_weight(steps),
        "discriminator_width": 1024,
    }
    values |= method_defaults(settings.method, regularizer, steps)
    values |= PAPER_RECIPE_BY_DATASET.get(settings.dataset, {})
    if settings.optimizer not in (None, values["optimizer"]):
        values |= OPTIMIZER_DEFAULTS[settings.optimizer]
    elif values["optimizer"] == "adam" and not has_learnt(settings):
        values["learning_rate"] = learning_rate(values["learning_rate"], steps)
    if not parse_backbone(settings.backbone or "wrn-28-2").built_in:
        values["normalization"] = "scale"  # Such a backbone brings its own input scaling.
    return values
