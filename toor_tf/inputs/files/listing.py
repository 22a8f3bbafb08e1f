"""Which images a folder, an archive, a manifest or a single file stands for."""

import dataclasses
import itertools
import os
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import Any

from toor_tf.errors import ToorError
from toor_tf.inputs.files.account import some
from toor_tf.inputs.files.archives.unpacking import unpacked
from toor_tf.inputs.files.augmented_names import groups_by_name
from toor_tf.inputs.files.column_choice import ColumnChoice
from toor_tf.inputs.files.companions import photos_among
from toor_tf.inputs.files.folder_tables import labeling_table
from toor_tf.inputs.files.folders import subfolders, walk
from toor_tf.inputs.files.formats.signatures import (
    FORMAT_NAMES,
    IMAGE_SUFFIX,
    read_head,
    starts_like_image,
    unsupported_format,
)
from toor_tf.inputs.files.labels import clean_label
from toor_tf.inputs.files.request import Labels, Request
from toor_tf.inputs.files.split_folders import refuse_splits
from toor_tf.inputs.files.tables.manifest import read_manifest, read_other_columns
from toor_tf.storage.locating import typed_path

_LABEL_CURE = "Give a folder with one subfolder per class, or a manifest with the columns path and label."
_FILES_NAMED = 50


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
    request: Request | None = dataclasses.field(default=None, compare=False, repr=False)  # How it was listed.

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
    without: Collection[Path] = (),
    cache_dir: str | None = None,
    **_: object,
) -> Listing:
    """Lists a folder tree in sorted order, a manifest in its own order, or one image, and logs how.

    Args:
        source: A folder, an archive or a path into one, a manifest, or an image.
        labels: A folder's subfolders are classes if labels are required or partial. Partial ones may be blank
            in some rows of a manifest. A manifest's label column is returned unless labels are ignored.
        encoding: That of a manifest that is neither marked nor UTF-8.
        columns: The items of --columns, each of which must name a column. A caller that lists several
            tables shares one `ColumnChoice` among them, and checks it at the end.
        without: Resolved folders and files that are left out of a folder tree.
        cache_dir: Where an archive is unpacked.

    Raises:
        ToorError: If the source lists no images, or something that is not read may change their labels.
    """
    if not str(source):
        raise ToorError("The path to the images is empty. Give a folder, a manifest or an image.")
    choice = columns if isinstance(columns, ColumnChoice) else ColumnChoice(columns)
    request = Request(labels, None, encoding, choice)
    try:
        path = unpacked(typed_path(source), cache_dir, encoding, account=request.account)
        listing = list_as_requested(path, str(source), request, without)
    except OSError as error:
        raise ToorError(f"Cannot read {source}: {error.strerror}. Check the path and permissions.") from error
    if choice is not columns:
        choice.check_all_were_met()
    return listing


def list_as_requested(path: Path, shown: str, request: Request, without: Collection[Path]) -> Listing:
    """As `list_images`, for a path that is no archive. Messages call it `shown`."""
    account = request.account
    listing = _list_folder(path, request, without) if path.is_dir() else _list_file(path, shown, request)
    if by_name := groups_by_name(listing.paths, listing.names, account):
        given = listing.groups or by_name
        listing = dataclasses.replace(listing, groups=[a or b for a, b in zip(given, by_name, strict=True)])
    summary = f"{len(listing):,} image(s)"
    if listing.labels and request.needs_labels:
        named = [label for label in listing.labels if label]
        share = f", {len(named):,} of them" if len(named) < len(listing) else ""
        kind = "class folder(s)" if Path(listing.source).is_dir() else "class(es)"
        summary += f"{share} in {len(set(named)):,} {kind}"
    account.tell(shown, f"{summary}.")
    return dataclasses.replace(listing, skipped=tuple(account.skipped), request=request)


def other_columns(
    source: str | Path,
    *,
    encoding: str | None = None,
    columns: Sequence[str] | None = None,
    cache_dir: str | None = None,
    **_: object,
) -> dict[str, dict[str, str]]:
    """What else a pool's manifest says, such as the site or the date. It takes what `list_images` takes.

    Returns:
        For each column that gives no path, box or label, the cell of each image by its absolute path.
        Nothing for a folder.
    """
    path = unpacked(typed_path(source), cache_dir, encoding)
    if not path.is_file() or _is_image(path):
        return {}
    return read_other_columns(path, Request("optional", None, encoding, ColumnChoice(columns)))


