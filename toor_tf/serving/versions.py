"""The numbered versions of an export folder."""

import shutil
from pathlib import Path

from toor_tf.errors import ToorError
from toor_tf.shell import command_line
from toor_tf.storage.atomic import replacing
from toor_tf.storage.formats import read_versioned
from toor_tf.storage.locating import expand_home
from toor_tf.storage.run_folder import RunFolder

ASSETS = "assets.extra"  # TensorFlow Serving leaves this folder of a version to its maker.
METADATA = f"{ASSETS}/toor_tf.json"


def version_numbers(export_dir: Path) -> list[int]:
    names = [path.name for path in export_dir.iterdir()] if export_dir.is_dir() else []
    return sorted(int(name) for name in names if name.isascii() and name.isdigit())


def next_version(export_dir: Path) -> Path:
    return export_dir / str(max(version_numbers(export_dir), default=0) + 1)


def copy_version(version: Path, export_dir: Path) -> Path:
    """Makes `version` the next one of `export_dir`, which appears whole or not at all."""
    if export_dir.resolve().is_relative_to(version.resolve()):
        raise ToorError(f"--export_dir={export_dir} is inside the model itself. Give another folder.")
    target = next_version(export_dir)
    with replacing(target) as partial:
        shutil.copytree(version, partial)
    return target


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
