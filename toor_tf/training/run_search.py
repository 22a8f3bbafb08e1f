"""Finds the run that a command has begun by its settings and its data, whatever the folder is called."""

import contextlib
import itertools
import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from toor_tf.compat.settings import earlier_defaults
from toor_tf.config.backbones import DINOV2, parse_backbone
from toor_tf.config.recipe_choice import reads_files
from toor_tf.config.recipes.fast import NEWEST_VERSION
from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError
from toor_tf.inputs.images.decoding_rules import NEWEST_DECODING
from toor_tf.inputs.sources.task_loader import with_dataset_path
from toor_tf.inputs.task import Task
from toor_tf.storage.run_folder import RunFolder, RunRecord, run_name
from toor_tf.training.preparation import Arrays, offline_defaults, prepare, recipe_of

_LOG = logging.getLogger(__name__)
RUNS = Path("runs")
_DEFAULT_NAMES = "*-" + "[0-9a-f]" * 8
_TODAYS_DEFAULTS = {
    "recipe": "transfer",
    "backbone": DINOV2,
    "recipe_version": NEWEST_VERSION,
    "decoding_version": NEWEST_DECODING,
    "regularizer_weight": 1,
}


def _is_same_place(stored: str | tuple[str, ...], path: str | tuple[str, ...]) -> bool:
    """As seen from the working folder, which may have moved since."""
    if isinstance(stored, tuple) or isinstance(path, tuple):
        return len(stored) == len(path) and all(map(_is_same_place, stored, path))
    pairs = itertools.zip_longest(Path(path).parts, Path.cwd().parts)
    own = [step for step, _ in itertools.dropwhile(lambda pair: pair[0] == pair[1], pairs) if step]
    return not own or list(Path(stored).parts[-len(own) :]) == own


class RunSearch:
    """Records are compared first, so the task is loaded again only if a likely run has other data."""

    def __init__(self, settings: Settings, arrays: Arrays) -> None:
        self.typed, self._arrays = with_dataset_path(settings), arrays
        self._runs: dict[Path, RunRecord] = {}
        self._loaded: tuple[Mapping[str, Any], tuple[Task, Settings]] | None = None
        if settings.run_dir:
            if (folder := RunFolder(settings.run_dir)).settings():
                self._runs[folder.path] = folder.read_record()
            if move := folder.move():  # The flags may come from its flags.cfg.
                self.typed = move.settings(self.typed, only_missing=True)
        self.chosen = sorted(name for name, value in self.typed.given("result").items() if value != "auto")
        for path in () if settings.run_dir else sorted(RUNS.glob(_DEFAULT_NAMES)):
            with contextlib.suppress(ToorError, OSError):
                if self._may_be(record := RunFolder(path).read_record()):
                    self._runs[path] = record

    def _may_be(self, record: RunRecord) -> bool:
        stored, paths = record.settings.data_paths(), self.typed.with_absolute_sources().data_paths()
        asked = set(self.chosen) - {"regularizer", *paths}  # A method may have no use for a regulariser.
        return (
            stored.keys() == paths.keys()
            and all(_is_same_place(stored[name], paths[name]) for name in paths)
            and all(getattr(self.typed, name) == getattr(record.settings, name) for name in asked)
        )

    def _earlier(self, path: Path) -> dict[str, Any]:
        """The defaults of that run which this command would not get today."""
        stored = self._runs[path].settings
        is_dinov2 = parse_backbone(stored.backbone).kind == "dinov2"
        by_keras_hub = is_dinov2 and (RunFolder(path).encoder / "preset").exists()
        earlier = earlier_defaults(stored.given(), reads_files=reads_files(stored), by_keras_hub=by_keras_hub)
        if stored.recipe == (recipe := recipe_of(self.typed, self._arrays)):
            earlier.pop("recipe", None)
        if recipe != "transfer":
            earlier.pop("backbone", None)
        return {name: value for name, value in earlier.items() if getattr(self.typed, name) is None}

    def _named_defaults(self, path: Path) -> dict[str, Any]:
        stored, names = self._runs[path].settings, ["decoding_version"]
        if stored.recipe == "fast":
            names += ["recipe", "recipe_version"]
        elif stored.recipe == recipe_of(self.typed, self._arrays) == "transfer":
            names += ["recipe", "backbone", "image_size", "input_size"]
        if "backbone" in (earlier := self._earlier(path)):
            _LOG.info("%s began on %s. For %s, give another --run_dir.", path, stored.backbone, DINOV2)
        return earlier | {name: getattr(stored, name) for name in names}

    def defaults(self) -> dict[str, Any]:
        """Those that the command's run began under, where they are not today's."""
        if self.typed.run_dir and self._runs:
            return self._named_defaults(*self._runs)
        recipe, candidates = recipe_of(self.typed, self._arrays), []
        for path, record in self._runs.items():
            stored, earlier = record.settings, self._earlier(path)
            if record.chosen in (None, self.chosen) and earlier.get("recipe", recipe) == stored.recipe:
                # Without `chosen`, a run beside one of an earlier recipe version was asked for by a flag.
                rank = (record.chosen is not None, "recipe_version" in earlier)
                candidates.append(((*rank, stored.recipe_version, stored.decoding_version), earlier))
        tried = []
        for _, earlier in sorted(candidates, key=lambda candidate: candidate[0], reverse=True):
            if earlier not in tried and (begun := self._begun_under(earlier)):
                if name := next((name for name in _TODAYS_DEFAULTS if name in earlier), None):
                    _LOG.info(
                        "This command began %s with --%s=%s. For a new run, add --%s=%s.",
                        *(begun, name, earlier[name], name, _TODAYS_DEFAULTS[name]),
                    )
                return earlier
            tried.append(earlier)
        return offline_defaults(self.typed, self._arrays)

    def _begun_under(self, defaults: Mapping[str, Any]) -> Path | None:
        try:
            return self._match(*self.load(defaults))
        except ToorError:
            if not defaults:
                raise
            return None  # No run can have begun under defaults that this data does not allow.

    def load(self, defaults: Mapping[str, Any]) -> tuple[Task, Settings]:
        if not self._loaded or self._loaded[0] != defaults:
            self._loaded = None  # Frees its images first.
            self._loaded = defaults, prepare(self.typed, self._arrays, defaults)
        return self._loaded[1]

    def _match(self, task: Task, settings: Settings) -> Path | None:
        """`auto` matches whatever it became, so that on other hardware a command finds its folder."""
        record = RunRecord(settings, task.training.classes, task.fingerprint())
        automatic = {name for name, value in settings.given("result").items() if value == "auto"}
        matches = [
            path
            for path, stored in self._runs.items()
            if not stored.differences(record, automatic - set(stored.chosen or ()))
        ]
        names = (run_name(settings), run_name(settings, record.data))
        return min(matches, key=lambda path: path.name not in names, default=None)

    def folders(self, task: Task, settings: Settings) -> dict[str, str]:
        """The default `run_dir` and `export_dir`: those of the run that has begun, or new ones.

        A new name ends in a digest of the settings, and of the images too where their paths don't tell them
        apart. Arrays have no path, a file of answers is often saved again under one name, and pools grow.
        """
        if path := next(iter(self._runs), None) if settings.run_dir else self._match(task, settings):
            return {"run_dir": str(path), "export_dir": self._runs[path].settings.export_dir}
        name = run_name(settings)
        if self._arrays or settings.answers or (not settings.run_dir and RunFolder(RUNS / name).settings()):
            name = run_name(settings, task.fingerprint())
        return {"run_dir": str(RUNS / name), "export_dir": f"saved_models/{name}"}
