"""Gives an exported model another cut, without its run."""

from pathlib import Path

from toor_tf.errors import ToorError
from toor_tf.serving.description import ASSETS, Description
from toor_tf.serving.evidence import Evidence
from toor_tf.serving.trained_classifier import OnDemandClassifier
from toor_tf.serving.versions import check_is_outside


def with_chosen_cut(
    version: Path, keep_known: float, test: str | None
) -> tuple[Description, Evidence | None]:
    """What a new export of the version says of itself, and its evidence: `test`, or else the model's own."""
    evidence = OnDemandClassifier(version).evidence_on(test) if test else Evidence.load(version / ASSETS)
    return Description.read(version).keeping(keep_known, evidence), evidence


def export_with_cut(
    version: Path, export_dir: Path | None, keep_known: float, test: str | None = None
) -> Path:
    """Writes the next version of `export_dir`, or of the version's own folder. The cut is in its graph."""
    from toor_tf.serving.served_model import LoadedModel  # It loads TensorFlow.

    if not (export_dir or version.name.isdecimal()):
        raise ToorError(f"{version} lies in no export folder. Give --export_dir.")
    export_dir = export_dir or version.parent
    check_is_outside(version, export_dir)
    description, evidence = with_chosen_cut(version, keep_known, test)
    return LoadedModel(version, description).export(export_dir, evidence)
