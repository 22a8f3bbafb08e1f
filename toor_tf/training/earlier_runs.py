"""Finds the run that a command began under earlier defaults, so that it goes on under them."""

import contextlib
import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from toor_tf.config.settings import Settings
from toor_tf.data.task import Task
from toor_tf.errors import ToorError
from toor_tf.runs.folder import RunFolder, run_name
from toor_tf.sources.task_loader import load_task

_LOG = logging.getLogger(__name__)
RUNS = Path("runs")


def default_name(settings: Settings, task: Task, in_memory: bool) -> str:
    """Arrays have no path, and a file of answers is often saved again under one name."""
    return run_name(settings, task.fingerprint() if in_memory or settings.answers else None)


def _defaults_of(stored: Settings) -> dict[str, Any]:
    fast = {"recipe": "fast", "recipe_version": stored.recipe_version} if stored.recipe == "fast" else {}
    return fast | {"decoding_version": stored.decoding_version}


def _may_be(folder: Path, settings: Settings) -> bool:
    """By its record alone: whether the run is on these very files, and from before decoding version 2."""
    with contextlib.suppress(ToorError, OSError):
        if (stored := RunFolder(folder).settings()) and stored.decoding_version == 1 and not stored.dataset:
            asked = {name: value for name, value in settings.given("result").items() if value != "auto"}
            asked.pop("regularizer", None)  # Which a method that has no use for it does not store.
            sources = settings.with_absolute_sources().given("source")
            return stored.given("source") == sources and asked.items() <= stored.given().items()
    return False


def earlier_defaults(settings: Settings, arrays: Mapping[str, Any] | None) -> dict[str, Any]:
    """The recipe and the versions of the run that `settings` would go on with. Empty for a new run."""
    if settings.run_dir:
        stored = RunFolder(settings.run_dir).settings()
        return _defaults_of(stored) if stored else {}
    if not any(_may_be(folder, settings) for folder in RUNS.glob("*")):
        return {}
    earlier = {"recipe": "fast", "decoding_version": 1}
    try:
        task, resolved = load_task(settings.with_defaults(**earlier), arrays)
    except ToorError:  # Then no such run can have begun.
        return {}
    folder = RUNS / default_name(resolved, task, bool(arrays))
    if not RunFolder(folder).settings():
        return {}
    if not settings.recipe:
        _LOG.info("This command began %s under --recipe=fast. For a new run, add --recipe=transfer.", folder)
    return earlier
