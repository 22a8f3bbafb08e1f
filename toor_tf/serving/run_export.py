"""Exports a run's model from its folder alone. TensorFlow is loaded only once a model has to be built."""

import contextlib
import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from toor_tf.config.local_paths import refuse_urls
from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError
from toor_tf.networks.pretrained.copies import kept_spec
from toor_tf.networks.pretrained.spec import EncoderSpec, encoder_key
from toor_tf.serving.description import ASSETS, Description, decoding_of, encoder_facts, percentiles
from toor_tf.serving.evidence import Evidence
from toor_tf.serving.model_parts import MODEL_PARTS, ModelParts, PoolFindings
from toor_tf.serving.versions import version_numbers
from toor_tf.storage.locating import expand_home
from toor_tf.storage.run_folder import RunFolder

if TYPE_CHECKING:
    from toor_tf.serving.served_model import ServedModel


class BestModel(NamedTuple):
    model: "ServedModel"
    settings: Settings


def _describe(parts: ModelParts, settings: Settings, classes: Sequence[str]) -> Description:
    spec = settings.pick(EncoderSpec)
    return Description(
        list(classes),
        settings.image_size,
        decoding_of(settings),
        parts.step,
        percentiles(parts.known_scores) if len(parts.known_scores) else [],
        parts.digest(encoder_key(spec)),
        spec.flip_averaging,
        guarded=parts.decision.guard is not None,
        has_boxes=spec.has_boxes,
        encoder=None if len(parts.tuned_weights) else encoder_facts(spec),
    )


def _built(parts: ModelParts, settings: Settings, description: Description) -> "ServedModel":
    from toor_tf.serving.saved_model import transfer_model

    return transfer_model(parts, settings.pick(EncoderSpec), description)


def _newest_version_of(description: Description, export_dir: Path) -> Path | None:
    """The newest version, if it holds this model: a run that was killed after its export finds it again."""
    for number in version_numbers(export_dir)[-1:]:
        with contextlib.suppress(ToorError):
            there = Description.read(export_dir / str(number))
            facts = ("weights_sha256", "classes", "decoding", "threshold", "operating_point")
            if all(getattr(there, name) == getattr(description, name) for name in facts):
                return export_dir / str(number)
    return None


def export_once(model: "ServedModel", export_dir: Path) -> Path:
    """Exports `model`, unless the newest version of `export_dir` is that model. Returns the version."""
    return _newest_version_of(model.description, export_dir) or model.export(export_dir)


def export_parts(parts: ModelParts, settings: Settings, classes: Sequence[str], export_dir: Path) -> Path:
    """Exports a model of the transfer recipe, unless the newest version of `export_dir` is that model.

    Args:
        parts: The decision, and what else the run has made.
        settings: The run's resolved settings. They name the encoder and the decoding rules.
        classes: The class names, in the decision's order.
        export_dir: The folder of the numbered versions.

    Returns:
        The folder of the version that holds the model.

    Raises:
        ToorError: If the backbone's weights can't be had, or `export_dir` can't be written.
    """
    description, export_dir = _describe(parts, settings, classes), Path(export_dir)
    return _newest_version_of(description, export_dir) or _built(parts, settings, description).export(
        export_dir
    )


def _from_checkpoint(folder: RunFolder, settings: Settings, classes: Sequence[str]) -> "ServedModel":
    from toor_tf.paper.streams.normalization import Normalizer
    from toor_tf.serving.saved_model import ShippedModel
    from toor_tf.storage.checkpoints import Checkpoints

    checkpoint = Checkpoints(folder.checkpoints).load_newest()
    widths = checkpoint.state.get("projected_widths") if checkpoint else None
    if (
        not checkpoint
        or checkpoint.state["best_step"] is None
        or (settings.recipe == "transfer" and not widths)
    ):
        raise ToorError(
            f"{folder.path} has no model yet. Let the run reach its first validation, or its first solution."
        )
    normalizer = Normalizer(settings.normalization, settings.image_size)
    for variable, value in zip(normalizer.variables, checkpoint.group("normalizer"), strict=True):
        variable.assign(value)
    model = ShippedModel(settings, classes, normalizer, widths)
    model.set_weights(checkpoint.group("best"))
    state = checkpoint.state
    return model.served(state["best_step"], state["known_score_percentiles"], PoolFindings.load(folder.path))


def load_best(run_dir: str | Path, keep_known: float | None = None) -> BestModel:
    """The run's best model so far, cut to keep that share. It takes no lock, so the run may go on."""
    folder = RunFolder(expand_home(run_dir))
    model, settings = _best(folder)
    if keep_known is not None:
        model.description = model.description.keeping(keep_known, Evidence.load(folder.path))
    return BestModel(model, settings)


def _best(folder: RunFolder) -> BestModel:
    record = folder.read_record()
    settings = record.settings
    if settings.recipe == "transfer":
        kept = kept_spec(settings.pick(EncoderSpec), folder.encoder)
        settings = Settings(**settings.given() | dataclasses.asdict(kept))
    elif folder.backbone.exists():
        settings = dataclasses.replace(settings, backbone=str(folder.backbone))
    if not (folder.path / MODEL_PARTS).exists():
        return BestModel(_from_checkpoint(folder, settings, record.classes), settings)
    parts = ModelParts.load(folder.path)
    description = _describe(parts, settings, record.classes)
    if record.data.get("backbone's saved weights") not in (None, encoder_key(settings.pick(EncoderSpec))):
        raise ToorError(
            f"The backbone {settings.backbone} has other weights than {folder.path} was trained with. "
            "Put those back, or train again."
        )
    return BestModel(_built(parts, settings, description), settings)


def export_run(
    run_dir: str | Path, export_dir: str | Path | None, keep_known: float | None = None
) -> tuple[Path, int]:
    """Writes a new version. Returns its folder, and the step that its weights are from."""
    refuse_urls(run_dir=run_dir, export_dir=export_dir)
    model, settings = load_best(run_dir, keep_known)
    export_dir = export_dir or settings.export_dir
    refuse_urls(export_dir=export_dir)
    version = model.export(expand_home(export_dir))
    if evidence := Evidence.load(expand_home(run_dir)):
        evidence.save(version / ASSETS)
    return version, model.description.step
