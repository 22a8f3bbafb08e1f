"""Tells which file of a sorted folder stands for which of the photos to be sorted."""

import collections
import contextlib
import dataclasses
import hashlib
import io
import os
import posixpath
import re
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from pathlib import Path

from PIL import Image, ImageSequence

from toor_tf.inputs.files.decoding import open_picture, predicting_pixels
from toor_tf.inputs.files.formats.unreadable import UnreadableImage, file_status
from toor_tf.inputs.images.decoding_rules import DecodingRules
from toor_tf.progress import Progress
from toor_tf.serving.sorted_folder import (
    Entry,
    SortedFolder,
    State,
    is_same_file,
    key_of,
    link_target,
    stamp_of,
)
from toor_tf.serving.sorted_names import Sidecar, caseless, family, file_name, shortened, split_suffix
from toor_tf.storage.locating import split_box


@dataclasses.dataclass
class Photo:
    """An image of the listing: a file, or a box in one."""

    source: str
    stamp: str
    content: int
    answer: str
    sub_folders: str  # Below its answer's folder: empty, or as in "/east/day 1".
    sidecars: Sequence[Sidecar]
    entry: Entry | None = None


def copy_name(source: str) -> str:
    """A box becomes a PNG file that is named after the scene and the box."""
    scene, box = split_box(source)
    name = _base_name(scene)
    if box:
        name = "_".join([shortened(split_suffix(name)[0]), *re.findall(r"[\d.]+", box)]) + ".png"
    return file_name(name)


def box_as_png(source: str) -> bytes:
    with open_picture(source) as picture:
        pixels = predicting_pixels(picture, DecodingRules()).pixels
    file = io.BytesIO()
    Image.fromarray(pixels).save(file, "PNG")
    return file.getvalue()


def sidecar_name(sidecar: Entry, photo: Entry, photo_name: str) -> str:
    """IMG.JPG.xmp follows its photo to IMG (2).JPG.xmp."""
    return sidecar.name if photo_name == photo.name else split_suffix(photo_name)[0] + sidecar.tail


def has_original(entry: Entry) -> bool:
    """Whether the original still lies where it was last seen, with the same content."""
    try:
        stamp = stamp_of(file_status(split_box(entry.source)[0]))
    except UnreadableImage:
        return False
    if stamp != entry.source_stamp and key_of(entry.source) != entry.content:
        return False
    entry.source_stamp = stamp
    return True


def _base_name(path: str) -> str:
    return path.replace("\\", "/").rpartition("/")[2]  # The record may come from another system.


def _pixel_key(source: str, *, preview: bool = False) -> int:
    """Equal for files that differ in their metadata alone, and 0 for one that Pillow can't read.

    A `preview` is quicker, and may be equal for images that are only very much alike.
    """
    digest = hashlib.sha256()
    try:
        with Image.open(io.BytesIO(box_as_png(source)) if split_box(source)[1] else source) as image:
            if preview:
                image.draft(None, (1, 1))
            for frame in ImageSequence.Iterator(image):
                digest.update(repr((frame.size, frame.mode, frame.getpalette())).encode() + frame.tobytes())
    except Exception:  # A decoder may raise nearly anything.
        return 0
    return int.from_bytes(digest.digest()[:8], "little")


def _have_equal_pixels(one: str, other: str) -> bool:
    return 0 != _pixel_key(one) == _pixel_key(other)


def _pair(
    photos: Iterable[Photo], entries: Iterable[Entry], key: Callable[[Photo | Entry], Hashable]
) -> list[Entry]:
    """Gives each photo that has no entry the first one with its key. Returns the entries that are left."""
    waiting = collections.defaultdict(list)
    for entry in entries:
        waiting[key(entry)].append(entry)
    for photo in photos:
        if waiting and not photo.entry and (equal := waiting.get(key(photo))):
            photo.entry = equal.pop(0)
    return [entry for equal in waiting.values() for entry in equal]


def match(folder: SortedFolder, photos: Sequence[Photo], not_asked: Collection[str]) -> list[Entry]:
    """Sets the entry of each photo that the folder already holds, wherever its original has moved since.

    Args:
        folder: The sorted folder.
        photos: Those to be sorted.
        not_asked: The paths of listed images that are to be left as they are, as those of another shard.

    Returns:
        The entries that stand for none of the photos, and whose originals are gone or are among them.
    """
    entries = [
        entry
        for entry in folder.entries.values()
        if not entry.photo and entry.state != State.EDITED and entry.source not in not_asked
    ]
    entries.sort(key=lambda entry: (not entry.path, entry.state != State.UNTOUCHED))
    entries = _pair(photos, entries, lambda each: (each.content, each.source))
    entries = _pair(photos, entries, lambda each: (each.content, _base_name(each.source)))
    # A copy of an original that still lies elsewhere is another batch's.
    listed = {photo.source for photo in photos}
    entries = [entry for entry in entries if entry.source in listed or not has_original(entry)]
    return _pair_by_pixels(folder, photos, _pair(photos, entries, lambda each: each.content))


