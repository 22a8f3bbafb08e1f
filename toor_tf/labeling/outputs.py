"""What a person takes away from a project: the pool's table, sorted folders, and the settings of a run."""

import dataclasses
from pathlib import Path
from typing import Any, NamedTuple

from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError
from toor_tf.inputs.files.listing import Listing
from toor_tf.labeling.workspace import Workspace
from toor_tf.progress import Progress
from toor_tf.serving.sorting import Sorter, checked_folder
from toor_tf.storage.pool_table import COLUMNS, DISCARDED, VERDICTS
from toor_tf.training.pool_columns import solution_columns


class Sorted(NamedTuple):
    folder: Path
    copied: int
    already_there: int


def pool_table(workspace: Workspace) -> dict[str, list[Any]]:
    """The columns of the pool.csv that a run on the present answers would write."""
    ranking, task = workspace.ranking(), workspace.task
    if ranking.solution:
        data = dataclasses.replace(task.training, classes=ranking.labels.classes)
        return solution_columns(dataclasses.replace(task, training=data), ranking.index, ranking.solution)
    size = len(ranking.found)
    return {name: [None] * size for name in COLUMNS} | {
        "image": list(task.training.pool.names),
        "verdict": [VERDICTS[DISCARDED]] * size,
        "group": (ranking.index.groups.group + 1).tolist(),
        "answer": [ranking.labels.unknown] * size,
    }


def sort_pool(workspace: Workspace, folder: str) -> Sorted:
    """Copies each pool image into the sub-folder of its answer, as `predict --sort_into` does."""
    pool, source = workspace.task.training.pool, workspace.given.unlabeled or workspace.given.labeled
    if pool.paths is None:
        raise ToorError("This pool is arrays, and only files can be sorted. Use pool_table() instead.")
    target = checked_folder(folder, source)
    if workspace.given.labeled and target.is_relative_to(Path(workspace.given.labeled).resolve()):
        raise ToorError(
            f"{folder} is inside --labeled, so its copies would become labels. Give another folder."
        )
    answers = pool_table(workspace)["answer"]
    sorter = Sorter(target, sorted(set(answers)), Listing(list(pool.paths), list(pool.names), None, source))
    with Progress(len(answers), "Sorting", "images") as progress:
        for name, answer in zip(pool.names, answers, strict=True):
            sorter.add(name, answer)
            progress.advance()
    return Sorted(target, sorter.copied, sorter.already_there)


def training_settings(workspace: Workspace) -> Settings:
    """Those of `train` on this project. An answers file without a usable row is left out."""
    labels = workspace.answers.current()
    if not labels.classes:
        raise ToorError("There is no class to train on yet. Answer some images with a class first.")
    if len(workspace.answers.file.sheet.labels) > labels.num_strays:
        return workspace.given
    return dataclasses.replace(workspace.given, answers=None)
