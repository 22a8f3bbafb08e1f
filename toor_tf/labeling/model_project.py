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
from toor_tf.labeling.answers import Answers
from toor_tf.labeling.catalogue import look_up
from toor_tf.labeling.class_names import NONE_OF_THEM
from toor_tf.labeling.next_commands import from_here
from toor_tf.labeling.opening import check_answers_file, open_answers
from toor_tf.labeling.outputs import Outputs, State
from toor_tf.labeling.remembered import DEFAULT_ANSWERS, remembered_reading, remembers
from toor_tf.labeling.store import database_of
from toor_tf.serving.versions import export_of_run, runs_in
from toor_tf.shell import command_line
from toor_tf.storage.run_folder import RunFolder

_LOG = logging.getLogger(__name__)


def _opened(path: Path) -> Answers:
    """Without its images. A project that has never seen them is left as it is."""
    settings = remembered_reading(path)
    options, earlier = settings.pick(FileOptions), map(Path, settings.answers or ())
    layers = [
        open_answers(each, None, options, lasts=database_of(each).exists())
        for each in earlier
        if each.exists()
    ]
    return open_answers(path, None, options, layers, lasts=remembers(path, Settings(), ()))


def _candidates(version: Path) -> Iterator[Path]:
    """The answers file of the model's run, and then those in this folder and beside saved_models."""
    homes = dict.fromkeys(
        [Path.cwd(), *(each for each in version.parents[2:3] if version.parents[1].name == "saved_models")]
    )
    for run in (run for home in homes for run in runs_in(home)):
        with contextlib.suppress(ToorError, OSError):
            if export_of_run(run).samefile(version) and (settings := RunFolder(run).settings()):
                yield from map(Path, (settings.answers or ())[-1:])
    for home in homes:
        folders = sorted(home.glob(".*.project"), key=lambda folder: -folder.stat().st_mtime)
        yield from (folder.with_name(folder.name[1:].removesuffix(".project")) for folder in folders)


class ModelProject:
    """A project's answers, for images that it may never have listed.

    Attributes:
        names: The present name of each of the model's classes.
        new_classes: Those that answers name, and that the model lacks.
        is_related: Whether the project made the model, or has its classes.
    """

    def __init__(self, path: Path, version: Path, classes: Sequence[str]) -> None:
        self.answers = answers = _opened(path)
        self._outputs, said = Outputs(answers), answers.said()
        models = (each for each in self._outputs.all() if each.kind == "model")
        self._run = next(
            (each for each in models if Path(each.options["export"]).resolve() == version.resolve()), None
        )
        # By a class's lasting number, even names that were swapped are told apart.
        keys, by_key = (
            self._run.options.get("keys", {}) if self._run else {},
            {answers.classes.key_of(name): name for name in answers.classes},
        )
        self.names = {
            name: by_key.get(keys.get(name, -1), name)
            if name in answers.classes
            else answers.classes.renames.get(name, name)
            for name in classes
        }
        self.new_classes = sorted(set(said.values()) - {NONE_OF_THEM, *self.names.values()})
        known = set(self.names.values()) & set(answers.classes)
        self.is_related = bool(
            self._run or (known if not remembers(path, Settings(), ()) else known == set(self.names.values()))
        )
        self._labels = [*said.values(), None]
        digests, photos = np.array(answers.store.run("SELECT * FROM digests"), np.int64).reshape(-1, 2).T
        places = look_up(photos, np.array(list(said), int), np.arange(len(said)), -1)
        self._digests, self._places = digests[places >= 0].view(np.uint64), places[places >= 0]

    @property
    def made_the_model(self) -> bool:
        return self._run is not None

    def said(self, images: ImageSet, unknown: str) -> list[str | None]:
        by_content, by_pixels = (
            look_up(each, self._digests, self._places, -1) for each in (images.contents(), images.digests())
        )
        labels = (self._labels[place] for place in np.where(by_content < 0, by_pixels, by_content).tolist())
        return [unknown if label == NONE_OF_THEM else label for label in labels]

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

    def note_sort(self, folder: Path, **options: bool) -> None:
        """A folder that an outdated model has sorted is outdated too."""
        is_current = not self._run.outdated if self._run else len(self._labels) == 1
        self._outputs.record(
            "sort", folder, State(self.answers.digest() if is_current else "earlier", None), **options
        )


def project_of_model(version: Path, classes: Sequence[str], named: str | None) -> ModelProject | None:
    """The one that is `named`, or else one nearby that made the model or has its classes."""
    if named:
        check_answers_file(named, may_create=False)
        return ModelProject(Path(named).expanduser().absolute(), version, classes)
    related = []
    for path in dict.fromkeys(path.absolute() for path in _candidates(version.absolute()) if path.is_file()):
        if (project := ModelProject(path, version, classes)).made_the_model:
            return project
        related += [project] * project.is_related
    return next(iter(related), None)
