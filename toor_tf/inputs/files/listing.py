"""Which images a folder, an archive, a manifest or a single file stands for."""

import dataclasses
import itertools
import logging
import os
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import Any

from toor_tf.errors import ToorError
from toor_tf.inputs.files.archives import unpacked
from toor_tf.inputs.files.captures import Capture
from toor_tf.inputs.files.companions import groups_by_name, masks_among, photos_among
from toor_tf.inputs.files.folders import subfolders, walk
from toor_tf.inputs.files.formats.kinds import (
    FORMAT_NAMES,
    IMAGE_SUFFIX,
    read_head,
    starts_like_image,
    unsupported_format,
)
from toor_tf.inputs.files.labeled_folders import class_depth, labeling_table
from toor_tf.inputs.files.labels import classes_of, clean_label
from toor_tf.inputs.files.read_log import ReadLog, some
from toor_tf.inputs.files.read_options import ColumnChoice, Labels, ReadOptions
from toor_tf.inputs.files.split_folders import refuse_splits
from toor_tf.inputs.files.tables.manifest import read_manifest, read_other_columns
from toor_tf.shell import quoted
from toor_tf.storage.locating import typed_path
from toor_tf.storage.spreadsheet import as_written

_LOG = logging.getLogger(__name__)
_LABEL_CURE = "Give a folder with one subfolder per class, or a manifest with the columns path and label."
_FILES_NAMED = 50
_PARTS = ("labeled", "validation", "test", "unlabeled")


@dataclasses.dataclass(frozen=True)
class Listing:
    """Files that should be images. Decoding tells which of them are."""

    paths: list[str]  # Absolute. That of a box ends in a fragment; see `boxes`.
    names: list[str]  # For users: with forward slashes, relative to the folder or the manifest.
    labels: list[str] | None  # An optional label that is left blank is "".
    # What was listed. The cache keeps one entry for it, however its files change.
    source: str = dataclasses.field(default="", compare=False)
    groups: list[str] | None = None  # From a manifest's group column, or the names of augmented copies.
    parts: list[str] | None = None  # From its split column: labeled, validation, test, unlabeled or "".
    skipped: tuple[tuple[str, str], ...] = ()  # The path and the reason, for files known to give no image.
    captures: list[Capture] | None = None  # From a manifest's columns of times and sites.

    def __len__(self) -> int:
        return len(self.paths)

    def where(self, keep: Iterable[object]) -> "Listing":
        """The files for which `keep` is true."""
        marks = list(keep)
        columns: dict[str, Any] = {
            name: list(itertools.compress(values, marks))
            for name, values in vars(self).items()
            if isinstance(values, list)
        }
        return dataclasses.replace(self, **columns)


def list_images(
    source: str | Path,
    *,
    labels: Labels,
    encoding: str | None = None,
    columns: Sequence[str] | str | ColumnChoice | None = None,
    known_classes: Collection[str] | None = None,
    blank_labels: Sequence[str] | None = None,
    class_labels: Sequence[str] | None = None,
    without: Collection[Path] = (),
    cache_dir: str | None = None,
) -> Listing:
    """Lists a folder tree in sorted order, a manifest in its own order, or one image, and logs how.

    Args:
        source: A folder, an archive or a path into one, a manifest, or an image.
        labels: A folder's subfolders are classes if labels are required or partial. Partial ones may be blank
            in some rows of a manifest. A manifest's label column is returned unless labels are ignored.
        encoding: That of a manifest that is not Unicode.
        columns: The items of --columns, each of which must name a column. A caller that lists several
            tables shares one `ColumnChoice` among them, and checks it at the end.
        known_classes: Those of a model, or of --labeled. Labels are spelled as they are, and they tell
            which folders are the classes. Other labels stay.
        blank_labels: Labels that stand for none. Where labels are required, their images are left out.
        class_labels: Labels and folders that are classes as they are written.
        without: Resolved folders and files that are left out of a folder tree.
        cache_dir: Where an archive is unpacked.

    Raises:
        ToorError: If the source lists no images, or their labels could be read in more than one way.
    """
    if not str(source):
        raise ToorError("The path to the images is empty. Give a folder, a manifest or an image.")
    choice = columns if isinstance(columns, ColumnChoice) else ColumnChoice(columns)
    options = ReadOptions(
        labels, encoding, choice, known_classes or (), blank_labels or (), class_labels or ()
    )
    try:
        path = opened(source, cache_dir, encoding, options.log)
        listing = (
            _list_folder(path, options, without) if path.is_dir() else _list_file(path, str(source), options)
        )
    except OSError as error:
        raise ToorError(f"Cannot read {source}: {error.strerror}. Check the path and permissions.") from error
    if choice is not columns:
        choice.check_all_were_met()
    listing = _with_classes(listing, str(source), options)
    if by_name := groups_by_name(listing.paths, listing.names, options.log):
        given = listing.groups or by_name
        listing = dataclasses.replace(listing, groups=[a or b for a, b in zip(given, by_name, strict=True)])
    options.log.tell(str(source), _summary(listing, options))
    return dataclasses.replace(listing, skipped=tuple(options.log.skipped))


