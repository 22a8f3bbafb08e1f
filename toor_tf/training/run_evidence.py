"""Stores what shows a run's precision and recall, in its folder and in its export."""

from pathlib import Path

from toor_tf.config.settings import Settings
from toor_tf.project.model_evidence import frozen_evidence
from toor_tf.project.opening import RunInput
from toor_tf.serving.description import ASSETS
from toor_tf.serving.evidence import TEST, VALIDATION, Evidence
from toor_tf.serving.model_parts import ModelParts
from toor_tf.serving.operating_point import strongest
from toor_tf.serving.scoring import scored_by_signature


def keep_evidence(evidence: Evidence | None, run_dir: Path, export: Path) -> None:
    if evidence:
        evidence.save(run_dir)
        evidence.save(export / ASSETS)


def transfer_evidence(loaded: RunInput, settings: Settings, run_dir: Path, export: Path) -> Evidence | None:
    """A fine-tuned model has learnt the checks by heart, and can't be solved again without them."""
    parts, task = ModelParts.load(run_dir), loaded.task
    if not len(parts.tuned_weights):
        project = (loaded.workspace.checking, loaded.labels) if loaded.workspace and loaded.labels else None
        return frozen_evidence(settings, task, parts.decision, project)
    from toor_tf.serving.served_model import LoadedModel  # It loads TensorFlow.

    data = task.training
    return strongest(
        Evidence.of_set(
            kind,
            data.classes,
            scored_by_signature(LoadedModel(export).serve, given.images).verdicts,
            given.labels,
            given.groups,
        )
        for kind, given in ((TEST, task.test), (VALIDATION, data.validation))
        if given
    )
