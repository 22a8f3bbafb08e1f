"""The numbered versions of an export folder."""

from pathlib import Path

from toor_tf.errors import ToorError
from toor_tf.storage.locating import expand_home

ASSETS = "assets.extra"  # TensorFlow Serving leaves this folder of a version to its maker.
METADATA = f"{ASSETS}/toor_tf.json"


def version_numbers(export_dir: Path) -> list[int]:
    names = [path.name for path in export_dir.iterdir()] if export_dir.is_dir() else []
    return sorted(int(name) for name in names if name.isascii() and name.isdigit())


def next_version(export_dir: Path) -> Path:
    return export_dir / str(max(version_numbers(export_dir), default=0) + 1)


def find_version(model: str | Path) -> Path:
    """`model` itself if it is a version, and otherwise its newest one."""
    folder = expand_home(model)
    if (folder / "saved_model.pb").exists():
        return folder
    if numbers := version_numbers(folder):
        return folder / str(numbers[-1])
    if (folder / "run.json").exists():
        raise ToorError(f"--model={model} is a run folder. Give its export folder, which flags.cfg names.")
    raise ToorError(f"--model={model} holds no exported model. Give a folder such as saved_models/NAME.")
