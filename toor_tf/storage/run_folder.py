"""A run folder: its name, its lock, and the record of what it was made from."""

import contextlib
import csv
import dataclasses
import hashlib
import json
import os
import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import filelock

from toor_tf.compat.results import former_location
from toor_tf.compat.settings import RECORD_VERSION, migrated_record
from toor_tf.config.local_paths import is_folder
from toor_tf.config.settings import Settings, flag_text
from toor_tf.errors import ToorError
from toor_tf.shell import quoted
from toor_tf.storage import atomic
from toor_tf.storage.flag_files import flag_line
from toor_tf.storage.formats import read_versioned
from toor_tf.storage.locating import split_box
from toor_tf.version import VERSION


@dataclasses.dataclass(frozen=True)
class Move:
    """The folder `old` has become, or was copied to, `new`."""

    old: Path
    new: Path

    @classmethod
    def of(cls, former: str, folder: Path) -> "Move | None":
        """The move that took a run folder from its `former` place, if it has left that."""
        old, new = (Path(os.path.abspath(path)) for path in (former, folder))  # noqa: PTH100 (drops "..")
        with contextlib.suppress(OSError):
            if old.samefile(new):
                return None
        while old.name and old.name == new.name:
            old, new = old.parent, new.parent
        return cls(old, new)

    def path(self, path: str, *, only_missing: bool = False) -> str:
        """A path that did not come along stays as it is."""
        if not Path(path).is_relative_to(self.old) or (only_missing and os.access(path, os.F_OK)):
            return path
        moved = str(self.new / Path(path).relative_to(self.old))
        return moved if os.access(split_box(moved)[0], os.F_OK) else path

    def settings(self, settings: Settings, *, only_missing: bool = False) -> Settings:
        def moved(value: Any) -> Any:
            if isinstance(value, tuple):
                return tuple(map(moved, value))
            return self.path(value, only_missing=only_missing) if isinstance(value, str) else value

        # A backbone's path must match to resume, so it stays as it was typed.
        paths = settings.data_paths() | settings.given("circumstance")
        return dataclasses.replace(settings, **{name: moved(value) for name, value in paths.items()})

    def rewrite_manifest(self, manifest: Path) -> None:
        """Its first column. One that the user has saved in another form is left alone."""
        with contextlib.suppress(FileNotFoundError, ValueError, csv.Error):
            with manifest.open(encoding="utf-8", newline="") as file:
                rows = list(csv.reader(file))
            moved = [[*map(self.path, row[:1]), *row[1:]] for row in rows]
            if moved != rows:
                with (
                    atomic.replacing(manifest) as partial,
                    partial.open("w", -1, "utf-8", newline="") as file,
                ):
                    csv.writer(file).writerows(moved)


def _in_ascii(text: str) -> str:
    """TensorFlow may not open other paths on Windows. Letters lose their accents."""
    letters = (char for char in unicodedata.normalize("NFKD", text) if not unicodedata.combining(char))
    return re.sub(r"[^\w.-]+", "_", "".join(letters), flags=re.ASCII)


def run_name(settings: Settings, fingerprint: Mapping[str, str]) -> str:
    """Readable, and ending in a digest of the settings, the data and the release."""
    if settings.dataset:
        source = Path(settings.dataset).name[:30] if is_folder(settings.dataset) else settings.dataset
        data = f"{source}-zeta{settings.zeta:g}"
    elif settings.labeled:
        path = Path(settings.labeled)
        data = path.parent.name if path.stem in ("labeled", "labels", "train") else path.stem
    elif settings.unlabeled and settings.answers:
        data = Path(settings.unlabeled[0]).stem
    else:
        data = "arrays"
    words = [data, settings.recipe, *settings.method_words, f"seed{settings.seed}"]
    identity = json.dumps([settings.given("result", "source"), fingerprint, VERSION], sort_keys=True)
    readable = _in_ascii("-".join(word[:40] for word in words if word)).lstrip(".")
    return f"{readable}-{hashlib.sha256(identity.encode()).hexdigest()[:8]}"


@dataclasses.dataclass(frozen=True)
class RunRecord:
    settings: Settings
    classes: Sequence[str]
    data: Mapping[str, str | None]  # The task's fingerprint. None for a part that can't be compared.
    chosen: list[str] | None = None  # The settings that its first command gave, if they were recorded.
    release: str | None = VERSION  # That which last worked on it, if that was recorded.

    def differences(self, other: "RunRecord", ignored: Collection[str] = ()) -> list[str]:
        """What tells `other` from this run. A user's files count by their content, wherever they lie.

        `ignored` names settings, and parts of the data.
        """
        there, here = self.settings.given("result"), other.settings.given("result")
        parts = [*dict.fromkeys([*other.data, "answers"])]  # A task without answers has no digest of them.
        parts = [part for part in parts if self.data.get(part, "") is not None and part not in ignored]
        folders = self.settings.data_paths().keys() & other.settings.data_paths().keys()
        if self.settings.is_frozen:  # It mirrors no image in training, however that was judged.
            ignored = (*ignored, "flip")
        return [
            f"--{name} is {flag_text(there.get(name))} there and {flag_text(here.get(name))} here"
            for name in there | here
            if there.get(name) != here.get(name) and name not in (*ignored, *folders)
        ] + [f"the {part} differ" for part in parts if other.data.get(part) != self.data.get(part)]


