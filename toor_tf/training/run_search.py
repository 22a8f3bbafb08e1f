"""Finds the folder of the run that a command has begun, by its settings and its data, or names a new one."""

import contextlib
import dataclasses
from pathlib import Path

from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError
from toor_tf.inputs.task import NAMES, Task
from toor_tf.storage.run_folder import RunFolder, RunRecord, run_name
from toor_tf.version import VERSION

RUNS = Path("runs")
_DEFAULT_NAMES = "*-" + "[0-9a-f]" * 8


def with_folders(settings: Settings, task: Task) -> Settings:
    """Fills in `run_dir` and `export_dir`. The other settings are resolved, but for those that are `auto`."""
    fingerprint = task.fingerprint()
    wanted = RunRecord(settings, task.training.classes, fingerprint)
    folder = RunFolder(settings.run_dir) if settings.run_dir else _begun(wanted)
    if folder and (stored := folder.settings()):
        return settings.with_defaults(run_dir=folder.path, export_dir=stored.export_dir)
    name = run_name(settings, fingerprint)
    return settings.with_defaults(run_dir=RUNS / name, export_dir=f"saved_models/{name}")


def _begun(wanted: RunRecord) -> RunFolder | None:
    """The records are compared, and not the names, which go stale when a project moves."""
    for folder in map(RunFolder, sorted(RUNS.glob(_DEFAULT_NAMES))):
        with contextlib.suppress(ToorError, OSError):  # A damaged or newer run is not this one.
            if _holds(folder, wanted):
                return folder
    return None


def _holds(folder: RunFolder, wanted: RunRecord) -> bool:
    stored = folder.read_record()
    if folder.result.exists() and stored.release != VERSION:
        return False  # Another release's result is not what this one would give.
    # `auto` matches whatever it became, so that on other hardware a command finds its folder.
    automatic = {name for name, value in wanted.settings.given("result").items() if value == "auto"}
    differences = stored.differences(comparable(wanted, folder), automatic - set(stored.chosen or ()))
    return not differences and stored.settings.data_paths() == wanted.settings.data_paths()


def comparable(wanted: RunRecord, folder: RunFolder) -> RunRecord:
    """The images' names matter only to a finished run that has recorded them.

    An earlier release scored copies of labeled images too, and its test set plays no part in resuming.
    """
    if not folder.settings():
        return wanted
    stored, is_finished = folder.read_record(), folder.result.exists()
    ignored = [] if is_finished and NAMES in stored.data else [NAMES]
    ignored += [] if is_finished or stored.release == VERSION else ["test images"]
    return dataclasses.replace(
        wanted, data={part: each for part, each in wanted.data.items() if part not in ignored}
    )
