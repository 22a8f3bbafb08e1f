"""Hands each source its options, and resolves the settings from the facts that come back."""

import dataclasses
import functools
import logging
import os
import pkgutil
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from toor_tf.config.datasets import DATASET_DEFAULTS
from toor_tf.config.image_size import FileSize, default_image_size
from toor_tf.config.local_paths import is_folder
from toor_tf.config.recipe_choice import choose_recipe
from toor_tf.config.recipes.recipe import DataFacts
from toor_tf.config.resolution import resolve, with_data_defaults, with_given_sizes
from toor_tf.config.settings import Settings
from toor_tf.inputs.images.decoding_rules import DecodingRules
from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.inputs.sources import class_folders
from toor_tf.inputs.sources.options import FileOptions, SplitOptions
from toor_tf.inputs.sources.own_images import OwnImages
from toor_tf.inputs.sources.symmetry import is_mirror_symmetric
from toor_tf.inputs.task import Task

_LOG = logging.getLogger(__name__)
Arrays = Mapping[str, Any] | None  # The parts of a task that are in memory.
Found = dict[str, Any]  # The settings that the data settled.
# Imported on use, since TFDS takes seconds to load. Any other name goes to TFDS.
_LOADERS = {
    "digits": "toor_tf.inputs.sources.digits:load",
    "cifar100_imagenet": "toor_tf.inputs.sources.cifar100_imagenet:load",
}


def with_dataset_path(settings: Settings) -> Settings:
    """Makes --dataset absolute if it names a file or folder. A data set's name wins over a folder's."""
    name = settings.dataset
    if not name or name in DATASET_DEFAULTS or not (is_folder(name) or Path(name).exists()):
        return settings
    if not is_folder(name):
        import tensorflow_datasets as tfds

        if re.split("[/:]", name)[0] in tfds.list_builders(with_community_datasets=False):
            return settings
    return dataclasses.replace(settings, dataset=os.path.abspath(name))  # noqa: PTH100 (it also drops "..")


def with_label_warning(task: Task, settings: Settings) -> Task:
    data = task.training
    counts = np.bincount(data.labeled.labels, minlength=len(data.classes))
    if data.archived:
        counts += np.bincount(data.archived.answers[data.archived.answers >= 0], minlength=len(counts))
    scarce = [name for name, count in zip(data.classes, counts, strict=True) if count <= 2]
    if not scarce or settings.recipe != "transfer":
        return task
    warning = (
        f"{len(scarce)} of {len(counts)} classes, such as {scarce[0]!r}, have only one or two labels. "
        "The model and every estimate of it are rough; five or more a class do far better."
    )
    _LOG.warning("%s", warning)
    return dataclasses.replace(task, warnings=(*task.warnings, warning))


class ListedTask:
    """A task whose files are listed, and not yet read. Its answers are no part of it.

    Args:
        settings: What the user gave.
        arrays: The parts that are in memory, by the names of their flags.
        file_size: Tells the image size of a .keras backbone. Without it, no backbone is opened.
        awaits_answers: The task may then be a pool alone, with no class and no labeled image.

    Attributes:
        settings: Those that it is read under.
        files_to_embed: Its files, if only their features are needed, and all of them. Otherwise None.
    """

    def __init__(
        self, settings: Settings, arrays: Arrays, file_size: FileSize | None, *, awaits_answers: bool
    ) -> None:
        arrays = {part: value for part, value in (arrays or {}).items() if part != "answers"}
        settings = with_dataset_path(settings)
        own = bool(arrays or settings.labeled or settings.unlabeled)
        if cause := choose_recipe(settings, own_images=own)[1]:
            _LOG.info("%s is for training from scratch, so this run takes --recipe=fast.", cause)
        settings = with_data_defaults(settings, arrays=bool(arrays))
        self.settings, self._transfer = settings, settings.recipe == "transfer"
        self._size_for = functools.partial(default_image_size, settings, file_size=file_size)
        options, rules = settings.pick(FileOptions), settings.pick(DecodingRules)
        self._own, self._files = None, None
        if is_folder(settings.dataset):
            self._files = class_folders.listed_files(settings.dataset, options, rules, self._size_for)
        elif not settings.dataset:
            self._own = OwnImages(options, arrays, rules, self._size_for, awaits_answers=awaits_answers)
            self._files = self._own.files
        self._keeps_pixels = not settings.is_frozen  # Training by gradients reads each image many times.
        takes_few = settings.dataset and settings.num_unlabeled is not None
        self.files_to_embed = None if self._keeps_pixels or takes_few else self._files

    def judge_zoom(
        self, judge: Callable[[Settings, int | None, Callable[[int, int], ImageSet]], int]
    ) -> None:
        """Before a user's own images are read, lets `judge` ask for a closer look, and so a larger size."""
        if self._own and (zoom := judge(self.settings, self._own.side, self._own.sample)) > 1:
            self.settings = with_given_sizes(self.settings.with_defaults(zoom=zoom))
            self._own.files.size = self.settings.image_size

    def read(self) -> tuple[Task, Found]:
        """Raises ToorError if the input cannot be read, or gives too few classes."""
        split, keep_pixels = self.settings.pick(SplitOptions), self._keeps_pixels
        if self._own:
            task = self._own.task(self.settings.seed, transfer=self._transfer, keep_pixels=keep_pixels)
        elif self._files:
            task, split = class_folders.task_of(
                self._files, split, validate=not self._transfer, keep_pixels=keep_pixels
            )
        else:
            loader = _LOADERS.get(split.dataset, "toor_tf.inputs.sources.tfds:load")
            task, split = pkgutil.resolve_name(loader)(split, self._size_for)
        rules = self._files.rules if self._files else self.settings.pick(DecodingRules)
        return task, dataclasses.asdict(split) | dataclasses.asdict(rules)


def load_task(
    settings: Settings, arrays: Arrays = None, file_size: FileSize | None = None
) -> tuple[Task, Settings]:
    """Reads a task that has no answers, without embedding anything."""
    listed = ListedTask(settings, arrays, file_size, awaits_answers=False)
    task, found = listed.read()
    return with_label_warning(task, listed.settings), resolved(task, listed.settings, found)


def resolved(task: Task, settings: Settings, found: Found) -> Settings:
    """`settings` with every default filled in."""
    data = task.training
    symmetric = is_mirror_symmetric(data.labeled) if settings.flip is None else settings.flip
    facts = DataFacts(len(data.labeled), len(data.pool), data.pool.size, symmetric, len(data.classes), found)
    return resolve(settings, facts).with_absolute_sources()
