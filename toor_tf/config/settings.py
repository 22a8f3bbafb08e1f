"""Every setting of a run, declared once. The flags of `train` are made from these fields."""

import dataclasses
import math
import numbers
import os
import typing
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, Literal, TypeVar

from toor_tf.config.catalog import (
    DETECTORS,
    METHODS,
    RECIPES,
    REGULARIZERS,
    SOLVER_DETECTOR,
    SOLVER_REGULARIZER,
)
from toor_tf.config.local_paths import is_folder
from toor_tf.errors import ToorError, suggestion

# What a setting decides. A `result` setting must match to resume a run. A `source` names the data,
# which is compared by content instead, so it may move. A `circumstance` may change freely.
Role = Literal["result", "source", "circumstance"]
Part = TypeVar("Part")
_NAME_OR_PATH = ("dataset", "backbone", "backbone_weights", "words_model")
REPEATED = ("unlabeled", "answers")  # The flags that may be given several times, each time with a path.


def _setting(
    text: str,
    *,
    choices: Collection[str] = (),
    low: float | None = None,
    high: float | None = None,
    role: Role = "result",
) -> Any:
    rules = {"help": text, "choices": choices, "low": low, "high": high, "role": role}
    return dataclasses.field(default=None, metadata=rules)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    """The settings of a run, named as the flags of `train`.

    A field is None until a caller or the recipe fills it in, and stays None where it does not
    apply. The annotations describe the filled-in state, which is all that training code sees.
    """

    # A named data set.
    dataset: str = _setting("digits (default), cifar10, svhn, cifar100_imagenet, a TFDS name or a folder.")
    data_dir: str = _setting("TFDS folder. Default: TFDS_DATA_DIR, else TFDS's own.", role="circumstance")
    zeta: float = _setting("Share of the pool from unknown classes. Default: 0.5.", low=0, high=1)
    known_classes: tuple[str, ...] = _setting("Names of the known classes, comma-separated.")
    labels_per_class: int = _setting("Labeled images of each known class.", low=1)
    num_unlabeled: int = _setting("Images in the pool.", low=1)
    num_validation: int = _setting("Validation images, all of known classes.", low=1)

    # One's own images.
    labeled: str = _setting(
        "Class folders, their zip or tar, or a manifest of path and label.", role="source"
    )
    unlabeled: tuple[str, ...] = _setting(
        "The pool: a folder tree, a zip or tar, or a manifest. May be repeated.", role="source"
    )
    validation: str = _setting("Like --labeled. Default: cross-validation, or a fifth of it.", role="source")
    test: str = _setting("Like --labeled; scored once, at the end.", role="source")
    answers: tuple[str, ...] = _setting("A manifest that labels pool images. May be repeated.", role="source")
    classes: tuple[str, ...] = _setting(
        "Names of classes to add to the project, which need no labeled image.", role="circumstance"
    )
    encoding: str = _setting("Text encoding of manifests that do not mark theirs.", role="circumstance")
    cache_dir: str = _setting("For pixels and embeddings. Default: ~/.cache/toor_tf.", role="circumstance")
    blank_labels: tuple[str, ...] = _setting("Labels of a manifest that mean 'no label', such as -1,NA.")
    # What it changes shows in the data's digests, so a run may go on once it is added.
    class_labels: tuple[str, ...] = _setting(
        "Labels or folders that are classes, where the command would stop to ask, such as NA.",
        role="circumstance",
    )
    columns: tuple[str, ...] = _setting(
        "Names a manifest's columns, as in path=File,label=Species,ignore=Notes,only=Status:checked."
    )
    white_level: float = _setting("The value that is white in deep images. Default: judged from them.", low=0)
    bands: tuple[str, ...] = _setting("The bands of a multi-band image to use as red, green and blue.")
    background: str = _setting(
        "Behind transparent pixels. Default: judged from the images.", choices=("white", "black", "gray")
    )
    image_size: int = _setting("Side of the square that images are resized to.", low=8, high=1024)

    # What is trained.
    recipe: str = _setting("A set of defaults; each flag overrides it.", choices=RECIPES)
    method: str = _setting("How the pool is used. Default: toor.", choices=METHODS)
    regularizer: str = _setting(
        "The unsupervised loss of toor and plain.", choices=(*REGULARIZERS, SOLVER_REGULARIZER)
    )
    backbone: str = _setting(
        "facebook/dinov2-small (the default for your own images) or its folder, efficientnet-lite0, "
        "wrn-DEPTH-WIDTH, convnet-WIDTH, a keras.applications name, a .keras file, or a KerasHub preset "
        "as hub:NAME or a folder."
    )
    backbone_weights: str = _setting("For a keras.applications backbone: imagenet, or a weights file.")
    steps: int = _setting(
        "Total steps. Every schedule scales with it. The transfer recipe solves its classifier without any.",
        low=1,
    )
    input_size: int = _setting("For transfer: the side at which the backbone sees images.", low=8, high=1024)
    zoom: int = _setting(
        "For DINOv2: how much finer the second look at a small subject may be. 1 is off. Default: judged.",
        low=1,
        high=4,
    )
    tuning_steps: int = _setting(
        "For transfer: steps that fine-tune the backbone. Default: 0, which is off.", low=0
    )
    words: bool = _setting(
        "For transfer: each class's name teaches too, by a model that is downloaded once (1.5 GB)."
    )
    words_model: str = _setting(
        "A folder that holds google/siglip2-base-patch16-224, for words. Default: Hugging Face's cache.",
        role="circumstance",
    )
    seed: int = _setting("Fixes the split, the weights and every draw.", low=0, high=2**31 - 1)

    # Preprocessing and augmentation.
    normalization: str = _setting("zca whitens; scale maps pixels to [-1, 1].", choices=("zca", "scale"))
    augmentation: str = _setting("Of the images that take gradients.", choices=("weak", "strong"))
    flip: bool = _setting("Whether a mirrored image keeps its class. Default: judged from the data.")
    shift: int = _setting("Largest random shift, in pixels.", low=0)
    noise: float = _setting("Deviation of Gaussian noise on the normalised images.", low=0)
    flip_averaging: bool = _setting("The exported model averages over an image and its mirror.")

    # Optimisation.
    labeled_batch: int = _setting("Labeled images a step, over all replicas.", low=1)
    unlabeled_batch: int = _setting("Pool images a step, over all replicas.", low=1)
    optimizer: str = _setting("The network's optimiser.", choices=("adam", "muon", "sgd"))
    learning_rate: float = _setting("The network's top learning rate.", low=0)
    schedule: str = _setting("Of the learning rate.", choices=("step", "cosine", "trapezoid"))
    weight_decay: float = _setting("On kernels: decoupled for adam and muon, L2 for sgd.", low=0)
    weight_ema: float = _setting("Decay of the weight average that is scored; 0 is off.", low=0, high=1)
    label_smoothing: float = _setting("Share of each label spread over all classes.", low=0, high=1)
    batch_norm_momentum: float = _setting("Of the backbone's averages, as Keras counts.", low=0, high=1)
    pretrain_steps: int = _setting("Steps on labeled images alone before toor starts.", low=0)

    # The regulariser.
    regularizer_weight: float = _setting("The top of lambda's ramp.", low=0)
    regularizer_ramp: float = _setting("Share of the steps that lambda ramps over.", low=0, high=1)
    confidence_threshold: float = _setting("For pseudo_label and every form of FixMatch.", low=0, high=1)
    teacher: str = _setting("The weights that label fixmatch's weak view.", choices=("network", "average"))
    soft_label_weight: float = _setting(
        "Of fixmatch's soft labels, on ID images that get no hard one; 0 is off.", low=0
    )
    vat_norm: float = _setting("L2 norm of VAT's perturbation.", low=0)

    # Detection and recycling.
    detector: str = _setting("What scores an image as known.", choices=(*DETECTORS, SOLVER_DETECTOR))
    pool_source: str = _setting(
        "For transfer: whether the pool is from the same source as the labeled images. Default: auto.",
        choices=("auto", "same", "other"),
    )
    threshold_mode: str = _setting("How the ID threshold is set.", choices=("fixed", "adaptive"))
    threshold: float = _setting("The fixed ID threshold, delta.", low=0, high=1)
    temperature: float = _setting("Of the softmax score, tau; 1 is off.", low=1e-3)
    bank_momentum: float = _setting("The bank's EMA factor, eta; 0 is off.", low=0, high=1)
    rejected_share: float = _setting(
        "The most of a pool batch that goes to OOD images; 1 draws evenly.", low=0, high=1
    )
    adversarial_weight: float = _setting("The top of gamma's ramp; 0 turns recycling off.", low=0)
    adversarial_ramp: float = _setting("Share of the steps that gamma ramps over.", low=0, high=1)
    discriminator: str = _setting(
        "The sides that it tells apart: those of Eq. 6, or those that the authors' code describes.",
        choices=("id_vs_ood", "labeled_vs_pool"),
    )
    alignment: str = _setting(
        "What the discriminator judges.", choices=("features", "early_features", "per_class")
    )
    distillation_weight: float = _setting("Of soft labels on OOD images, times w; 0 is off.", low=0)
    transferability: str = _setting("The scores that make w.", choices=("both", "domain", "class", "none"))
    recyclable_cut: float = _setting("An OOD image is reported recyclable from this w.", low=0)
    discriminator_width: int = _setting("Units in each hidden layer of the discriminator.", low=1)
    refresh_every: int = _setting("Steps between updates of the ID split and of w.", low=1, high=1000)

    # Running.
    precision: str = _setting(
        "auto takes the fastest safe mode. int8 is for embedding with a frozen DINOv2 on a CPU.",
        choices=("auto", "float32", "mixed_bfloat16", "mixed_float16", "int8"),
    )
    strategy: str = _setting(
        "auto mirrors over several GPUs where the batches are large enough to gain by it.",
        choices=("auto", "single", "mirrored", "multi_worker"),
    )
    xla: str = _setting("auto compiles the step on a single GPU.", choices=("auto", "on", "off"))
    eval_every: int = _setting("Steps between validations; each also writes a checkpoint.", low=1)
    run_dir: str = _setting("Default: runs/NAME.", role="circumstance")
    export_dir: str = _setting("Default: saved_models/NAME.", role="circumstance")
    threads: int = _setting("CPU threads to use. Default: all cores.", low=1, role="circumstance")
    profile_steps: int = _setting(
        "Capture a TensorBoard profile of so many steps.", low=0, role="circumstance"
    )

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if value is not None:
                object.__setattr__(self, field.name, _checked(field, value))

    @classmethod
    def from_mapping(cls, values: Mapping[str, Any]) -> "Settings":
        """Settings from names and values, which may be text. An unknown name is an error."""
        names = [field.name for field in dataclasses.fields(cls)]
        for name in values:
            if name not in names:
                raise ToorError(f"There is no setting {name!r}.{suggestion(str(name), names)}")
        return cls(**values)

    @property
    def is_frozen(self) -> bool:
        """Whether the backbone is a pretrained one that no step trains."""
        return self.recipe == "transfer" and not self.tuning_steps

    @property
    def method_words(self) -> tuple[str, ...]:
        """What runs, for names and logs. Under `transfer` that is a solver, and none of TOOR."""
        if self.recipe != "transfer":
            return tuple(filter(None, (self.method, self.regularizer)))
        solver = {"toor": "open_set_solver", "plain": "closed_set_solver"}.get(self.method, "labels_only")
        return (solver, "fine_tuning") if self.tuning_steps else (solver,)

    def given(self, *roles: Role) -> dict[str, Any]:
        """The settings that have a value, of the named roles or of all."""
        return {
            field.name: getattr(self, field.name)
            for field in dataclasses.fields(self)
            if getattr(self, field.name) is not None and (not roles or field.metadata["role"] in roles)
        }

    def data_paths(self) -> dict[str, Any]:
        """The settings that say where the user's files are."""
        return ({"dataset": self.dataset} if is_folder(self.dataset) else {}) | self.given("source")

    def pick(self, kind: type[Part]) -> Part:
        """The settings that a part needs: `kind` is a dataclass whose fields are named as they are."""
        return kind(**{name: getattr(self, name) for name in typing.get_type_hints(kind)})

    def with_defaults(self, **defaults: Any) -> "Settings":
        """A copy whose empty fields are filled from `defaults`."""
        return Settings(**(defaults | self.given()))

    def with_absolute_sources(self) -> "Settings":
        sources: dict[str, Any] = {
            name: tuple(str(Path(path).absolute()) for path in value)
            if isinstance(value, tuple)
            else Path(value).absolute()
            for name, value in self.given("source").items()
        }
        return dataclasses.replace(self, **sources)

    def flag_values(self) -> list[tuple[str, str]]:
        """Each flag's name and text. A flag that may be repeated comes once for each of its paths."""
        return [
            (name, flag_text(each))
            for name, value in self.given().items()
            for each in (value if name in REPEATED else [value])
        ]

    def as_flags(self) -> list[str]:
        return [f"--{name}={text}" for name, text in self.flag_values()]


