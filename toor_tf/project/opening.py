"""The one way into a project: list the images, know their photos, and catch up with the answers file."""

import contextlib
import dataclasses
import logging
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from toor_tf.compat.projects import has_earlier_project
from toor_tf.config.resolution import check
from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError
from toor_tf.frozen.embedded_task import embed_sets, image_sets
from toor_tf.frozen.preparation import read_files, read_task, recipe_of, with_precision
from toor_tf.inputs.files.listing import other_columns
from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.inputs.sources.options import FileOptions
from toor_tf.inputs.sources.task_loader import Arrays, resolved, with_label_warning
from toor_tf.inputs.task import Task, TrainingData
from toor_tf.networks.pretrained.spec import EncoderSpec, encoder_key
from toor_tf.project.answers import Answers
from toor_tf.project.answers_file import WRITABLE_SUFFIXES
from toor_tf.project.archive import Archive
from toor_tf.project.catalogue import Catalogue, Fingerprints, identify
from toor_tf.project.labels import Labels
from toor_tf.project.migration import Migration
from toor_tf.project.outputs import State
from toor_tf.project.remembered import (
    DEFAULT_ANSWERS,
    answers_file_for,
    home_of,
    remember,
    remembers,
    with_remembered,
)
from toor_tf.project.store import Store, database_of, project_folder
from toor_tf.project.workspace import Workspace
from toor_tf.storage.formats import read_versioned
from toor_tf.storage.locating import typed_path
from toor_tf.storage.run_folder import RunFolder

_LOG = logging.getLogger(__name__)


class Given(NamedTuple):
    """What a command was given, with what its project remembers."""

    settings: Settings
    lasting: Settings  # To be remembered.
    arrays: Arrays = None
    saves: bool = False  # Whether the command takes answers, which makes the last file the only one needed.


def check_answers_file(name: str, *, may_create: bool) -> None:
    """Before any image is read. A project whose file is missing is left exactly as it is."""
    path = typed_path(name)
    if path.is_file():
        return
    if path.exists():
        raise ToorError(f"--answers={name} is not a file. Give a CSV file, such as answers.csv.")
    holds = "its answers and checks" if has_earlier_project(project_folder(path)) else ""
    if database_of(path).exists():
        store = Store(path)
        answers = store.run("SELECT count(DISTINCT photo) FROM rows WHERE photo")[0][0]
        has_checks = store.run("SELECT count(*) FROM rounds")[0][0]
        holds = (
            f"{answers:,} answer(s){' and its checks' * bool(has_checks)}" if answers or has_checks else ""
        )
    if holds:
        raise ToorError(
            f"{name} is missing, and its project still holds {holds}. Nothing was changed. Put the file "
            "back, or make an empty file of that name, and the answers are written into it again. To begin "
            f"afresh, delete the folder {project_folder(path)}."
        )
    if not may_create:
        raise ToorError(
            f"--answers={name} does not exist. Give the file that the labeling page saves, or a run's "
            "label_next.csv filled in."
        )


def with_project(typed: Settings, arrays: Arrays = None, *, may_create: bool = False) -> Given:
    """For any command with answers files. The last of them names the project."""
    if not typed.answers:
        if typed.classes:
            raise ToorError("--classes adds classes to a project. Give its CSV file as --answers too.")
        return Given(typed, typed, arrays)
    for name in typed.answers:
        check_answers_file(name, may_create=(may_create or bool(typed.classes)) and name == typed.answers[-1])
    if typed.dataset:
        return Given(typed, typed, arrays)
    parts = [part for part in arrays or () if part != "answers"]
    own = typed if parts or typed.labeled or typed.unlabeled else typed.with_defaults(unlabeled="_")
    is_transfer = recipe_of(own, arrays) == "transfer"
    settings, lasting = with_remembered(typed, parts_in_memory=parts, is_transfer=is_transfer)
    if not (parts or settings.labeled or settings.unlabeled):
        raise ToorError(
            f"{typed.answers[-1]} remembers no images yet. Give them once, as --labeled and --unlabeled."
            + ("" if may_create else " For a named data set, give --dataset.")
        )
    for flag, source in settings.flag_values():
        if flag in ("labeled", "unlabeled", "validation", "test") and any(
            Path(source).resolve() == Path(name).resolve() for name in settings.answers
        ):
            raise ToorError(
                f"--answers={source} is also --{flag}, which is never changed. Give another file."
            )
    return Given(settings, lasting, arrays)


def checked_settings(typed: Settings, arrays: Arrays = None, *, saves: bool = True) -> Given:
    """For a command that works on the frozen backbone. It refuses what it can before any image is read.

    One that `saves` answers needs a file that it can write.
    """
    if typed.dataset:
        raise ToorError("A project needs a pool of your own images. Give --unlabeled a folder or a manifest.")
    if typed.recipe not in (None, "transfer"):
        raise ToorError(
            f"A project needs a pretrained backbone, and not --recipe={typed.recipe}. Leave it out."
        )
    path = Path(typed.answers[-1])
    if path.suffix.lower() not in WRITABLE_SUFFIXES and (saves or not path.exists()):
        raise ToorError(
            f"--answers={path} is no CSV file, and answers are saved as CSV. Give a name such as "
            "answers.csv. To go on from a workbook, give it as --answers first, and that name as a second "
            "one."
        )
    given = with_project(
        typed.with_absolute_sources().with_defaults(recipe="transfer"), arrays, may_create=True
    )
    if not arrays:
        check(given.settings)
    return given._replace(saves=saves)