class RunFolder:
    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        self.checkpoints = self.path / "checkpoints"
        self.tensorboard = self.path / "tensorboard"
        self.backbone = self.path / "backbone.keras"
        self.encoder = self.path / "backbone"  # See networks/pretrained/copies.py.
        self.result = self.path / "result.json"  # Written last: a run that has it is finished.
        self._record = self.path / "run.json"

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """The system releases the lock when its process dies, however that happens."""
        if self.path.exists() and not self.path.is_dir():
            raise ToorError(f"--run_dir={self.path} is a file. Give a folder.")
        self.path.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(self.path / ".lock", blocking=False)
        try:
            lock.acquire()
        except filelock.Timeout:
            raise ToorError(
                f"Another process is using {self.path}. Wait for it, or give another --run_dir."
            ) from None
        try:
            for folder in (self.path, self.checkpoints):
                for leftover in folder.glob(f".*{atomic.PARTIAL_SUFFIX}"):
                    atomic.remove(leftover)
            yield
        finally:
            lock.release()

    def read_record(self) -> RunRecord:
        """With the paths of today, if the project has moved."""
        if not self._record.exists():
            raise ToorError(f"{self.path} is no run folder: it has no run.json. Check --run_dir.")
        stored = migrated_record(read_versioned(self._record, RECORD_VERSION))
        settings = Settings.from_mapping(stored["settings"])
        if move := self.move():
            settings = move.settings(settings)
        return RunRecord(settings, stored["classes"], stored["data"], stored["chosen"], stored["release"])

    def move(self) -> Move | None:
        """How the folder has moved since its files were written, if it has."""
        if not self._record.exists():
            return None
        stored = read_versioned(self._record, RECORD_VERSION)
        if not (former := stored.get("location")) and self.result.exists():
            former = former_location(stored["settings"], read_versioned(self.result)["export"])
        return Move.of(former, self.path) if former else None

    def follow_move(self) -> None:
        """Writes today's paths into a finished run's files.

        check_next.csv keeps the old ones, like the checks that were saved from it: `count` matches by them.
        """
        if not (move := self.move()):
            return
        record, result = self.read_record(), read_versioned(self.result)
        for name in ("label_next.csv", "label_issues.csv"):
            move.rewrite_manifest(self.path / name)
        paths = {name: move.path(result[name]) for name in ("dataset", "export") if result.get(name)}
        self.register(record)
        atomic.write_json(self.result, result | paths)

    def settings(self) -> Settings | None:
        """Those of the run in this folder, if there is one."""
        return self.read_record().settings if self._record.exists() else None

    def check_belongs_to(self, record: RunRecord, ignored: Collection[str] = ()) -> None:
        """Refuses a folder that holds anything but this very run."""
        if not self._record.exists():
            names = ("checkpoints", "model.npz", "result.json", "pool.csv", "report.html")
            if taken := [name for name in names if (self.path / name).exists()]:
                raise ToorError(f"{self.path} has {taken[0]} but no run.json. Give another --run_dir.")
            return
        stored = self.read_record()
        if differences := stored.differences(record, ignored):
            same_paths = stored.settings.data_paths() == record.settings.data_paths()
            if same_paths and not any(each.startswith("--") for each in differences):
                cure = "or put back the files that it began with, as they have changed since"
            else:
                cure = f"or go on with that run by --flagfile={quoted(self.path / 'flags.cfg')} alone"
            raise ToorError(
                f"{self.path} holds another run: {'; '.join(differences)}. Give another --run_dir, {cure}."
            )

    def register(self, record: RunRecord) -> None:
        settings = record.settings
        header = "# The settings of this run. To resume it: toor train --flagfile=THIS_FILE"
        content: dict[str, Any] = {
            "settings": settings.given(),
            "classes": record.classes,
            "data": record.data,
            "chosen": self.read_record().chosen if self._record.exists() else record.chosen,
            "release": record.release,
            "location": str(self.path.absolute()),
        }
        atomic.write_json(self._record, {"format_version": RECORD_VERSION} | content)
        lines = [flag_line(name, text) for name, text in settings.flag_values()]
        atomic.write_text(self.path / "flags.cfg", "\n".join([header, *lines, ""]))
