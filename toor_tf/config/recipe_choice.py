"""Which recipe a command means, and which settings each recipe can't take."""

from toor_tf.config.backbones import is_pretrained, parse_backbone
from toor_tf.config.datasets import DATASET_DEFAULTS
from toor_tf.config.local_paths import is_folder
from toor_tf.config.settings import Settings, flag_text
from toor_tf.errors import ToorError

_SMALLEST_FOR_TRANSFER = 32  # A pretrained backbone halves an image five times.
_TRANSFER_METHODS = ("toor", "plain", "supervised")
# Under the transfer recipe these act only on fine-tuning.
_GRADIENT_SETTINGS = (
    *("optimizer", "learning_rate", "schedule", "weight_decay", "weight_ema", "label_smoothing"),
    *("augmentation", "shift", "noise", "batch_norm_momentum"),
    *("confidence_threshold", "teacher", "soft_label_weight", "vat_norm"),
)


def reads_files(settings: Settings) -> bool:
    """Whether the images are the user's own, and not those of a named data set."""
    return not settings.dataset or is_folder(settings.dataset)


def _first(settings: Settings, holds: dict[str, object]) -> str | None:
    """The first setting for which something holds, as a flag."""
    name = next((name for name, held in holds.items() if held), None)
    return name and f"--{name}={flag_text(getattr(settings, name))}"


def _refused_by_transfer(settings: Settings) -> str | None:
    holds = {
        "method": settings.method not in (None, *_TRANSFER_METHODS),
        "regularizer": settings.regularizer not in (None, "label_spreading"),
        "backbone": settings.backbone and parse_backbone(settings.backbone).built_in,
        "normalization": settings.normalization == "zca",
        "alignment": settings.alignment == "early_features",
    }
    return _first(settings, dict(holds))


def _needs_transfer(settings: Settings) -> str | None:
    holds = {
        "backbone": settings.backbone
        and parse_backbone(settings.backbone).kind in ("dinov2", "lite0", "hub"),
        "detector": settings.detector == "graph",
        "regularizer": settings.regularizer == "label_spreading",
        "input_size": settings.input_size,
        "zoom": settings.zoom,
        "words": settings.words,
        "pool_source": settings.pool_source in ("same", "other"),
        "tuning_steps": settings.tuning_steps is not None,
    }
    return _first(settings, dict(holds))


def _asks_for_scratch(settings: Settings) -> str | None:
    holds = {
        "method": settings.method not in (None, *_TRANSFER_METHODS),
        "backbone": settings.backbone and not is_pretrained(settings.backbone, settings.backbone_weights),
    }
    return _first(settings, dict(holds))


def _refuse_scratch_flags(settings: Settings) -> None:
    """For a command that names no recipe. Such a flag alone must neither be ignored nor cost the backbone."""
    from_scratch = "add --recipe=fast to train a network from scratch, which needs far more labels and time."
    gradients = {name: getattr(settings, name) is not None for name in _GRADIENT_SETTINGS}
    if not settings.tuning_steps and (flag := _first(settings, dict(gradients))):
        raise ToorError(
            f"{flag} is for training by gradients, and the pretrained backbone stays frozen. Leave it out, "
            f"add --tuning_steps=300 to fine-tune the backbone, or {from_scratch}"
        )
    if _needs_transfer(settings):
        return
    if flag := _refused_by_transfer(settings) or _first(
        settings, {"detector": settings.detector == "pool_head"}
    ):
        raise ToorError(f"{flag} does not apply to a pretrained backbone. Leave it out, or {from_scratch}")
    if settings.image_size and settings.image_size < _SMALLEST_FOR_TRANSFER:
        raise ToorError(
            f"--image_size={settings.image_size} is too small for most pretrained backbones. Leave it out, "
            f"add --recipe=transfer to use one all the same, or {from_scratch}"
        )


def choose_recipe(settings: Settings, *, own_images: bool) -> tuple[str, str | None]:
    """The recipe, and the method or backbone that turned it from `transfer` to `fast`, if one did."""
    recipe, needing = settings.recipe, _needs_transfer(settings)
    if recipe is None and not (needing or own_images or is_folder(settings.dataset)):
        return DATASET_DEFAULTS.get(settings.dataset, {}).get("recipe", "fast"), None
    if recipe is None:
        if not needing and (cause := _asks_for_scratch(settings)):
            return "fast", cause
        _refuse_scratch_flags(settings)
        recipe = "transfer"
    if recipe != "transfer" and needing:
        raise ToorError(f"{needing} needs --recipe=transfer. Leave out one of it and --recipe={recipe}.")
    if recipe == "transfer" and (refused := _refused_by_transfer(settings)):
        raise ToorError(
            f"{refused} is for training from scratch, and {needing or '--recipe=transfer'} is for a "
            "pretrained backbone. Leave one of them out."
        )
    return recipe, None
