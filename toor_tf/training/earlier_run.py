"""Takes over an earlier release's unfinished run, whose files may give other images today."""

import dataclasses
import logging

from toor_tf.compat import changed_images
from toor_tf.storage.run_folder import RunFolder, RunRecord
from toor_tf.version import VERSION

_LOG = logging.getLogger(__name__)


def changed_parts(folder: RunFolder, wanted: RunRecord) -> list[str]:
    """The parts of the fingerprint that may differ from the folder's, and do. Any other run has none."""
    if folder.result.exists() or not folder.settings():
        return []
    stored = folder.read_record()
    if stored.release == VERSION or stored.settings.data_paths() != wanted.settings.data_paths():
        return []
    changed = changed_images.changed_sets(stored.data, wanted.data)
    # Answers are recorded by the places of the pool's images.
    return [*changed, "answers"] if changed_images.POOL in changed and "answers" in wanted.data else changed


def take_over(folder: RunFolder, wanted: RunRecord, changed: list[str]) -> None:
    """Leaves the checkpoints as training on today's images needs them. It is safe to repeat."""
    settings = wanted.settings
    _LOG.warning(
        "An earlier release began this run, and its %s are no longer the same: copies and damaged files are "
        "treated differently now, or the files have changed. The run goes on with today's images.",
        " and ".join(changed),
    )
    if not folder.checkpoints.exists():
        return
    # Fine-tuning starts from a solution, and other images give another one.
    if settings.recipe == "transfer" or changed_images.may_have_learnt_validation(
        changed, is_held_out=not settings.validation
    ):
        kept = folder.checkpoints.rename(folder.path / "earlier_checkpoints")
        _LOG.warning("Its weights don't suit these images, so it starts again. They are kept in %s.", kept)
        return

    from toor_tf.storage.checkpoints import Checkpoints  # It loads TensorFlow.

    if not (checkpoint := Checkpoints(folder.checkpoints).load_newest()):
        return
    arrays, state = checkpoint.arrays, dict(checkpoint.state)
    if changed_images.POOL in changed:
        arrays = changed_images.without_pool_rows(arrays)
    if changed_images.VALIDATION in changed:
        state["best_accuracy"] = -1.0  # Later scores can't be compared with it.
    Checkpoints(folder.checkpoints).save(dataclasses.replace(checkpoint, arrays=arrays, state=state))