def open_answers(
    path: Path | None,
    data: TrainingData | None,
    options: FileOptions,
    earlier: list[Answers] | None = None,
    *,
    lasts: bool = True,
    test: ImageSet | None = None,
) -> Answers:
    """Without `data` the images stay unread. A project that does not last keeps its record in memory."""
    store = Store(path if lasts else None)
    catalogue, tested = Catalogue(store, data), identify(store, Fingerprints.of(test)) if test else ()
    answers = Answers(path, store, catalogue, options, tested)
    migration = Migration(answers, options)
    answers.open(earlier or (), migration.take_answers)
    migration.take_the_rest()
    return answers


def _in_lasting_order(task: Task, store: Store) -> Task:
    """The labeled images as the project first met them, so that renaming changes no verdict."""
    labeled = task.training.labeled
    order = np.argsort(identify(store, Fingerprints.of(labeled.images)), kind="stable")
    return dataclasses.replace(
        task, training=dataclasses.replace(task.training, labeled=labeled.subset(order))
    )


def _with_pool_columns(task: Task, settings: Settings) -> Task:
    """The blank rows of a manifest of labels are a pool too, so that is read if there is no other."""
    cells: dict[str, dict[str, str]] = {}
    for source in settings.unlabeled or filter(None, [settings.labeled]) if task.training.pool.paths else ():
        reading: dict[str, Any] = {
            name: getattr(settings, name) for name in ("encoding", "columns", "cache_dir")
        }
        for name, column in other_columns(source, **reading).items():
            cells.setdefault(name, {}).update(column)
    paths = task.training.pool.locations
    columns = {name: [column.get(path, "") for path in paths] for name, column in cells.items()}
    return dataclasses.replace(task, pool_columns=columns)


def _opened(given: Given, task: Task, settings: Settings) -> Workspace:
    """`settings` are resolved. Answers in memory overrule those of the files, and are saved nowhere."""
    is_transfer, lasts = settings.recipe == "transfer", not settings.dataset
    paths: list[Path | None] = [typed_path(name).absolute() for name in given.settings.answers or ()]
    in_memory = (given.arrays or {}).get("answers")
    if paths and is_transfer and lasts:
        task = _in_lasting_order(task, Store(paths[-1]))
    paths += [None] * (in_memory is not None)
    options, test, layers = (
        settings.pick(FileOptions),
        task.test.images if task.test else None,
        list[Answers](),
    )
    for path in paths:
        below = layers if path is paths[-1] else None
        layers = [*layers, open_answers(path, task.training, options, below, lasts=lasts, test=test)]
    *earlier, answers = layers
    if in_memory is not None:
        answers.take_given(in_memory)
    _add_named_classes(answers, given.settings.classes or ())
    if given.settings.words is not None and is_transfer:
        answers.use_words(given.settings.words)

    archive = None
    if is_transfer and lasts:
        settings = with_precision(settings, image_sets(task.training))
        archive = Archive(
            answers,
            encoder_key(settings.pick(EncoderSpec)),
            lambda images: embed_sets(settings, {"": images})[""][:],
        )
        archive.fill(earlier, lambda files: read_files(files, settings))
    answers.other_notices += [notice for each in earlier for notice in each.notices]
    answers.other_notices.append(_untaught(answers.labels, archive))
    workspace = Workspace(given.settings, settings, task, answers, archive)
    for each in earlier[::-1] if task.training.pool else ():
        workspace.checking.inherit(each)
    if given.saves and answers.store.is_lasting and answers.rows.form.is_plain:
        answers.take_over_earlier()
        answers.store.set_fact("is_live", True)
        given = given._replace(lasting=dataclasses.replace(given.lasting, answers=given.lasting.answers[-1:]))
        workspace.given = dataclasses.replace(given.settings, answers=given.lasting.answers)
    if answers.path and lasts:
        remember(answers.store, given.lasting, settings)
        _note_runs(workspace)
    for notice in answers.notices:
        if notice != answers.rows.notice:  # That one was logged when it arose.
            _LOG.warning("%s", notice)
    return workspace


def _add_named_classes(answers: Answers, names: tuple[str, ...]) -> None:
    """The same command, given again, does not bring back a class that was renamed or removed since."""
    if new := [name for name in names if name not in answers.store.fact("named_classes", [])]:
        try:
            answers.add_classes(new)
        except ToorError as error:
            raise ToorError(f"--classes: {error}") from error
        answers.store.set_fact("named_classes", names)


