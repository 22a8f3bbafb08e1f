"""Finds the newest run or model under the working folder, so that nobody has to type its long name."""

import contextlib
import logging
from collections.abc import Iterator
from pathlib import Path

from toor_tf.errors import ToorError
from toor_tf.serving.description import METADATA
from toor_tf.serving.versions import export_of_run, find_version, runs_in
from toor_tf.shell import command_line
from toor_tf.storage.locating import expand_home

_LOG = logging.getLogger(__name__)


def _changed(*files: Path) -> int | None:
    """When the last of `files` was written. None if the first is not there."""
    try:
        return max(file.stat().st_mtime_ns for file in files if file == files[0] or file.exists())
    except OSError:
        return None


def _versions() -> Iterator[tuple[int, Path]]:
    """Each with the time at which it was written, or at which `train` last gave its run as the result."""
    for folder in Path("saved_models").glob("*"):
        with contextlib.suppress(ToorError, OSError):
            yield _changed((version := find_version(folder)) / METADATA) or 0, version
    for run in runs_in(Path()):
        with contextlib.suppress(ToorError, OSError):
            yield _changed((version := export_of_run(run)) / METADATA, run / "result.json") or 0, version


def _shown(path: Path) -> Path:
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path


def run_or_newest(run_dir: str | None, *, finished: bool) -> Path:
    """The run that --run_dir names, or else the newest one. With `finished`, only such runs count."""
    if run_dir is not None:
        return expand_home(run_dir)
    files = ("result.json",) if finished else ("run.json", "result.json")
    times = {run: time for run in runs_in(Path()) if (time := _changed(*(run / name for name in files)))}
    kind = "finished run" if finished else "run"
    if not times:
        raise ToorError(
            f"There is no {kind} in runs/ or in this folder. Give --run_dir, or make one with "
            f"{command_line('train')}."
        )
    newest = max(times, key=lambda run: (times[run], run))
    _LOG.info("Using the newest %s, %s. For another, give --run_dir.", kind, newest)
    return newest


def model_or_newest(model: str | None) -> Path:
    """The version that --model stands for, or else the newest version of any model."""
    if model is not None:
        return find_version(model)
    if not (versions := [each for each in _versions() if each[0]]):
        raise ToorError(
            f"There is no model in saved_models/. Give --model, or make one with {command_line('train')}."
        )
    newest = _shown(max(versions)[1])
    _LOG.info("Using the newest model, %s. For another, give --model.", newest)
    return newest