def flag_text(value: Any) -> str:
    """A value as a flag spells it. A comma inside a list item is written as two."""
    if isinstance(value, tuple):
        return ",".join(item.replace(",", ",,") for item in value)
    return str(value).lower() if isinstance(value, bool) else str(value)


def _converted(kind: Any, value: Any) -> Any:
    """`value` as a `kind`. Raises ValueError or TypeError if it is not one."""
    if typing.get_origin(kind) is tuple:
        if isinstance(value, os.PathLike):
            value = [value]
        if isinstance(value, str):
            value = [item.replace("\0", ",") for item in value.replace(",,", "\0").split(",")]
        return tuple(str(item).strip() for item in value)
    if kind is bool:
        return ("false", "true", "0", "1").index(str(value).lower()) % 2 == 1
    if kind is str:
        return os.fspath(value)
    if isinstance(value, bool) or not math.isfinite(float(value)):
        raise ValueError(value)
    if kind is int and not isinstance(value, numbers.Integral | str):
        raise TypeError(value)
    return kind(value)


def _with_home(value: Any) -> Any:
    """A shell leaves the ~ of --flag=~/path alone."""
    if isinstance(value, tuple):
        return tuple(map(_with_home, value))
    return os.path.expanduser(value) if isinstance(value, str) else value  # noqa: PTH111 (pathlib can raise)