def _pair_by_pixels(folder: SortedFolder, photos: Sequence[Photo], entries: list[Entry]) -> list[Entry]:
    """Finds the copies of photos whose metadata has been edited."""
    new = [photo for photo in photos if not photo.entry]
    copies = [entry for entry in entries if entry.path and not entry.link]
    if not (new and copies):
        return entries
    alike = collections.defaultdict(list)
    with Progress(len(copies) + len(new), "Sorting (comparing with earlier copies)", "images") as progress:
        for entry in copies:
            if entry.preview is None:
                entry.preview = _pixel_key(folder.at(entry.path), preview=True)
            alike[entry.preview].append(entry)
            progress.advance()
        for photo in new:
            candidates = alike[_pixel_key(photo.source, preview=True)]
            for entry in sorted(candidates, key=lambda entry: entry.source != photo.source):
                if entry.preview and _have_equal_pixels(photo.source, folder.at(entry.path)):
                    photo.entry = entry
                    candidates.remove(entry)
                    break
            progress.advance()
    paired = {photo.entry.id for photo in new if photo.entry}
    return [entry for entry in entries if entry.id not in paired]


def adopt_earlier_copies(
    folder: SortedFolder, photos: Sequence[Photo], class_folders: Collection[str], kept: Sequence[str]
) -> list[str]:
    """Enters into the record what release 0.3.0, which kept none, made of these photos.

    Such a file has its photo's content and name, and lies where a sort would put it for some answer.

    Args:
        folder: The sorted folder.
        photos: Those to be sorted.
        class_folders: The names of the folders of all answers, present and former.
        kept: For each photo, its `sub_folders` under `keep_folders`.

    Returns:
        The paths of other copies of the photos. They may be the user's own.
    """
    by_size, by_name = collections.defaultdict(list), collections.defaultdict(list)
    for path in sorted(folder.earlier, key=lambda path: (len(path), path)):
        with contextlib.suppress(UnreadableImage):
            by_size[str(file_status(folder.at(path)).st_size)].append(path)
            by_name[family(posixpath.basename(path))].append(path)
    keys: dict[str, int | None] = {}

    def key(path: str) -> int | None:
        if path not in keys:
            keys[path] = key_of(folder.at(path))
        return keys[path]

    recorded = {entry.content for entry in folder.entries.values()}
    tops, elsewhere, adopted = set(map(caseless, class_folders)), set(), {}
    for photo, sub_folders in zip(photos, kept, strict=True):
        if split_box(photo.source)[1]:
            namesakes = by_name[family(copy_name(photo.source))]
            copies = [p for p in namesakes if _have_equal_pixels(photo.source, folder.at(p))]
        else:
            copies = [path for path in by_size[photo.stamp.split()[0]] if key(path) == photo.content]
        for path in copies:
            home, _, found_name = path.rpartition("/")
            top = home.partition("/")[0]
            is_in_place = caseless(top) in tops and home.removeprefix(top) in ("", sub_folders)
            if not (is_in_place and family(found_name) == family(copy_name(photo.source))):
                elsewhere.add(path)
            elif path not in adopted:
                adopted[path] = _adopt(folder, path, photo, key(path) or 0)
                _adopt_sidecars(folder, adopted[path], photo.sidecars)
    folder.claim_folders(map(posixpath.dirname, adopted))
    if adopted:
        # The user has moved or renamed these, or their originals. They are kept, and not copied again.
        recorded |= {entry.content for entry in adopted.values()}
        lacking = {photo.content: photo for photo in photos if photo.content not in recorded}
        for path in sorted(elsewhere - adopted.keys()):
            if lone := lacking.pop(key(path) or 0, None):
                _adopt(folder, path, lone, lone.content).state = State.MOVED
    own = sorted(elsewhere & folder.earlier)
    folder.earlier -= elsewhere
    return own


def _adopt(folder: SortedFolder, path: str, photo: Photo, checksum: int) -> Entry:
    entry = _entry_for(folder, path, photo.source, photo.content)
    entry.checksum, entry.name = checksum, copy_name(photo.source)
    entry.answer, entry.home = path.partition("/")[0], posixpath.dirname(path)
    return entry


def _adopt_sidecars(folder: SortedFolder, photo: Entry, sidecars: Iterable[Sidecar]) -> None:
    for sidecar in sidecars:
        path = split_suffix(photo.path)[0] + sidecar.tail
        if path in folder.earlier and (key := key_of(sidecar.path)) and key == key_of(folder.at(path)):
            entry = _entry_for(folder, path, sidecar.path, key)
            entry.photo, entry.tail, entry.name = photo.id, sidecar.tail, file_name(_base_name(sidecar.path))


def _entry_for(folder: SortedFolder, path: str, source: str, content: int) -> Entry:
    entry, file = folder.new_entry(), folder.at(path)
    entry.path, entry.source, entry.content, entry.checksum = path, source, content, content
    entry.stamp = stamp_of(os.lstat(file))
    if Path(file).is_symlink():
        entry.link = link_target(file)
    elif is_same_file(file, source):
        entry.link = source
    folder.earlier.remove(path)
    folder.others.remove(path)
    return entry
