"""The columns of pool.csv for a task, which a run writes and a labeling project shows."""

from typing import Any

import numpy as np

from toor_tf.frozen.solver.index import PoolIndex
from toor_tf.frozen.solver.solution import Solution
from toor_tf.inputs.task import Task, unknown_word
from toor_tf.storage.pool_table import SUBJECT_COLUMNS, PoolTable, rounded_boxes


def pool_columns(
    task: Task, table: PoolTable, groups: np.ndarray, boxes: np.ndarray | None
) -> dict[str, list[Any]]:
    """`groups` has each image's group of look-alikes, counted from 0, or a negative number for none."""
    data = task.training
    columns = table.columns(
        data.pool.names, data.classes, task.pool_truth, groups, unknown_word(data.classes)
    )
    return with_further_columns(columns, task, boxes)


def with_further_columns(
    columns: dict[str, list[Any]], task: Task, boxes: np.ndarray | None
) -> dict[str, list[Any]]:
    """Any boxes of the subjects, and then the manifest's columns, renamed where we have one of theirs."""
    if boxes is not None:
        columns = columns | dict(zip(SUBJECT_COLUMNS, rounded_boxes(boxes.T), strict=True))
    return columns | {
        f"manifest_{name}" if name in columns else name: list(cells)
        for name, cells in task.pool_columns.items()
    }


def solution_columns(
    task: Task, index: PoolIndex, solution: Solution, boxes: np.ndarray | None
) -> dict[str, list[Any]]:
    """`task` must have the classes that `solution` was solved for."""
    return pool_columns(task, solution.pool_table(), index.groups.among(solution.found < 0).group, boxes)
