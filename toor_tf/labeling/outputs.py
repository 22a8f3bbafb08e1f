"""What a person takes away from a project: the pool's table, sorted folders, and the settings of a run."""

import dataclasses
from pathlib import Path
from typing import Any, NamedTuple

from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError
from toor_tf.inputs.answer_words import unknown_word
from toor_tf.inputs.files.cache import cache_root
from toor_tf.inputs.files.image_loader import report_skipped
from toor_tf.inputs.files.listing import Listing
from toor_tf.labeling.workspace import Workspace
from toor_tf.progress import Progress
from toor_tf.serving.sorting import Sorter, checked_folder
from toor_tf.storage.pool_table import COLUMNS, DISCARDED, VERDICTS
from toor_tf.training.pool_columns import solution_columns


class Sorted(NamedTuple):
    folder: Path
    summary: str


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


def sort_pool(workspace: Workspace, folder: str, *, link: bool, keep_folders: bool) -> Sorted:
    """Puts each pool image into the sub-folder of its answer, as `predict --sort_into` does."""
    pool, given = workspace.task.training.pool, workspace.given
    if pool.paths is None:
        raise ToorError("This pool is arrays, and only files can be sorted. Use pool_table() instead.")
    target = checked_folder(folder, images="")
    for part, source in given.given("source").items():
        if part != "answers" and target.is_relative_to(
            Path(source[0] if part == "unlabeled" else source).resolve()
        ):
            raise ToorError(
                f"{folder} is inside --{part}, so the project would read the copies too. Give another folder."
            )
    if link and Path(pool.paths[0]).is_relative_to(cache_root(given.cache_dir).resolve()):
        raise ToorError("Links can't point into an archive. Unpack the pool, or sort without links.")
    answers = pool_table(workspace)["answer"]
    listing = Listing(list(pool.paths), list(pool.names), None, (given.unlabeled or [given.labeled])[0])
    classes = workspace.answers.labels.classes
    names = [unknown_word(classes), *classes, *answers]
    sorter = Sorter(target, list(dict.fromkeys(names)), listing, link=link, keep_folders=keep_folders)
    with Progress(len(answers), "Sorting", "images") as progress:
        for name, answer in zip(pool.names, answers, strict=True):
            sorter.add(name, answer)
            progress.advance()
    report_skipped(sorter.skipped, "Sorting")
    summary = f"{'Linked' if link else 'Copied'} {sorter.copied:,} images into {target}."
    if sorter.already_there:
        summary += f" {sorter.already_there:,} were there already."
    if sorter.skipped:
        first = sorter.skipped[0]
        summary += f" {len(sorter.skipped):,} were skipped, such as {first.path}: {first.reason}."
    return Sorted(target, summary)


def training_settings(workspace: Workspace) -> Settings:
    """Those of `train` on this project. An answers file without a usable row is left out."""
    labels = workspace.answers.current()
    if not labels.classes:
        raise ToorError("There is no class to train on yet. Answer some images with a class first.")
    if len(workspace.answers.file.sheet.labels) > labels.num_strays:
        return workspace.given
    return Settings.from_mapping(workspace.given.given() | {"answers": None})
