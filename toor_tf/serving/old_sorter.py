"""Puts classified images into a folder for each answer, as copies or as links."""

import contextlib
import os
import re
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path, PurePath

from PIL import Image

from toor_tf.errors import ToorError
from toor_tf.inputs.files.decoding import open_picture, predicting_pixels
from toor_tf.inputs.files.formats.unreadable import UnreadableImage, file_status
from toor_tf.inputs.files.listing import Listing
from toor_tf.inputs.files.streaming import Skipped
from toor_tf.inputs.files.vanishing import InputWatch
from toor_tf.inputs.images.decoding_rules import NEWEST_RULES
from toor_tf.serving.old_sorted_folder import SortedFolder
from toor_tf.serving.sorted_names import Sidecars, folder_names, portable, shortened
from toor_tf.storage.locating import expand_home, split_box, typed_path


def _is_within(path: Path, folder: Path) -> bool:
    """Asks the disk, so that neither links nor case mislead."""
    real = path.resolve()
    return folder.is_dir() and any(
        above.exists() and above.samefile(folder) for above in (real, *real.parents)
    )


def checked_folder(sort_into: str, images: str) -> Path:
    """The folder that --sort_into names. It is not made yet."""
    if not sort_into:
        raise ToorError("--sort_into is empty. Give a folder.")
    folder = expand_home(sort_into).resolve()
    existing = next(path for path in (folder, *folder.parents) if path.exists())
    if not existing.is_dir():
        raise ToorError(f"--sort_into={sort_into} cannot be a folder, as {existing} is a file. Give another.")
    if images and _is_within(folder, typed_path(images)):
        raise ToorError(
            f"--sort_into={sort_into} is inside --images, so the next run would classify the copies too. "
            "Give a folder outside it."
        )
    return folder


def _shared_root(listing: Listing) -> str | None:
    """The folder that holds all listed files, if their names do not say where each lies below the input."""
    if not any(PurePath(name).anchor or ".." in PurePath(name).parts for name in listing.names):
        return None
    try:
        return os.path.commonpath({path.rpartition(os.sep)[0] or os.sep for path in listing.paths})
    except ValueError:  # They lie on several drives.
        return ""


class Sorter:
    """Sorts the files of a listing. It moves, deletes and overwrites nothing, and needs no TensorFlow.

    Args:
        folder: Gets a sub-folder for each answer that occurs.
        answers: All answers that may occur.
        listing: The files.
        link: Makes links in place of copies. Editing a link then changes the original.
        keep_folders: Repeats the input's sub-folders within each answer's folder.

    Attributes:
        copied: How many images this sorter has copied or linked.
        already_there: How many it found in their folder, from an earlier or a simultaneous sort.
        skipped: The files that were gone or unreadable when their turn came.

    Raises:
        ToorError: If an answer's folder is no plain folder, or holds files of the listing.
    """

    def __init__(
        self,
        folder: Path,
        answers: Sequence[str],
        listing: Listing,
        *,
        link: bool = False,
        keep_folders: bool = False,
    ) -> None:
        self._targets = {answer: folder / name for answer, name in folder_names(answers).items()}
        _check_targets(folder, self._targets.values(), listing)
        self._sources = dict(zip(listing.names, listing.paths, strict=True))
        self._link, self._keep_folders = link, keep_folders
        self._root = _shared_root(listing) if keep_folders else None
        self._watch, self._sidecars = InputWatch(listing), Sidecars()
        self._folders: dict[Path, SortedFolder] = {}
        self._placed: dict[str, str | None] = {}
        self.copied = self.already_there = 0
        self.skipped: list[Skipped] = []

    def add(self, image: str, answer: str) -> str | None:
        """Sorts the image of this name in the listing. One that a manifest repeats is sorted once.

        Returns:
            The path of its copy, or None if it was skipped.

        Raises:
            InputVanished: If the image is gone together with its folder.
            OSError: If the copy can't be written.
        """
        if image not in self._placed:
            try:
                self._placed[image] = str(self._place(image, answer))
            except UnreadableImage as error:
                self._placed[image] = None
                self.skipped.append(Skipped(self._sources[image], error.reason))
                self._watch.check([self._sources[image]])
        return self._placed[image]

    def _sub_folders(self, image: str) -> list[str]:
        if not self._keep_folders:
            return []
        below = image if self._root is None else self._sources[image].removeprefix(self._root).lstrip(os.sep)
        return [portable(shortened(part)) for part in PurePath(below).parent.parts]

    def _place(self, image: str, answer: str) -> Path:
        scene, box = split_box(self._sources[image])
        file_status(scene)
        target = self._targets[answer].joinpath(*self._sub_folders(image))
        if target not in self._folders:
            self._folders[target] = SortedFolder(target)
        sidecars = [] if box else [Path(each.path) for each in self._sidecars.of(scene)]
        try:
            with _as_file(self._sources[image]) as file:
                copy, is_new = self._folders[target].add(file, sidecars, link=self._link and not box)
        except OSError:
            file_status(scene)  # If the fault is the source's, this raises the error that skips it.
            raise
        self.copied += is_new
        self.already_there += not is_new
        return copy


@contextlib.contextmanager
def _as_file(source: str) -> Iterator[Path]:
    """The image's own file or, for a box, a PNG file of it that is named after the scene and the box."""
    scene, box = split_box(source)
    if not box:
        yield Path(source)
        return
    with open_picture(source) as picture:
        pixels = predicting_pixels(picture, NEWEST_RULES).pixels
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "_".join([shortened(Path(scene).stem), *re.findall(r"[\d.]+", box)]) + ".png")
        Image.fromarray(pixels).save(file)
        yield file


def _check_targets(folder: Path, targets: Iterable[Path], listing: Listing) -> None:
    root = Path(listing.source)
    # Links in a tree may lead anywhere, so its folders are looked at one by one.
    parents = {path.rpartition(os.sep)[0] for path in listing.paths} if root.is_dir() else set()
    read = {above for parent in parents for above in (Path(parent).resolve() / "_").parents}
    for target in targets:
        if target.is_symlink() or (target.exists() and not target.is_dir()):
            raise ToorError(f"{target} is a link or a file, not a folder. Give another --sort_into.")
        if target.resolve() in read or _is_within(target, root):
            raise ToorError(
                f"--sort_into={folder} would put copies in {target}, which holds files of --images. "
                "Give another folder."
            )