def _checked(field: dataclasses.Field, value: Any) -> Any:
    flag = f"--{field.name}={flag_text(value)}"
    try:
        if field.name in REPEATED:  # A comma is part of a path.
            value = tuple(map(os.fspath, [value] if isinstance(value, str | os.PathLike) else value)) or ""
        else:
            value = _converted(field.type, value)
    except (TypeError, ValueError):
        wanted: dict[Any, str] = {int: "a whole number", float: "a finite number", bool: "true or false"}
        raise ToorError(f"{flag} is not {wanted.get(field.type, 'text')}.") from None
    if field.metadata["role"] == "source" or field.name.endswith(("_dir", *_NAME_OR_PATH)):
        value = _with_home(value)
    choices, low, high = (field.metadata[key] for key in ("choices", "low", "high"))
    if value == "" or (field.name in REPEATED and not all(value)):
        raise ToorError(f"{flag} is empty. Give it a value or leave it out.")
    if choices and value not in choices:
        raise ToorError(f"{flag} is unknown.{suggestion(value, choices)} Use one of: {', '.join(choices)}.")
    if (low is not None and value < low) or (high is not None and value > high):
        span = f"at least {low}" if high is None else f"from {low} to {high}"
        raise ToorError(f"{flag} is out of range: it must be {span}.")
    return value
