"""The project that an exported model belongs to, whose answers `predict` must not contradict."""

import contextlib
import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError
from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.inputs.sources.options import FileOptions
from toor_tf.project.answers import Answers
from toor_tf.project.catalogue import Catalogue, look_up
from toor_tf.project.class_names import NONE_OF_THEM
from toor_tf.project.next_commands import from_here
from toor_tf.project.opening import check_answers_file, open_answers
from toor_tf.project.outputs import Outputs, State
from toor_tf.project.remembered import DEFAULT_ANSWERS, remembered_settings, remembers
from toor_tf.project.store import Store, database_of
from toor_tf.serving.description import Description
from toor_tf.serving.versions import export_of_run, runs_in
from toor_tf.shell import command_line
from toor_tf.storage.run_folder import RunFolder

_LOG = logging.getLogger(__name__)


def _opened(path: Path) -> Answers:
    """Without its images. A project that has never seen them, or lacks its file, is left as it is."""
    settings = remembered_settings(path)
    options = settings.pick(FileOptions)
    if not path.is_file():
        store = Store(path)
        return Answers(path, store, Catalogue(store, None), options)
    earlier = filter(Path.exists, map(Path, settings.answers or ()))
    layers = [open_answers(each, None, options, lasts=database_of(each).exists()) for each in earlier]
    return open_answers(path, None, options, layers, lasts=remembers(path, Settings(), ()))


def _homes(version: Path) -> list[Path]:
    """The working folder, and the one that holds the model's saved_models."""
    beside = version.parents[2:3] if version.parent.parent.name == "saved_models" else ()
    return list(dict.fromkeys([Path.cwd(), *beside]))


def run_settings(version: Path) -> Iterator[Settings]:
    """Of the nearby run that exported this model, if there is one."""
    for run in (run for home in _homes(version.absolute()) for run in runs_in(home)):
        with contextlib.suppress(ToorError, OSError):
            if export_of_run(run).samefile(version) and (settings := RunFolder(run).settings()):
                yield settings


def _candidates(version: Path) -> list[Path]:
    """The run's answers file and those nearby, the newest first, unless another builds on them."""
    paths = [Path(name) for settings in run_settings(version) for name in (settings.answers or ())[-1:]]
    folders = [folder for home in _homes(version) for folder in home.glob(".*.project")]
    paths += [folder.with_name(folder.name[1:].removesuffix(".project")) for folder in folders]
    paths = [
        path
        for path in dict.fromkeys(map(Path.absolute, paths))
        if path.is_file() or database_of(path).exists()
    ]
    below = {Path(name) for path in paths for name in remembered_settings(path).answers or ()}
    return sorted(
        set(paths) - below, key=lambda path: -(path if path.exists() else database_of(path)).stat().st_mtime
    )


def _is_same_model(one: Path, other: Path) -> bool:
    """A run's model may have been exported again, as with another cut."""
    with contextlib.suppress(ToorError):
        first, second = Description.read(one), Description.read(other)
        return (first.weights_sha256, first.classes) == (second.weights_sha256, second.classes)
    return False


class ModelProject:
    """A project's answers, for images that it may never have listed.

    Attributes:
        names: The present name of each of the model's classes, or NONE_OF_THEM if it was dropped.
        new_classes: Those that answers name, and that the model lacks.
        is_related: Whether the project made the model, or has its classes.
    """

    def __init__(self, path: Path, version: Path, classes: Sequence[str]) -> None:
        self.answers = answers = _opened(path)
        self._outputs, said = Outputs(answers), answers.said()
        models = (each for each in self._outputs.all() if each.kind == "model")
        self._run = next(
            (each for each in models if _is_same_model(Path(each.options["export"]), version)), None
        )
        self.names = {name: self._present_name(name) for name in classes}
        self.new_classes = sorted(set(said.values()) - {NONE_OF_THEM, *self.names.values()})
        known = set(self.names.values()) & set(answers.classes)
        self.is_related = bool(
            self._run or (known if not remembers(path, Settings(), ()) else known == set(self.names.values()))
        )
        self.settings = remembered_settings(path)
        self._labels = [*said.values(), None]
        digests, photos = np.array(answers.store.run("SELECT * FROM digests"), np.int64).reshape(-1, 2).T
        places = look_up(photos, np.array(list(said), int), np.arange(len(said)), -1)
        self._digests, self._places = digests[places >= 0].view(np.uint64), places[places >= 0]

    def _present_name(self, name: str) -> str:
        classes = self.answers.classes
        if name not in classes:
            return classes.renames.get(name, NONE_OF_THEM if self._run else name)
        # By a class's lasting number, even names that were swapped are told apart.
        key = self._run.options.get("keys", {}).get(name) if self._run else None
        return next((each for each in classes if classes.key_of(each) == key), name)

    @property
    def made_the_model(self) -> bool:
        return self._run is not None

    def said(self, images: ImageSet) -> list[str | None]:
        by_content, by_pixels = (
            look_up(each, self._digests, self._places, -1) for each in (images.contents(), images.digests())
        )
        return [self._labels[place] for place in np.where(by_content < 0, by_pixels, by_content).tolist()]

    def archived(self, unknown: str) -> dict[int, str]:
        """Every answer, by the digests of its photo."""
        labels = (self._labels[place] or "" for place in self._places.tolist())
        return dict(
            zip(
                self._digests.tolist(),
                (unknown if each == NONE_OF_THEM else each for each in labels),
                strict=True,
            )
        )

    def announce(self) -> None:
        path = from_here(self.answers.path or DEFAULT_ANSWERS)
        if len(self._labels) > 1:
            _LOG.info("The answers in %s overrule the model.", path)
        if self._run.outdated if self._run else len(self._labels) > 1:
            _LOG.warning(
                "The model is outdated: it has not learnt from the present answers in %s. For one that "
                "has, run: %s",
                *(path, command_line("train", answers=path)),
            )

    def note_sort(self, images: str, folder: Path, **options: bool) -> None:
        """Only a sort of the whole pool is the project's. An outdated model makes an outdated one."""
        if not remembers(
            self.answers.path or "", Settings.from_mapping({"unlabeled": images}), ("unlabeled",)
        ):
            return
        is_current = not self._run.outdated if self._run else len(self._labels) == 1
        state = self._outputs.state() if is_current else State("earlier", None)
        self._outputs.record("sort", folder, state, **options)


def project_of_model(version: Path, classes: Sequence[str], named: str | None) -> ModelProject | None:
    """The one that is `named`, or else one nearby that made the model or has its classes."""
    if named:
        check_answers_file(named, may_create=False)
        return ModelProject(Path(named).expanduser().absolute(), version, classes)
    # The last word is with the related project that was answered last, even if an earlier one made the model.
    projects = (ModelProject(path, version, classes) for path in _candidates(version.absolute()))
    related = [project for project in projects if project.is_related]
    begun = [project for project in related if project.made_the_model or project.answers.said()]
    return next(iter(begun or related), None)
