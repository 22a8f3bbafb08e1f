"""Which images a folder, a manifest or a single file stands for."""

import dataclasses
import itertools
import logging
import os
from pathlib import Path
from typing import Literal

from toor_tf.errors import ToorError
from toor_tf.files.columns import IMAGE_SUFFIX
from toor_tf.files.decoding import FORMAT_NAMES, starts_like_image
from toor_tf.files.folders import subfolders, walk
from toor_tf.files.locating import typed_path
from toor_tf.files.manifest import read_manifest
from toor_tf.files.text_encodings import tidy

_LOG = logging.getLogger(__name__)
_LABEL_CURE = "Give a folder with one subfolder per class, or a manifest with the columns path and label."


@dataclasses.dataclass(frozen=True)
class Listing:
    """Files that should be images. Decoding tells which of them are."""

    paths: list[str]  # Absolute.
    names: list[str]  # For users: with forward slashes, relative to the folder or the manifest.
    labels: list[str] | None  # An optional label that is left blank is "".
    # What was listed. The cache keeps one entry for it, however its files change.
    source: str = dataclasses.field(default="", compare=False)

    def __len__(self) -> int:
        return len(self.paths)


def list_images(
    source: str | Path, *, labels: Literal["required", "optional", "ignored"], encoding: str | None = None
) -> Listing:
    """Lists a folder tree in sorted order, a manifest in its own order, or one image.

    A folder's subfolders are classes only if labels are required. A manifest's label column is returned
    unless labels are ignored. `encoding` is that of a manifest that is neither marked nor UTF-8.
    """
    if not str(source):
        raise ToorError("The path to the images is empty. Give a folder, a manifest or an image.")
    path = typed_path(source)
    try:
        if path.is_dir():
            return _list_classes(path.resolve()) if labels == "required" else _list_tree(path.resolve())
        if not path.is_file():
            problem = "is not a regular file" if path.exists() else "does not exist"
            raise ToorError(f"{source} {problem}. Give a folder, a manifest or an image.")
        absolute = str(path.parent.resolve() / path.name)
        # By its suffix too, so that a broken image is reported as that and not as a bad manifest.
        if starts_like_image(path) or IMAGE_SUFFIX.fullmatch(path.suffix):
            if labels == "required":
                raise ToorError(f"{source} is a single image, which has no label. {_LABEL_CURE}")
            return Listing([absolute], [path.name], None, absolute)
        columns = read_manifest(
            path, want_labels=labels != "ignored", need_labels=labels == "required", encoding=encoding
        )
    except OSError as error:
        raise ToorError(f"Cannot read {source}: {error.strerror}. Check the path and permissions.") from error
    return Listing(*columns, absolute)


def _list_tree(root: Path) -> Listing:
    names = list(walk(root))
    if not names:
        raise ToorError(f"{root} holds no images. Give a folder with {FORMAT_NAMES} files in or below it.")
    prefix = str(root).rstrip(os.sep) + os.sep
    return Listing([prefix + name.replace("/", os.sep) for name in names], names, None, str(root))


def _list_classes(root: Path) -> Listing:
    tree = _list_tree(root)
    paths, names, labels, loose = [], [], [], []
    filled = set()
    for folder, group in itertools.groupby(
        zip(tree.paths, tree.names, strict=True), lambda file: file[1][: file[1].find("/") + 1]
    ):
        # A name that is not valid text could not be stored with the model.
        label = tidy(folder[:-1]).encode("utf-8", "backslashreplace").decode()
        for path, name in group:
            if not folder:
                if starts_like_image(path):
                    loose.append(name)
                continue
            if folder not in filled and starts_like_image(path):
                filled.add(folder)
            paths.append(path)
            names.append(name)
            labels.append(label)

    if not filled:
        problem = "has images but no class folders with any" if loose else f"holds no {FORMAT_NAMES} image"
        raise ToorError(f"{root} {problem}. {_LABEL_CURE}")
    if loose:
        _LOG.warning(
            "Left out %d image(s) that lie in %s itself, such as %s. Move each into its class's folder.",
            *(len(loose), root, loose[0]),
        )
    if empty := [folder for folder in subfolders(root) if f"{folder}/" not in filled]:
        _LOG.warning("These folders of %s hold no image, so they are no classes: %s.", root, ", ".join(empty))
    return Listing(paths, names, labels, tree.source)