def _untaught(labels: Labels, archive: Archive | None) -> str:
    if archive:
        return archive.notice(labels)
    if not labels.num_archived:
        return ""
    return (
        f"{labels.num_archived:,} answer(s) are about photos that this run does not have, and can't teach it."
    )


def _note_runs(workspace: Workspace) -> None:
    """Takes up runs on the project's images that it does not know, and marks the outdated ones."""
    answers, made = workspace.answers, workspace.made
    assert answers.path
    known, home = {output.path for output in made.all()}, home_of(answers.path)
    for result in sorted({*home.glob("runs/*/result.json"), *home.glob("*/result.json")}):
        with contextlib.suppress(ToorError, OSError, KeyError):
            settings = None if result.parent in known else RunFolder(result.parent).settings()
            if settings and remembers(answers.path, settings):
                finished, state = round(result.stat().st_mtime * 1000), State("", None)
                if settings.answers and Path(settings.answers[-1]).resolve() != answers.path.resolve():
                    continue
                if settings.answers:
                    is_current = finished >= answers.path.stat().st_mtime * 1000
                    state = State(answers.digest() if is_current else "earlier", None)
                state = state._replace(words=None if settings.words else "")
                made.record("model", result.parent, state, finished, export=read_versioned(result)["export"])
    made.mark_runs()


def with_default_project(typed: Settings) -> Settings:
    """A run on the very images of the project in this folder learns from its answers too.

    One with --classes needs a project, and begins it if there is none.
    """
    if typed.classes and not typed.answers and (typed.labeled or typed.unlabeled):
        path = answers_file_for(typed, Path())
        _LOG.info("The project of these classes is %s.", path)
        return dataclasses.replace(typed, answers=(str(path),))
    is_free = not (typed.answers or typed.dataset or typed.run_dir) and (typed.labeled or typed.unlabeled)
    if not (is_free and Path(DEFAULT_ANSWERS).is_file() and remembers(DEFAULT_ANSWERS, typed)):
        return typed
    _LOG.info("Using the answers in %s, which is the project of these images.", DEFAULT_ANSWERS)
    return dataclasses.replace(typed, answers=(DEFAULT_ANSWERS,))


def open_workspace(given: Given) -> Workspace:
    """Reads and embeds what the cache lacks. `given` comes from `checked_settings`."""
    task, settings, found = read_task(given.settings, given.arrays, awaits_answers=True)
    if not task.training.pool:
        raise ToorError("A project needs a pool. Give --unlabeled a folder or a manifest of images.")
    settings = resolved(
        task, settings.with_defaults(flip=True), found
    )  # Nothing here mirrors an image unasked.
    workspace = _opened(given, _with_pool_columns(task, settings), settings)
    pool_size, _ = workspace.catalogue.pool_size, workspace.index
    if workspace.answers.store.fact("pool_size", pool_size) != pool_size:
        workspace.trend.restart()
    workspace.answers.store.set_fact("pool_size", pool_size)
    return workspace


class RunInput(NamedTuple):
    task: Task  # With the answers.
    settings: Settings  # Resolved.
    workspace: Workspace | None = None  # None without answers.
    labels: Labels | None = None  # The project's at the time, like the next.
    state: State | None = None


def load_task(given: Given) -> RunInput:
    """What a run trains on. `given` comes from `with_project`."""
    has_answers = bool(given.settings.answers) or (given.arrays or {}).get("answers") is not None
    images = {part: value for part, value in (given.arrays or {}).items() if part != "answers"}
    task, settings, found = read_task(given.settings, images, awaits_answers=has_answers)
    task = _with_pool_columns(task, settings)
    if not has_answers:
        return RunInput(with_label_warning(task, settings), resolved(task, settings, found))
    # The project needs the encoder's settings now. The others wait for the classes that the answers give.
    stand_in = dataclasses.replace(task, training=dataclasses.replace(task.training, classes=()))
    workspace = _opened(given, task, resolved(stand_in, settings.with_defaults(flip=True), found))
    if workspace.settings.recipe == "transfer":
        workspace.words.catch_up(on_opening=True)
    with workspace.answers.locked() as labels:
        state, rows = workspace.made.state(), workspace.answers.rows
    if (strays := rows.set_aside()) and not rows.bound():
        raise ToorError(
            f"No row of {rows.path or 'the answers given'} names a labeled or unlabeled image of this run: "
            f"{', '.join(row.path for row in strays[:3])}. Give the same images as in the run that asked for "
            "these answers, or correct the paths."
        )
    task = workspace.answered_task(labels)
    settings = dataclasses.replace(settings, words=bool(task.training.words))  # As the project has them.
    notices, lacks = workspace.answers.notices, [workspace.words.waiting_notice()]
    lacks += [] if state.answers or settings.words else ["--answers holds no answer yet."]
    for notice in filter(None, lacks):
        notices.append(notice)
        _LOG.warning("%s", notice)
    task = with_label_warning(dataclasses.replace(task, warnings=(*task.warnings, *notices)), settings)
    return RunInput(task, resolved(task, settings, found), workspace, labels, state)
