"""What every method is told: its options, and the sets that it may look at."""

import dataclasses
import typing
from typing import TypeVar

import numpy as np

from toor_tf.paper.streams.examples import Inputs

Part = TypeVar("Part")


@dataclasses.dataclass
class Sets:
    """The data that a method reads outside of its stream."""

    pool: Inputs
    validation: Inputs  # Inputs of known classes that are never trained on.
    answers: np.ndarray | None = None  # For each pool item a class, NO_ANSWER or UNKNOWN.


@dataclasses.dataclass(frozen=True, kw_only=True)
class MethodOptions:
    """The options are named as the flags of `train` are, and their defaults are the paper's."""

    # The defaults of these depend on the run: see `checked_options`.
    steps: int
    pretrain_steps: int
    refresh_every: int
    precision: str
    learning_rate: float
    adversarial_weight: float  # The top of gamma in Eq. 1,
    regularizer_weight: float  # and that of lambda.
    seed: int = 0
    augmentation: str = "weak"  # Of the first views.
    unlabeled_batch: int = 50

    # The default optimiser, and the supervised term.
    optimizer: str = "adam"
    schedule: str = "step"
    weight_decay: float = 0.0
    weight_ema: float = 0.0
    label_smoothing: float = 0.0

    # The regulariser.
    regularizer: str = "pi"
    regularizer_ramp: float = 0.4
    confidence_threshold: float = 0.95
    teacher: str = "network"
    soft_label_weight: float = 0.0
    distillation_weight: float = 0.0
    vat_norm: float = 6.0

    # Detection.
    detector: str = "softmax"
    threshold_mode: str = "fixed"
    threshold: float = 0.9  # Delta of Eq. 5.
    temperature: float = 0.8  # Tau of Eq. 2.
    bank_momentum: float = 0.6  # Eta of Eq. 4.
    rejected_share: float = 1.0

    # Recycling.
    adversarial_ramp: float = 0.8
    discriminator: str = "id_vs_ood"
    discriminator_width: int = 1024
    alignment: str = "features"
    transferability: str = "both"
    recyclable_cut: float = 0.5

    def pick(self, kind: type[Part]) -> Part:
        """The options that a part needs: `kind` is a dataclass whose fields are named as they are."""
        return kind(**{name: getattr(self, name) for name in typing.get_type_hints(kind)})


OPTION_NAMES = tuple(field.name for field in dataclasses.fields(MethodOptions))