def _is_image(path: Path) -> bool:
    """By its suffix too, so that a broken image is reported as that and not as a bad manifest."""
    return starts_like_image(path) or bool(IMAGE_SUFFIX.fullmatch(path.suffix))


def _list_file(path: Path, shown: str, request: Request) -> Listing:
    if not path.is_file():
        problem = "is not a regular file" if path.exists() else "does not exist"
        raise ToorError(f"{shown} {problem}. Give a folder, a manifest or an image.")
    absolute = str(path.parent.resolve() / path.name)
    if not _is_image(path):
        return _only_photos(Listing(source=absolute, **read_manifest(path, request)._asdict()), request)
    if request.needs_labels:
        raise ToorError(f"{shown} is a single image, which has no label. {_LABEL_CURE}")
    return _only_photos(Listing([absolute], [path.name], None, absolute), request)


def _list_folder(path: Path, request: Request, without: Collection[Path]) -> Listing:
    if request.needs_labels:
        refuse_splits(path, without)
    root = path.resolve()
    names = list(walk(root, without, request.account, skips_bins=True))
    if not names:
        raise _no_images(str(root))
    prefix = str(root).rstrip(os.sep) + os.sep
    tree = Listing([prefix + name.replace("/", os.sep) for name in names], names, None, str(root))
    if not request.needs_labels:
        return _only_photos(tree, request)
    if table := labeling_table(root, tree.paths, names, request):
        request.account.notes.append(f"The labels are those of {table.relative_to(root)}, which lies inside.")
        listing = _list_file(table, str(table), request)
        listed = {path.partition("#xywh=")[0] for path in listing.paths}
        for name in itertools.compress(names, (path not in listed for path in tree.paths)):
            if IMAGE_SUFFIX.search(name):
                request.account.leave_aside("image file(s) that it does not list", f"such as {name}")
        return listing
    return _in_classes(root, _only_photos(tree, request), request, without)


def _no_images(source: str) -> ToorError:
    return ToorError(f"{source} holds no images. Give a folder with {FORMAT_NAMES} files in or below it.")


def _only_photos(listing: Listing, request: Request) -> Listing:
    marks = photos_among(listing.paths, listing.names, request.account)
    if any(marks):
        return listing if all(marks) else listing.where(marks)
    for path, reason in request.account.skipped[-1:]:
        raise ToorError(f"{listing.source} holds no image that can be read: {Path(path).name} is {reason}.")
    raise _no_images(listing.source)


def _in_classes(root: Path, tree: Listing, request: Request, without: Collection[Path]) -> Listing:
    """The files in the first-level folders, each with its folder's name as its label."""
    labels: list[str | None] = []
    loose: list[str] = []
    filled = set()
    for folder, group in itertools.groupby(
        zip(tree.paths, tree.names, strict=True), lambda file: file[1][: file[1].find("/") + 1]
    ):
        files = list(group)
        images = (name for path, name in files if starts_like_image(path))
        if not folder:
            loose += (found := list(images))
            if others := sorted({name for _, name in files} - set(found)):
                request.account.leave_aside("file(s) beside the class folders", some(others, 3), len(others))
        elif any(images):
            filled.add(folder)
        # A class whose images are all broken stays, so that it is missed aloud.
        is_class = folder in filled or any(IMAGE_SUFFIX.search(name) for _, name in files)
        label = clean_label(folder[:-1])
        # A name that is not valid text could not be stored with the model.
        labels += [label.encode("utf-8", "backslashreplace").decode() if folder and is_class else None] * len(
            files
        )

    if not filled:
        raise ToorError(_why_no_classes(root, tree, loose))
    warnings = request.account.warnings
    if loose:
        warnings.append(
            f"Left out {len(loose):,} image(s) that lie in the folder itself, such as {loose[0]}. "
            "Move each into its class's folder."
        )
    if empty := [folder for folder in subfolders(root, without) if f"{folder}/" not in filled]:
        warnings.append(f"These folders hold no image, so they are no classes: {', '.join(empty)}.")
    kept = tree.where(label is not None for label in labels)
    return dataclasses.replace(kept, labels=[label for label in labels if label is not None])


def _why_no_classes(root: Path, tree: Listing, loose: list[str]) -> str:
    if loose:
        return f"{root} has images but no class folders with any. {_LABEL_CURE}"
    for path, name in zip(tree.paths[:_FILES_NAMED], tree.names, strict=False):
        if what := unsupported_format(read_head(path), path):
            return f"{root} holds no image that can be read: {name} is {what}."
    return f"{root} holds no {FORMAT_NAMES} image. Convert images of other formats to PNG. {_LABEL_CURE}"
