"""Checks that were answered after a run. If it learnt from no answer, they measure its model as it stands."""

import contextlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from toor_tf.errors import ToorError
from toor_tf.project.catalogue import Catalogue, look_up
from toor_tf.project.checks import Checking
from toor_tf.project.labels import Labels
from toor_tf.project.model_evidence import pool_sample
from toor_tf.serving.description import ASSETS
from toor_tf.serving.evidence import CHECKS, Evidence
from toor_tf.serving.operating_point import strongest
from toor_tf.serving.versions import export_of_run
from toor_tf.storage.formats import open_arrays, write_arrays
from toor_tf.storage.pool_table import PoolTable

_VERDICTS = "verdicts.npz"  # pool.csv has them too, but a person may sort or edit that.


def keep_verdicts(run_dir: Path, classes: Sequence[str], table: PoolTable) -> None:
    """For a run whose table holds its export's own verdicts, and no answer."""
    arrays = {"classes": classes, "known_score": table.known_score, "predicted": table.predicted_class}
    write_arrays(run_dir / _VERDICTS, arrays)


def keep_later_checks(
    run_dir: Path,
    names: Sequence[str],
    images: np.ndarray,
    catalogue: Catalogue,
    checking: Checking,
    labels: Labels,
) -> None:
    """Makes the checks the evidence of the run and of its export, unless a test set supports more.

    Args:
        run_dir: A finished run on the project's present pool.
        names: The present name of each of its classes.
        images: For each image of its pool, the number in `catalogue`.
        catalogue: The project's images.
        checking: Its checks.
        labels: Its answers.
    """
    has_its_classes = len(set(names) & set(labels.classes)) == len(names)
    if not (has_its_classes and (run_dir / _VERDICTS).exists()):
        return
    if not (sample := pool_sample(checking, labels, names)):
        return
    originals = catalogue.copies[sample.images]
    rows = look_up(originals, images, np.arange(len(images)), -1)
    with open_arrays(run_dir / _VERDICTS) as stored:
        classes, scores, predicted = stored["classes"].tolist(), stored["known_score"], stored["predicted"]
    checked = sample.evidence(classes, scores[rows], predicted[rows], originals)
    before = Evidence.load(run_dir)
    if not before or before.kind == CHECKS or strongest([checked, before]) is checked:
        checked.save(run_dir)
        with contextlib.suppress(ToorError, OSError):  # The export may be gone, or read-only.
            checked.save(export_of_run(run_dir) / ASSETS)
