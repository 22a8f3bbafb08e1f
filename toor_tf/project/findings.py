"""A project's answers and verdicts in MegaDetector's format."""

import itertools
import os
from collections.abc import Iterator

import numpy as np

from toor_tf.errors import ToorError
from toor_tf.inputs.task import NO_ANSWER, Task
from toor_tf.project.ranking import Ranking
from toor_tf.serving.detections import Finding, detection_lines
from toor_tf.storage.pool_table import rounded_boxes


def _unread(task: Task) -> Iterator[tuple[str, str]]:
    """The name and the path of each skipped file in a folder that the pool's names start from."""
    pool = task.training.pool
    pairs = zip(pool.names, pool.locations, strict=True) if task.skipped else ()
    roots = {path[: -len(name)] for name, path in pairs if path.replace(os.sep, "/").endswith(name)}
    for path, _ in task.skipped:
        if root := max(filter(path.startswith, roots), key=len, default=None):
            yield path.removeprefix(root).replace(os.sep, "/"), path
        elif "" in roots:  # A manifest gave absolute paths.
            yield path, path


def project_detections(task: Task, ranking: Ranking, boxes: np.ndarray | None) -> Iterator[str]:
    pool, labels = task.training.pool, ranking.labels
    if pool.paths is None:
        raise ToorError("This pool is arrays, and this format names files. Use pool_table() instead.")
    if not ranking.solution:
        raise ToorError("There is no class to write yet. Answer some images with a class first.")
    table, answers = ranking.solution.pool_table(), [*labels.classes, labels.unknown]
    findings = map(
        Finding,
        pool.names,
        pool.paths,
        map(answers.__getitem__, table.found.tolist()),
        (labels.pool != NO_ANSWER).tolist(),
        table.known_score.tolist(),
        table.confidence.tolist(),
        itertools.repeat(None) if boxes is None else rounded_boxes(boxes),
    )
    return detection_lines(findings, labels.classes, labels.unknown, _unread(task))
