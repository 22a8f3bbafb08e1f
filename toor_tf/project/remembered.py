"""The images and settings that a project remembers, so that later commands need only its answers file."""

import dataclasses
import itertools
import logging
import os
from collections.abc import Collection
from pathlib import Path
from typing import Any

from toor_tf.config.backbones import DINOV2
from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError
from toor_tf.project.store import Store, database_of
from toor_tf.storage.locating import typed_path

_LOG = logging.getLogger(__name__)
DEFAULT_ANSWERS = "answers.csv"
_IMAGES = ("labeled", "unlabeled", "validation", "test", "answers")
_READING = (
    "encoding",
    "columns",
    "blank_labels",
    "class_labels",
    "white_level",
    "bands",
    "background",
    "cache_dir",
)
# The archived embeddings are of no use under other values of these.
_SIZES = ("image_size", "input_size", "zoom")
_ENCODER = ("backbone", "backbone_weights", *_SIZES, "flip_averaging")
_FOLDERS = ("cache_dir", "words_model")
WITH_THE_CLASSES = ("classes", "words")  # The page changes these too, so they are kept apart.
REMEMBERED = (
    *_IMAGES,
    *_READING,
    *_ENCODER,
    "precision",
    "seed",
    "pool_source",
    "words_model",
    *WITH_THE_CLASSES,
)
_PLACES = (*_IMAGES, *_FOLDERS, "backbone", "backbone_weights")


def place_record(path: str | Path, home: Path) -> list[str]:
    """A path as it is, and as it is seen from the project's folder `home`."""
    absolute = os.path.abspath(path)  # noqa: PTH100 (it drops "..")
    try:
        return [absolute, Path(os.path.relpath(absolute, home)).as_posix(), str(home)]
    except ValueError:  # It lies on another drive.
        return [absolute, absolute, str(home)]


def place_of(record: list[str], home: Path) -> str:
    """What lay in the project's folder has moved with it. What lay outside may have."""
    absolute, relative, former_home = record
    if former_home == str(home):
        return absolute
    moved = os.path.normpath(home / relative)
    return moved if not relative.startswith("..") or os.access(moved, os.F_OK) else absolute


def home_of(answers: str | Path) -> Path:
    """The project's folder, also where the answers file is reached by a link."""
    return Path(os.path.realpath(answers) if Path(answers).is_symlink() else os.path.abspath(answers)).parent  # noqa: PTH100


