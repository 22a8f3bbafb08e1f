"""Where the labels of a folder tree are: in a table among its files, or in the names of its folders."""

import collections
import dataclasses
import itertools
import re
from collections.abc import Collection, Sequence
from pathlib import Path

from toor_tf.errors import ToorError
from toor_tf.inputs.files.companions import ANNOTATION_SUFFIXES, TABLE_SUFFIXES, suffix_of
from toor_tf.inputs.files.formats.kinds import IMAGE_SUFFIX
from toor_tf.inputs.files.labels import class_key, clean_label, labels_named
from toor_tf.inputs.files.read_log import ReadLog, some
from toor_tf.inputs.files.read_options import ReadOptions
from toor_tf.inputs.files.split_folders import refuse_splits
from toor_tf.inputs.files.tables.manifest import Manifest, read_manifest
from toor_tf.shell import quoted
from toor_tf.storage.locating import split_box

_MOST_TRIED = 12
_NAMES_IN_A_FLAG = 3
# What tools call the folder of their images. Nobody's class has such a name.
_CONTAINER = re.compile(r"(jpeg)?images?|imgs?|data|media|files|obj_\w+_data|default", re.IGNORECASE)


def _stem(name: str) -> str:
    return name.rpartition("/")[2].rpartition(".")[0]


def labeling_table(
    root: Path, paths: Sequence[str], names: Sequence[str], options: ReadOptions
) -> Path | None:
    """The table that labels the files of `root`, as in a labeling tool's export. None if the folders do.

    Raises:
        ToorError: If files that are not read may hold the labels, or a table and the folders disagree.
    """
    others = [name for name in names if suffix_of(name) in TABLE_SUFFIXES]
    others = [name for name in others if not options.columns.ignores(name.rpartition("/")[2])]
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
    tables, refusals = _tried(root, candidates[:_MOST_TRIED], options)
    if len(classes) > 1 and not is_container:
        for name, table in tables.items():
            _check_agreement(root, name, table, folders)
        if len(per_image) > len(images) / 2:
            options.log.notes.append(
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


def _tried(root: Path, names: list[str], options: ReadOptions) -> tuple[dict[str, Manifest], dict[str, str]]:
    """The files that are manifests with labels, and why each of the other tables is not."""
    tables, refusals = {}, {}
    for name in names:
        try:
            tables[name] = read_manifest(root / name, dataclasses.replace(options, log=ReadLog()))
        except (ToorError, OSError) as error:
            if suffix_of(name) != "txt":  # Most likely a note.
                refusals[name] = str(error)
    return tables, refusals


def _check_agreement(root: Path, name: str, table: Manifest, folders: dict[str, str]) -> None:
    """A table may give the folders other names, but not sort the images otherwise."""
    labels = collections.defaultdict(set)
    for path, label in zip(table.paths, table.labels or (), strict=True):
        if label and (folder := folders.get(split_box(path)[0])):
            labels[folder].add(class_key(label))
    classes = set(map(class_key, folders.values()))
    for folder, inside in labels.items():
        if len(inside) > 1 or inside & classes - {class_key(folder)}:
            raise ToorError(
                f"{root} has folders such as {folder}, but {name} labels the images in that one as "
                f"{some(sorted(inside), 4)}. For those labels, give {quoted(root / name)}. "
                "If the folders are the classes, give "
                f"{quoted('--columns=ignore=' + name.rpartition('/')[2])}."
            )


def class_depth(
    root: Path, folders: Sequence[tuple[str, ...]], options: ReadOptions, without: Collection[Path]
) -> int:
    """How many folders lie around the class folders, as unzipping leaves them or as sites are kept.

    `folders` has those of each image, from `root` inwards.

    Raises:
        ToorError: If the folders of several levels could be the classes, or splits are in their place.
    """
    different = set(folders)
    levels = [
        {clean_label(each[depth]) for each in different if len(each) > depth}
        for depth in range(max(map(len, different), default=0))
    ]
    known = set(map(class_key, options.known_classes))
    for depth, names in enumerate(levels):
        # A pattern that fits every name does not say that a lone folder is a class.
        items = [item for item in options.class_labels if len(names) > 1 or "*" not in item]
        if known.intersection(map(class_key, names)) if known else labels_named(items, names):
            return depth
        if len(lone := {each[: depth + 1] for each in different if len(each) > depth}) == 1:
            refuse_splits(root.joinpath(*lone.pop()), without)
    first = next((depth for depth, names in enumerate(levels) if len(names) > 1), None)
    if known or first is None:
        return 0
    if first and 2 * sum(len(each) > first for each in folders) <= len(folders):
        return first - 1  # A lone class, a few of whose images lie in subfolders.
    inner = [depth for depth in range(first + 1, len(levels)) if _recur(folders, first, depth)]
    if inner:
        readings = (
            quoted(f"--class_labels={','.join(sorted(levels[depth])[:_NAMES_IN_A_FLAG])}")
            for depth in (first, *inner)
        )
        raise ToorError(
            f"{root} has the folders {some(sorted(levels[first]))}, and the same folders come again inside "
            f"several of them: {some(sorted(levels[inner[-1]]))}. Either could be the classes. Name some of "
            f"those that are, with {' or '.join(readings)}."
        )
    return first


def _recur(folders: Sequence[tuple[str, ...]], outer: int, inner: int) -> bool:
    """Whether most images lie in the `inner` folders, and these repeat among the `outer` ones."""
    deep = [each for each in folders if len(each) > inner]
    pairs = {(each[outer], class_key(each[inner])) for each in deep}
    return 2 * len(deep) > len(folders) and 1 < len({name for _, name in pairs}) < len(pairs)
