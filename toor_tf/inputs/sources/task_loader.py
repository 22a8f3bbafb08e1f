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
from toor_tf.config.recipe_choice import choose_recipe, reads_files
from toor_tf.config.recipes.recipe import DataFacts
from toor_tf.config.recipes.transfer import may_fine_tune
from toor_tf.config.resolution import resolve, with_data_defaults
from toor_tf.config.settings import Settings
from toor_tf.inputs.files.digest_loader import Sink
from toor_tf.inputs.images.decoding_rules import NEWEST_DECODING, DecodingRules
from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.inputs.sources import class_folders, own_images
from toor_tf.inputs.sources.answer_file import answers_path
from toor_tf.inputs.sources.answers import with_answers
from toor_tf.inputs.sources.options import FileOptions, SplitOptions
from toor_tf.inputs.sources.reading import Intake, no_sink
from toor_tf.inputs.sources.symmetry import is_mirror_symmetric
from toor_tf.inputs.task import Task

_LOG = logging.getLogger(__name__)
EmbedderMaker = Callable[[Settings, ImageSet], Sink | None]  # The second is a sample of the task's images.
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


def _with_label_warning(task: Task) -> Task:
    data = task.training
    counts = np.bincount(data.labeled.labels, minlength=len(data.classes))
    if not (scarce := [name for name, count in zip(data.classes, counts, strict=True) if count <= 2]):
        return task
    warning = (
        f"{len(scarce)} of {len(counts)} classes, such as {scarce[0]!r}, have only one or two labels. "
        "The model and every estimate of it are rough; five or more a class do far better."
    )
    _LOG.warning("%s", warning)
    return dataclasses.replace(task, warnings=(*task.warnings, warning))


def load_task(
    settings: Settings,
    arrays: Mapping[str, Any] | None = None,
    file_size: FileSize | None = None,
    embedder: EmbedderMaker | None = None,
) -> tuple[Task, Settings]:
    """Reads a task's images and applies its answers.

    Args:
        settings: What the user gave.
        arrays: The parts that are in memory, by the names of their flags. Its `answers` are a mapping from
            images to labels, or such pairs, and they overrule those of the files.
        file_size: Tells the image size of a .keras backbone. Without it, no backbone is opened.
        embedder: Makes what embeds the files of a frozen backbone's task while they are decoded.

    Returns:
        The task, and `settings` with every default filled in.

    Raises:
        ToorError: If the input cannot be read, or gives too few classes.
    """
    images = {part: value for part, value in (arrays or {}).items() if part != "answers"}
    in_memory = (arrays or {}).get("answers")
    has_answers = bool(settings.answers) or in_memory is not None
    for name in settings.answers or ():
        answers_path(name)  # A mistyped name is reported now, and not after the pool has been read.
    task, settings, found = _read(settings, images, file_size, embedder, awaits_answers=has_answers)
    transfer = settings.recipe == "transfer"
    if has_answers:
        files, rules = settings.pick(FileOptions), settings.with_defaults(**found).pick(DecodingRules)
        task = with_answers(task, files, rules, transfer=transfer, in_memory=in_memory)
    if transfer:
        task = _with_label_warning(task)
    return task, _resolved(task, settings, found)


def load_unanswered_task(
    settings: Settings,
    arrays: Mapping[str, Any] | None = None,
    file_size: FileSize | None = None,
    embedder: EmbedderMaker | None = None,
) -> tuple[Task, Settings]:
    """As `load_task`, for a caller that keeps the answers itself: `settings.answers` are not read.

    The task may have a pool alone, with no class and no labeled image. `gather_answers` reads answers to it.
    """
    task, settings, found = _read(settings, arrays, file_size, embedder, awaits_answers=True)
    return task, _resolved(task, settings, found)


def _read(
    settings: Settings,
    arrays: Mapping[str, Any] | None,
    file_size: FileSize | None,
    embedder: EmbedderMaker | None,
    *,
    awaits_answers: bool,
) -> tuple[Task, Settings, dict[str, Any]]:
    """The task before any answer, the settings that it was read under, and those that the data settled."""
    settings = with_dataset_path(settings)
    own = bool(arrays or settings.labeled or settings.unlabeled)
    if cause := choose_recipe(settings, own_images=own)[1]:
        _LOG.info("%s is for training from scratch, so this run takes --recipe=fast.", cause)
    settings = with_data_defaults(settings, arrays=bool(arrays))
    settings = settings.with_defaults(decoding_version=NEWEST_DECODING if reads_files(settings) else 1)
    files, split, rules = (
        settings.pick(FileOptions),
        settings.pick(SplitOptions),
        settings.pick(DecodingRules),
    )
    size_for = functools.partial(default_image_size, settings, file_size=file_size)
    transfer = settings.recipe == "transfer"

    def intake_for(num_labeled: int) -> Intake | None:
        """Training by gradients reads each image many times, so it keeps their pixels."""
        if not transfer or may_fine_tune(settings, num_labeled):
            return None
        return functools.partial(embedder, settings) if embedder else no_sink

    if is_folder(split.dataset):
        task, split, rules = class_folders.load(
            split, files, rules, size_for, validate=not transfer, intake_for=intake_for
        )
    elif split.dataset:
        loader = _LOADERS.get(split.dataset, "toor_tf.inputs.sources.tfds:load")
        task, split = pkgutil.resolve_name(loader)(split, size_for)
    else:
        task, rules = own_images.load(
            files,
            arrays,
            rules,
            size_for,
            seed=settings.seed,
            transfer=transfer,
            awaits_answers=awaits_answers,
            intake_for=intake_for,
        )
    return task, settings, dataclasses.asdict(split) | dataclasses.asdict(rules)


def _resolved(task: Task, settings: Settings, found: dict[str, Any]) -> Settings:
    data = task.training
    symmetric = is_mirror_symmetric(data.labeled) if settings.flip is None else settings.flip
    facts = DataFacts(len(data.labeled), len(data.pool), data.pool.size, symmetric, len(data.classes), found)
    return resolve(settings, facts).with_absolute_sources()