def opened(
    source: str | Path, cache_dir: str | None, encoding: str | None, log: ReadLog | None = None
) -> Path:
    """The file or folder that the user means. For an archive, or a path into one, it is in the cache."""
    return unpacked(typed_path(source), cache_dir, encoding, log=log)


def other_columns(
    source: str | Path,
    *,
    encoding: str | None = None,
    columns: Sequence[str] | None = None,
    cache_dir: str | None = None,
) -> dict[str, dict[str, str]]:
    """What else a pool's manifest says, such as the site or the date. It takes what `list_images` takes.

    Returns:
        For each column that gives no path, box or label, the cell of each image by its absolute path.
        Nothing for a folder.
    """
    path = opened(source, cache_dir, encoding)
    if not path.is_file() or _is_image(path):
        return {}
    return read_other_columns(path, ReadOptions("ignored", encoding, ColumnChoice(columns)))


def _with_classes(listing: Listing, shown: str, options: ReadOptions) -> Listing:
    """With each label replaced by the class that it stands for."""
    if not (written := listing.labels):
        return listing
    classes = classes_of(written, shown, options, in_table=not Path(listing.source).is_dir())
    listing = dataclasses.replace(listing, labels=[classes[label] for label in written])
    if options.needs_labels and not any(classes.values()):
        raise ToorError(f"--blank_labels leaves no image of {shown} with a label. Name fewer labels in it.")
    if options.labels == "required" and (
        blanked := [label for label in written if label and not classes[label]]
    ):
        options.log.leave_aside(
            "image(s) whose label stands for none", some(sorted(set(blanked))), len(blanked)
        )
        return listing.where(classes[label] or not label for label in written)
    return listing


def _summary(listing: Listing, options: ReadOptions) -> str:
    if not (listing.labels and options.needs_labels):
        return f"{len(listing):,} image(s)."
    named = [label for label in listing.labels if label]
    share = f", {len(named):,} of them" if len(named) < len(listing) else ""
    kind = "class folder(s)" if Path(listing.source).is_dir() else "class(es)"
    return f"{len(listing):,} image(s){share} in {len(set(named)):,} {kind}."


def _is_image(path: Path) -> bool:
    """By its suffix too, so that a broken image is reported as that and not as a bad manifest."""
    return starts_like_image(path) or bool(IMAGE_SUFFIX.fullmatch(path.suffix))


def _list_file(path: Path, shown: str, options: ReadOptions) -> Listing:
    if not path.is_file():
        problem = "is not a regular file" if path.exists() else "does not exist"
        raise ToorError(f"{shown} {problem}. Give a folder, a manifest or an image.")
    absolute = str(path.parent.resolve() / path.name)
    if not _is_image(path):
        return _only_photos(Listing(source=absolute, **read_manifest(path, options)._asdict()), options.log)
    if options.needs_labels:
        raise ToorError(f"{shown} is a single image, which has no label. {_LABEL_CURE}")
    return _only_photos(Listing([absolute], [path.name], None, absolute), options.log)


def _list_folder(path: Path, options: ReadOptions, without: Collection[Path]) -> Listing:
    if options.needs_labels:
        refuse_splits(path, without)
    root, log = path.resolve(), options.log
    names = list(walk(root, without, log))
    if masks := masks_among(names, options.needs_labels, log):
        names = [name for name in names if name not in masks]
    if not names:
        raise _no_images(str(root))
    prefix = str(root).rstrip(os.sep) + os.sep
    tree = Listing([prefix + name.replace("/", os.sep) for name in names], names, None, str(root))
    if not options.needs_labels:
        return _only_photos(tree, log)
    if table := labeling_table(root, tree.paths, names, options):
        log.notes.append(f"The labels are those of {table.relative_to(root)}, which lies inside.")
        listing = _list_file(table, str(table), options)
        listed = {path.partition("#xywh=")[0] for path in listing.paths}
        for name in itertools.compress(names, (path not in listed for path in tree.paths)):
            if IMAGE_SUFFIX.search(name):
                log.leave_aside("image file(s) that it does not list", f"such as {name}")
        return listing
    return _in_classes(root, _only_photos(tree, log), options, without)


def _no_images(source: str) -> ToorError:
    return ToorError(f"{source} holds no images. Give a folder with {FORMAT_NAMES} files in or below it.")


