"""Decides whether the labels of a folder are its subfolders' names, or lie in a table among its files."""

import collections
import itertools
import re
from collections.abc import Sequence
from pathlib import Path

from toor_tf.errors import ToorError
from toor_tf.inputs.files.account import some
from toor_tf.inputs.files.companions import ANNOTATION_SUFFIXES, TABLE_SUFFIXES, suffix_of
from toor_tf.inputs.files.formats.signatures import IMAGE_SUFFIX
from toor_tf.inputs.files.labels import clean_label
from toor_tf.inputs.files.request import Request
from toor_tf.inputs.files.tables.manifest import Columns, read_manifest
from toor_tf.shell import quoted
from toor_tf.storage.locating import split_box

_MOST_TRIED = 12
# What tools call the folder of their images. Nobody's class has such a name.
_CONTAINER = re.compile(r"(jpeg)?images?|imgs?|data|media|files|obj_\w+_data|default", re.IGNORECASE)


def _stem(name: str) -> str:
    return name.rpartition("/")[2].rpartition(".")[0]


def labeling_table(root: Path, paths: Sequence[str], names: Sequence[str], request: Request) -> Path | None:
    """The table that labels the files of `root`, as in a labeling tool's export. None if the folders do.

    Raises:
        ToorError: If files that are not read may hold the labels, or a table and the folders disagree.
    """
    others = [name for name in names if suffix_of(name) in TABLE_SUFFIXES]
    others = [name for name in others if not request.choice.ignores(name.rpartition("/")[2])]
    if not others:
        return None
    images = {path: name for path, name in zip(paths, names, strict=True) if IMAGE_SUFFIX.search(name)}
    # The folders that would be the classes are those inside any that wrap all images.
    levels = zip(*{tuple(name.split("/")[:-1]) for name in images.values()}, strict=False)
    depth = len(list(itertools.takewhile(lambda level: len(set(level)) == 1, levels)))
    folders = {path: "".join(name.split("/")[:-1][depth : depth + 1]) for path, name in images.items()}
    classes = set(folders.values()) - {""}
    steps = {step for name in images.values() for step in name.split("/")[:-1][: depth + 1]}
    is_container = any(map(_CONTAINER.fullmatch, steps if len(classes) < 2 else classes))

    stems = set(map(_stem, images.values()))
    per_image = [name for name in others if suffix_of(name) in ANNOTATION_SUFFIXES and _stem(name) in stems]
    candidates = sorted(
        (name for name in set(others) - set(per_image) if name.count("/") <= depth + 1),
        key=lambda name: (suffix_of(name) == "txt", name.count("/"), name),
    )
    tables, refusals = _tried(root, candidates[:_MOST_TRIED], request)
    if len(classes) > 1 and not is_container:
        for name, table in tables.items():
            _check_agreement(root, name, table, folders)
        if len(per_image) > len(images) / 2:
            request.account.warnings.append(
                f"The files such as {per_image[0]} may hold labels or boxes, and are not read. Each whole "
                "image has the class of its folder."
            )
        return None
    if len({(*table.paths, *(table.labels or ())) for table in tables.values()}) > 1:
        raise ToorError(
            f"{root} holds several tables that label its images: {some(list(tables))}. "
            f"Give the one that is meant, as in {quoted(root / next(iter(tables)))}."
        )
    if tables:
        return root / next(iter(tables))
    if len(per_image) > len(images) / 2:
        raise ToorError(
            f"{root} has a file of annotations for each image, such as {per_image[0]}, as YOLO, Pascal VOC "
            "and LabelMe write them. These are not read. Export the labels as COCO or as a CSV file. If the "
            f"folder's name is the class, give {quoted(f'--columns=ignore=*.{suffix_of(per_image[0])}')}."
        )
    if refusals and (is_container or not steps):
        name, cause = next(iter(refusals.items()))
        raise ToorError(
            f"{root} has no class folders, and the labels of {name} in it cannot be read. {cause}"
        )
    return None


def _tried(root: Path, names: list[str], request: Request) -> tuple[dict[str, Columns], dict[str, str]]:
    """The files that are manifests with labels, and why each of the other tables is not."""
    tables, refusals = {}, {}
    for name in names:
        try:
            tables[name] = read_manifest(root / name, request.afresh())
        except (ToorError, OSError) as error:
            if suffix_of(name) != "txt":  # Most likely a note.
                refusals[name] = str(error)
    return tables, refusals


def _check_agreement(root: Path, name: str, table: Columns, folders: dict[str, str]) -> None:
    """A table may well rename the classes or correct a few, but folders that mix its classes are none."""
    labels = collections.defaultdict(set)
    for path, label in zip(table.paths, table.labels or (), strict=True):
        if label and (folder := folders.get(split_box(path)[0])):
            labels[clean_label(folder)].add(label)
    mixed = [folder for folder, inside in labels.items() if len(inside) > 1]
    if mixed and not any(folder in inside for folder, inside in labels.items()):
        raise ToorError(
            f"{root} has folders such as {mixed[0]}, but {name} labels the images in that one as "
            f"{some(sorted(labels[mixed[0]]), 4)}. For those labels, give {quoted(root / name)}. "
            f"If the folders are the classes, give {quoted('--columns=ignore=' + name.rpartition('/')[2])}."
        )
