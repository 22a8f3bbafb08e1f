"""Which recipe a command means, and which settings each recipe can't take."""

from toor_tf.config.backbones import is_pretrained, parse_backbone
from toor_tf.config.datasets import DATASET_DEFAULTS
from toor_tf.config.local_paths import is_folder
from toor_tf.config.settings import Settings, flag_text
from toor_tf.errors import ToorError

_SMALLEST_FOR_TRANSFER = 32  # A pretrained backbone halves an image five times.
# These can be given beside --recipe=transfer, but without it they speak of training from scratch.
_SCRATCH_HABITS = (
    *("recipe_version", "augmentation", "shift", "noise", "batch_norm_momentum", "confidence_threshold"),
    *("teacher", "soft_label_weight", "vat_norm", "optimizer", "weight_decay", "weight_ema"),
)


def reads_files(settings: Settings) -> bool:
    """Whether the images are the user's own, and not those of a named data set."""
    return not settings.dataset or is_folder(settings.dataset)


def _first(settings: Settings, holds: dict[str, object]) -> str | None:
    """The first setting for which something holds, as a flag."""
    name = next((name for name, held in holds.items() if held), None)
    return name and f"--{name}={flag_text(getattr(settings, name))}"


def refused_by_transfer(settings: Settings) -> str | None:
    holds = {
        "method": settings.method not in (None, "toor", "plain", "supervised"),
        "regularizer": settings.regularizer not in (None, "label_spreading"),
        "backbone": settings.backbone and parse_backbone(settings.backbone).built_in,
        "normalization": settings.normalization == "zca",
        "alignment": settings.alignment == "early_features",
        "recipe_version": settings.recipe_version not in (None, 1),
    }
    return _first(settings, dict(holds))


def _needs_transfer(settings: Settings) -> str | None:
    holds = {
        "backbone": settings.backbone
        and parse_backbone(settings.backbone).kind in ("dinov2", "lite0", "hub"),
        "detector": settings.detector == "graph",
        "regularizer": settings.regularizer == "label_spreading",
        "input_size": settings.input_size,
        "pool_source": settings.pool_source in ("same", "other"),
        "tuning_steps": settings.tuning_steps is not None,
    }
    return _first(settings, dict(holds))


def _speaks_of_scratch(settings: Settings) -> str | None:
    holds = {
        "backbone": settings.backbone and not is_pretrained(settings.backbone, settings.backbone_weights),
        "image_size": settings.image_size and settings.image_size < _SMALLEST_FOR_TRANSFER,
        "detector": settings.detector == "pool_head",
    }
    habits = {name: getattr(settings, name) is not None for name in _SCRATCH_HABITS}
    return refused_by_transfer(settings) or _first(settings, {**holds, **habits})


def choose_recipe(settings: Settings, *, own_images: bool) -> tuple[str, str | None]:
    """The recipe, and the flag that turned it from `transfer` to `fast`, if one did."""
    recipe, needing, cause = settings.recipe, _needs_transfer(settings), None
    if recipe is None and needing:
        recipe = "transfer"
    elif recipe is None and (own_images or is_folder(settings.dataset)):
        cause = _speaks_of_scratch(settings)
        recipe = "fast" if cause else "transfer"
    elif recipe is None:
        recipe = DATASET_DEFAULTS.get(settings.dataset, {}).get("recipe", "fast")
    if recipe != "transfer" and needing:
        raise ToorError(f"{needing} needs --recipe=transfer. Leave out one of it and --recipe={recipe}.")
    if recipe == "transfer" and (refused := refused_by_transfer(settings)):
        raise ToorError(
            f"{refused} is for training from scratch, and {needing or '--recipe=transfer'} is for a "
            "pretrained backbone. Leave one of them out."
        )
    return recipe, cause