def _only_photos(listing: Listing, log: ReadLog) -> Listing:
    marks = photos_among(listing.paths, listing.names, log)
    if any(marks):
        return listing if all(marks) else listing.where(marks)
    for path, reason in log.skipped[-1:]:
        raise ToorError(f"{listing.source} holds no image that can be read: {Path(path).name} is {reason}.")
    raise _no_images(listing.source)


def _in_classes(root: Path, tree: Listing, options: ReadOptions, without: Collection[Path]) -> Listing:
    """The files in the class folders, each with its folder's name as its label."""
    folders = [tuple(name.split("/")[:-1]) for name in tree.names]
    # A class whose images are all broken stays, so that it is missed aloud.
    images = [
        bool(IMAGE_SUFFIX.search(name)) or starts_like_image(path)
        for path, name in zip(tree.paths, tree.names, strict=True)
    ]
    depth = class_depth(root, list(itertools.compress(folders, images)), options, without)
    homes = [each[: depth + 1] if len(each) > depth else () for each in folders]
    classes = set(itertools.compress(homes, images)) - {()}
    outside = [
        (name, is_image) for name, home, is_image in zip(tree.names, homes, images, strict=True) if not home
    ]
    loose = [name for name, is_image in outside if is_image]
    if not any(map(starts_like_image, itertools.compress(tree.paths, homes))):
        raise ToorError(_why_no_classes(root, tree, loose))

    parents, log = sorted({"/".join(home[:-1]) for home in classes}), options.log
    if depth and len(parents) == 1:
        log.notes.append(
            f"It holds only {parents[0]}, so the folders inside that are the classes. If it is one class, "
            f"give {quoted('--class_labels=' + parents[0].rpartition('/')[2])}."
        )
    elif depth:
        log.notes.append(f"The folders inside {some(parents)} are the classes.")
    if others := [name for name, is_image in outside if not is_image]:
        log.leave_aside("file(s) beside the class folders", some(others, 3), len(others))
    if loose:
        log.warnings.append(
            f"Left out {len(loose):,} image(s) that lie outside the class folders, such as {loose[0]}. "
            "Move each into its class's folder."
        )
    beside = {folder for parent in parents for folder in subfolders(root / parent, without)}
    if empty := sorted(beside - {home[-1] for home in classes}):
        log.warnings.append(f"These folders hold no image, so they are no classes: {', '.join(empty)}.")
    # A name that is not valid text could not be stored with the model.
    labels = [as_written(clean_label(home[-1])) for home in homes if home in classes]
    return dataclasses.replace(tree.where(home in classes for home in homes), labels=labels)


def _why_no_classes(root: Path, tree: Listing, loose: list[str]) -> str:
    if loose:
        return f"{root} has images but no class folders with any. {_LABEL_CURE}"
    for path, name in zip(tree.paths[:_FILES_NAMED], tree.names, strict=False):
        if what := unsupported_format(read_head(path), path):
            return f"{root} holds no image that can be read: {name} is {what}."
    return f"{root} holds no {FORMAT_NAMES} image. Convert images of other formats to PNG. {_LABEL_CURE}"


def _is_split(listing: Listing) -> bool:
    """A manifest whose rows all say the same is one part already, to be used as the user says."""
    return len(set(listing.parts or ())) > 1


def sorted_into_parts(listing: Listing) -> dict[str, Listing]:
    """The rows of each part that has any. Those that name none are for training."""
    if not _is_split(listing):
        return {"labeled": listing}
    marks = [part or "labeled" for part in listing.parts or ()]
    parts = {part: listing.where(mark == part for mark in marks) for part in _PARTS if part in marks}
    if "labeled" not in parts or not any(parts["labeled"].labels or ()):
        raise ToorError(f"{listing.source} has no labeled row whose split is train. Mark some as that.")
    counts = ", ".join(f"{len(rows):,} {part}" for part, rows in parts.items())
    _LOG.info("%s: its split column sorts the rows into %s.", listing.source, counts)
    return parts


def rows_for(listing: Listing, part: str) -> Listing:
    """The rows marked as `part`. Failing those, the other held-out ones, or for a pool all but these."""
    if not _is_split(listing):
        return listing
    marks = listing.parts or []
    others = ("labeled", "") if part == "unlabeled" else ("validation", "test")
    wanted = {part} & set(marks) or set(others) & set(marks) or set(marks)
    rows = listing.where(mark in wanted for mark in marks)
    _LOG.info(
        "%s: by its split column, using the %d row(s) of %d that are %s.",
        *(listing.source, len(rows), len(listing), " or ".join(sorted(mark or "blank" for mark in wanted))),
    )
    return rows