def _stored(answers: str | Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """The settings that were given, and the encoder's that followed from them."""
    if not database_of(Path(answers)).exists():
        return {}, {}
    record, home = Store(Path(answers)).fact("settings", {}), home_of(answers)
    given = record.get("given", {})
    for name, places in record.get("places", {}).items():
        paths = [place_of(place, home) for place in places]
        given[name] = paths if name in ("unlabeled", "answers") else paths[0]
    for name in _FOLDERS:
        if not Path(given.get(name, "")).is_dir():
            del given[name]  # It was another computer's.
    return given, record.get("encoder", {})


def remember(store: Store, typed: Settings, resolved: Settings) -> None:
    """A run from scratch is an experiment on the project, and changes nothing that it has settled."""
    is_transfer = resolved.recipe == "transfer"
    if not is_transfer and store.fact("settings"):
        return
    *earlier, answers = typed.answers
    names = set(REMEMBERED if is_transfer else (*_IMAGES, *_READING)) - {"answers", *WITH_THE_CLASSES}
    given = {name: value for name, value in typed.given().items() if name in names}
    places = {}
    for name, value in (given | {"answers": tuple(earlier)}).items():
        paths = value if isinstance(value, tuple) else [value]
        if name in _PLACES and paths and (name in (*_IMAGES, "cache_dir") or Path(paths[0]).exists()):
            places[name] = [place_record(path, home_of(answers)) for path in paths]
    encoder = {name: value for name, value in resolved.given().items() if name in _SIZES and is_transfer}
    given = {name: value for name, value in given.items() if name not in places}
    if (record := {"given": given, "places": places, "encoder": encoder}) != store.fact("settings"):
        store.set_fact("settings", record)


def _still_there(pools: list[str], answers: str) -> list[str]:
    """A card may have been archived. A path that the user types must exist all the same."""

    def is_there(path: Path) -> bool:
        return any(each.is_file() for each in path.rglob("*")) if path.is_dir() else path.exists()

    there = [pool for pool in pools if is_there(typed_path(pool)) or _is_in_archive(pool)]
    if not there:
        raise ToorError(
            f"The pool of {answers} is gone or empty: {', '.join(pools)}. Put it back, or give the present "
            "pool as --unlabeled. The answers are kept, and go on teaching."
        )
    for pool in pools:
        if pool not in there:
            _LOG.warning("%s is gone or empty, so the pool is without it. Its answers go on teaching.", pool)
    return there


def _is_in_archive(path: str) -> bool:
    return any(above.is_file() for above in Path(path).parents)


def with_remembered(
    typed: Settings, *, parts_in_memory: Collection[str] = (), is_transfer: bool = True
) -> tuple[Settings, Settings]:
    """Fills in what the last of the answers files remembers. What is given wins.

    A command that names all the images again starts from its own flags, but for the encoder and `_FOLDERS`.

    Returns:
        The settings to work with, and those to remember, which still name a pool that is gone for now.
    """
    *earlier, answers = typed.answers
    stored, sizes = _stored(answers)
    for other in earlier[::-1] if not stored else ():
        stored, sizes = _stored(other)
        if stored:
            stored.pop("answers", None)
            break
    named = {*typed.given(), *parts_in_memory}
    restates = "unlabeled" in named and ("labeled" in named or "labeled" not in stored)
    usable = (*_ENCODER, *_FOLDERS) if restates else tuple(stored)
    if not is_transfer:
        usable = tuple(name for name in usable if name in (*_IMAGES, *_READING))
    if typed.backbone not in (None, stored.get("backbone", DINOV2)) or not is_transfer:
        sizes, usable = {}, tuple(name for name in usable if name not in _ENCODER)
    if typed.image_size or typed.input_size or typed.zoom not in (None, sizes.get("zoom", 1)):
        sizes, usable = {}, tuple(name for name in usable if name not in _SIZES)
    defaults = {name: stored[name] for name in usable if name in stored and name not in named}
    lasting = typed.with_defaults(**defaults)
    if not earlier and (below := stored.get("answers")):
        if restates:
            _LOG.warning(
                "The answers in %s no longer count. To keep them, give that as --answers too.",
                ", ".join(below),
            )
        elif missing := [name for name in below if not Path(name).is_file()]:
            raise ToorError(
                f"{answers} builds on the answers in {missing[0]}, which is missing. Put it back. To go on "
                "without it, give --labeled and --unlabeled again."
            )
        else:
            lasting = dataclasses.replace(lasting, answers=(*below, answers))
    settings = lasting.with_defaults(**sizes)
    if "unlabeled" in defaults:
        settings = dataclasses.replace(
            settings, unlabeled=tuple(_still_there(defaults["unlabeled"], answers))
        )
    return settings, lasting


def remembered_settings(answers: Path) -> Settings:
    """Its `answers` are the files before the project's own."""
    return Settings.from_mapping(_stored(answers)[0])


def _same(one: Any, other: Any) -> bool:
    def real(value: Any) -> set[str]:
        return set(map(os.path.realpath, [value] if isinstance(value, str) else value or ()))

    return real(one) == real(other)


def remembers(
    answers: str | Path, settings: Settings, names: tuple[str, ...] = ("labeled", "unlabeled")
) -> bool:
    """Whether that project has the images of `settings`."""
    stored = _stored(answers)[0]
    return bool(stored) and all(_same(stored.get(name), getattr(settings, name)) for name in names)


def answers_file_for(settings: Settings, folder: Path) -> Path:
    """The file in `folder` that is, or would be, the project of these images, and not another's."""
    names = (DEFAULT_ANSWERS if number == 1 else f"answers-{number}.csv" for number in itertools.count(1))
    by = ("labeled",) if settings.labeled else ("labeled", "unlabeled")
    return next(
        path for name in names if not _stored(path := folder / name)[0] or remembers(path, settings, by)
    )
