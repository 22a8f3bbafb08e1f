"""From settings to a task, and to the settings that follow from it."""

import dataclasses
import pkgutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from toor_tf.config.recipes.recipe import DataFacts
from toor_tf.config.resolution import resolve, with_data_defaults
from toor_tf.config.settings import Settings
from toor_tf.data.task import Task
from toor_tf.sources import own_images
from toor_tf.sources.symmetry import is_mirror_symmetric

# Imported on use, since TFDS takes seconds to load. Any other name goes to TFDS.
_LOADERS = {
    "digits": "toor_tf.sources.digits:load",
    "cifar100_imagenet": "toor_tf.sources.cifar100_imagenet:load",
}


def load_task(settings: Settings, arrays: Mapping[str, Any] | None = None) -> tuple[Task, Settings]:
    """The task, and `settings` with every default filled in."""
    settings = with_data_defaults(settings, arrays=bool(arrays))
    if settings.dataset:
        loader = _LOADERS.get(settings.dataset, "toor_tf.sources.tfds:load")
        task, settings = pkgutil.resolve_name(loader)(settings)
    else:
        task, settings = own_images.load(settings, arrays)
    data = task.training
    symmetric = is_mirror_symmetric(data.labeled) if settings.flip is None else settings.flip
    facts = DataFacts(len(data.labeled), len(data.pool), data.pool.size, symmetric, len(data.classes))
    settings = resolve(settings, facts)
    sources: dict[str, Any] = {name: Path(path).absolute() for name, path in settings.given("source").items()}
    return task, dataclasses.replace(settings, **sources)
