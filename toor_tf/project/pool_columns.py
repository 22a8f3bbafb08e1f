"""The columns of pool.csv for a task, which a run writes and a labeling project shows."""

from typing import Any

import numpy as np

from toor_tf.frozen.solver.index import PoolIndex
from toor_tf.frozen.solver.solution import Solution
from toor_tf.inputs.task import Task, unknown_word
from toor_tf.storage.pool_table import PoolTable


def pool_columns(task: Task, table: PoolTable, groups: np.ndarray) -> dict[str, list[Any]]:
    """`groups` has each image's group of look-alikes, counted from 0, or a negative number for none."""
    data = task.training
    columns = table.columns(
        data.pool.names, data.classes, task.pool_truth, groups, unknown_word(data.classes)
    )
    return with_manifest_columns(columns, task)


def with_manifest_columns(columns: dict[str, list[Any]], task: Task) -> dict[str, list[Any]]:
    """After ours, and under another name where we have one of theirs."""
    return columns | {
        f"manifest_{name}" if name in columns else name: list(cells)
        for name, cells in task.pool_columns.items()
    }


def solution_columns(task: Task, index: PoolIndex, solution: Solution) -> dict[str, list[Any]]:
    """`task` must have the classes that `solution` was solved for."""
    return pool_columns(task, solution.pool_table(), index.groups.among(solution.found < 0).group)
