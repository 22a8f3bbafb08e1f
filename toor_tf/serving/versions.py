"""The numbered versions of an export folder, and the runs that wrote them."""

import contextlib
import dataclasses
import itertools
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError
from toor_tf.serving.description import METADATA, Description
from toor_tf.shell import command_line
from toor_tf.storage import atomic
from toor_tf.storage.formats import read_versioned
from toor_tf.storage.locating import expand_home
from toor_tf.storage.run_folder import RunFolder


def version_numbers(export_dir: Path) -> list[int]:
    names = [path.name for path in export_dir.iterdir()] if export_dir.is_dir() else []
    return sorted(int(name) for name in names if name.isascii() and name.isdigit())


@contextlib.contextmanager
def new_version(export_dir: Path) -> Iterator[tuple[Path, Path]]:
    """Yields the next version's folder, and a hidden one to write, which becomes it whole or not at all."""
    number = max(version_numbers(export_dir), default=0) + 1
    with atomic.replacing(export_dir / str(number)) as partial:
        yield export_dir / str(number), partial
    # What killed exports have left. One that is still running can no longer get any of these numbers.
    for path in export_dir.glob(f".*{atomic.PARTIAL_SUFFIX}"):
        if (wanted := path.name.split(".")[1]).isdecimal() and int(wanted) <= number:
            atomic.remove(path)


def check_is_outside(version: Path, export_dir: Path) -> None:
    if export_dir.resolve().is_relative_to(version.resolve()):
        raise ToorError(f"--export_dir={export_dir} is inside the model itself. Give another folder.")


def copy_version(version: Path, export_dir: Path) -> Path:
    """Makes `version` the next one of `export_dir`."""
    check_is_outside(version, export_dir)
    description = Description.read(version)
    with new_version(export_dir) as (target, partial):
        shutil.copytree(version, partial)
        atomic.write_json(partial / METADATA, description.to_json())
    return target


def runs_in(folder: Path) -> list[Path]:
    """The run folders in `folder`/runs, where they go by default, and in `folder` itself."""
    runs = []
    for parent in (folder / "runs", folder):
        with contextlib.suppress(OSError):
            runs += [path for path in sorted(parent.iterdir()) if os.access(path / "run.json", os.R_OK)]
    return runs


def settings_of(version: Path, given: Path) -> Settings | None:
    """Those of the run that exports to this version's folder, if it lies nearby or was `given` as the model.

    An export names nothing on its maker's machine, so this is how it finds its run's cache and backbone.
    """
    export_dir = version.resolve().parent
    places = dict.fromkeys([Path.cwd(), *export_dir.parents[:2]])
    for run in itertools.chain([given], *map(runs_in, places)):
        with contextlib.suppress(ToorError, OSError, KeyError):
            if export_of_run(run).resolve().parent == export_dir:
                return _with_absolute_cache(RunFolder(run).read_record().settings, run)
    return None


def _with_absolute_cache(settings: Settings, run: Path) -> Settings:
    """A relative --cache_dir starts at the run's working folder, which a relative --run_dir shows."""
    if not settings.cache_dir:
        return settings
    place, below = run.resolve(), Path(settings.run_dir).parts
    start = Path(*place.parts[: -len(below)]) if place.parts[1:][-len(below) :] == below else Path.cwd()
    return dataclasses.replace(settings, cache_dir=str(start / expand_home(settings.cache_dir)))


def export_of_run(run_dir: Path) -> Path:
    """The version that a finished run wrote, also if the project has moved since."""
    folder = RunFolder(run_dir)
    if folder.result.exists():
        stored, move = read_versioned(folder.result)["export"], folder.move()
        version = Path(move.path(stored) if move else stored)
        if (version / "saved_model.pb").exists():
            return version
    raise ToorError(
        f"{run_dir} is a run folder whose export is not there. Write one with "
        f"{command_line('export', run_dir=run_dir)}, and give that as --model."
    )


def find_version(model: str | Path) -> Path:
    """`model` itself if it is a version, and otherwise its newest one, or the one that this run exported."""
    folder = expand_home(model)
    if (folder / "saved_model.pb").exists():
        return folder
    if numbers := version_numbers(folder):
        return folder / str(numbers[-1])
    if (folder / "run.json").exists():
        return export_of_run(folder)
    raise ToorError(f"--model={model} holds no exported model. Give a folder such as saved_models/NAME.")
