"""Brings a folder of sorted images up to date with the images' answers. It needs no TensorFlow."""

import contextlib
import dataclasses
import functools
import os
import posixpath
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path, PurePath

from toor_tf.errors import ToorError
from toor_tf.inputs.files.formats.unreadable import UnreadableImage, file_status
from toor_tf.inputs.files.listing import Listing
from toor_tf.inputs.files.streaming import Skipped
from toor_tf.inputs.files.vanishing import InputWatch
from toor_tf.inputs.images.image_set import content_key
from toor_tf.progress import Progress
from toor_tf.serving import sorted_names as names
from toor_tf.serving.sorted_folder import Entry, SortedFolder, State, key_of, opened, stamp_of
from toor_tf.serving.sorted_photos import (
    Photo,
    adopt_earlier_copies,
    box_as_png,
    copy_name,
    has_original,
    match,
    sidecar_name,
)
from toor_tf.storage.locating import expand_home, split_box, typed_path

_COPIES_PER_SAVE = 200  # The most that a kill can cost.
_MOST_LISTED = 20


@dataclasses.dataclass
class Sorted:
    """What a sort did. The numbers count images, without their sidecars.

    Attributes:
        folder: The sorted folder.
        link: Whether it makes links in place of copies.
        copies: By each image's name in the listing, its copy's path in the folder. Skipped images have none.
        copied: How many were copied or linked.
        moved: How many copies were moved or renamed.
        already_there: How many were in their place.
        removed: How many second copies of an image, and links that led nowhere, were removed.
        kept: The copies whose originals are gone. Each may be the last one.
        left_alone: The user's files among the sorted ones, each with the reason why it counts as theirs.
        skipped: The images that were gone or unreadable when their turn came.
    """

    folder: Path
    link: bool = False
    copies: dict[str, str] = dataclasses.field(default_factory=dict)
    copied: int = 0
    moved: int = 0
    already_there: int = 0
    removed: int = 0
    kept: list[Path] = dataclasses.field(default_factory=list)
    left_alone: dict[Path, str] = dataclasses.field(default_factory=dict)
    skipped: list[Skipped] = dataclasses.field(default_factory=list)

    @property
    def summary(self) -> str:
        """All this as text for the user."""
        clauses = [f"{'Linked' if self.link else 'Copied'} {self.copied:,} image(s) into {self.folder}"]
        if self.moved:
            clauses.append(f"moved {self.moved:,}")
        if self.removed:
            clauses.append(f"removed {self.removed:,} spare copies or dead links")
        if self.already_there:
            clauses.append(f"{self.already_there:,} were there already")
        lists = {
            "Kept {:,} image(s) whose originals are gone or replaced, as these may be the last copies:": [
                self._shown(path) for path in self.kept
            ],
            "Left {:,} file(s) alone:": [f"{self._shown(p)}: {why}" for p, why in self.left_alone.items()],
            "Skipped {:,} file(s):": [f"{item.path}: {item.reason}" for item in self.skipped],
        }
        lines = ["; ".join(clauses) + "."]
        for heading, items in lists.items():
            if items:
                lines += [heading.format(len(items)), *(f"  {item}" for item in items[:_MOST_LISTED])]
            if len(items) > _MOST_LISTED:
                lines.append(f"  and {len(items) - _MOST_LISTED:,} more")
        return "\n".join(lines)

    def _shown(self, path: Path) -> str:
        return path.relative_to(self.folder).as_posix()


def sort_files(
    folder: Path,
    listing: Listing,
    answers: Mapping[str, str],
    *,
    link: bool = False,
    keep_folders: bool = False,
    classes: Sequence[str] = (),
    contents: Mapping[str, int] | None = None,
    archived: Mapping[int, str] | None = None,
    renamed: Mapping[str, str] | None = None,
) -> Sorted:
    """Makes `folder` hold a copy of each image in the sub-folder of its answer, as a first sort would.

    It moves and removes only unchanged files that a sort put there, and never what may be the last copy of
    an image. Copies of other images stay. If it is killed, the next sort finishes its work, and sorts into
    one folder wait for each other.

    Args:
        folder: The sorted folder, which is made if it is missing.
        listing: The images.
        answers: By name in the listing. An image without one, as in another shard, is left as it is.
        link: Makes links in place of copies. Editing a link then changes the original.
        keep_folders: Repeats the input's sub-folders within each answer's folder.
        classes: All answers that may occur, "unknown" first. The earlier of two wins a folder's name.
        contents: The images' content keys by name, which spare reading the originals.
        archived: By content key, the present answers of images that have left the listing.
        renamed: The present name of each class that had another.

    Raises:
        ToorError: If an answer's folder is no plain folder, or holds files of the listing.
        InputVanished: If a folder of the listing goes meanwhile.
        OSError: If a copy can't be written.
    """
    archived, renamed = archived or {}, renamed or {}
    present = dict.fromkeys([*classes, *sorted({*answers.values(), *archived.values()})])
    renamed = {old: _latest(old, renamed, present) for old in renamed if old not in present}
    tops = names.folder_names([*present, *renamed.values()])
    check_class_folders(folder, tops, listing)
    watch, result = InputWatch(listing), Sorted(folder, link)
    with opened(folder) as on_disk:
        sort = _Sort(on_disk, tops, result)
        sort.spare_originals(listing)
        by_name = sort.read_photos(listing, answers, contents or {}, keep_folders)
        photos = list({photo.source: photo for photo in by_name.values()}.values())
        if on_disk.earlier:
            sort.adopt(photos, listing, [*tops.values(), *names.folder_names(renamed).values(), "unknown"])
        asked = {path for name, path in zip(listing.names, listing.paths, strict=True) if name in answers}
        unmatched = match(on_disk, photos, not_asked=set(listing.paths) - asked)
        unread = {key: answers[n] for n, key in (contents or {}).items() if n in answers and n not in by_name}
        sort.plan(photos, unmatched, {**archived, **unread}, renamed)
        sort.carry_out()
        for name, photo in by_name.items():
            if photo.entry and photo.entry.path:
                result.copies[name] = photo.entry.path
    watch.check(split_box(item.path)[0] for item in result.skipped)
    return result


def _latest(name: str, renamed: Mapping[str, str], present: Iterable[str]) -> str:
    """The name that a class has after all its renamings."""
    seen = set(present)
    while name in renamed and name not in seen:
        seen.add(name)
        name = renamed[name]
    return name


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


def check_class_folders(folder: Path, classes: Iterable[str], listing: Listing) -> None:
    """Refuses a class's folder that is no plain folder, or that a later listing would read."""
    root = Path(listing.source)
    is_tree = bool(listing.source) and root.is_dir()
    # Links in a tree may lead anywhere, so its folders are looked at one by one.
    parents = {path.rpartition(os.sep)[0] for path in listing.paths} if is_tree else set()
    read = {above for parent in parents for above in (Path(parent).resolve() / "_").parents}
    for target in (folder / name for name in names.folder_names(classes).values()):
        if target.is_symlink() or (target.exists() and not target.is_dir()):
            raise ToorError(f"{target} is a link or a file, not a folder. Give another --sort_into.")
        if target.resolve() in read or (is_tree and _is_within(target, root)):
            raise ToorError(
                f"--sort_into={folder} would put copies in {target}, which holds files of --images. "
                "Give another folder."
            )


def _sub_folders(listing: Listing) -> dict[str, str]:
    """By path, the folders in which each image lies below the input, as in "/east/day 1"."""
    below = [name.rpartition("/")[0] for name in listing.names]
    if any(PurePath(folder + "/").anchor or ".." in folder.split("/") for folder in set(below) if folder):
        # The names do not say it, so the folder that holds all files takes the input's place.
        folders = [path.rpartition(os.sep)[0] or os.sep for path in listing.paths]
        root = ""
        with contextlib.suppress(ValueError):  # They lie on several drives.
            root = os.path.commonpath(set(folders))
        below = [folder.removeprefix(root).lstrip(os.sep) for folder in folders]
    portable = {
        folder: "".join(f"/{names.portable(names.shortened(part))}" for part in PurePath(folder).parts)
        for folder in set(below)
    }
    return {path: portable[folder] for path, folder in zip(listing.paths, below, strict=True)}


def _make_link(source: str, link: Path) -> None:
    """A symbolic link, or a hard one where that takes a privilege, as on Windows."""
    try:
        link.symlink_to(source)
    except OSError:
        try:
            link.hardlink_to(source)
        except OSError as error:
            raise ToorError(
                f"Can't make a link in {link.parents[1]}: {error.strerror}. Leave out --link to get copies."
            ) from error


class _Sort:
    """One sort: it reads the photos, plans where each entry of the record belongs, and carries that out."""

    def __init__(self, folder: SortedFolder, tops: Mapping[str, str], result: Sorted) -> None:
        self._folder, self._tops, self._result = folder, tops, result
        self._sidecars: dict[int, dict[str, Entry]] = {}  # By their photo's id and their tail.
        self._paths: dict[int, str] = {}  # By id, where each entry belongs.
        self._to_write: dict[int, int] = {}  # By id, the content key of each file that is to be made anew.
        self._to_remove: list[Entry] = []
        self._orphans: list[Entry] = []  # Copies whose originals are gone.
        self._asked: list[Entry] = []  # Those of the photos, in their order.
        self._taken: dict[str, Entry | None] = {}  # By caseless path. None for a file of the user's.

    def spare_originals(self, listing: Listing) -> None:
        """A listed file is an original, even if a sort once put it into this folder."""
        folder, real_folder = self._folder, functools.cache(os.path.realpath)
        inside = os.path.realpath(folder.root).rstrip(os.sep) + os.sep
        originals = set()
        for path in listing.paths:
            parent, _, name = (file := split_box(path)[0]).rpartition(os.sep)
            ways = [real_folder(parent) + os.sep + name]
            if os.path.islink(file):  # noqa: PTH114
                ways.append(os.path.realpath(file))
            for way in ways:
                if way.startswith(inside):
                    originals.add(way.removeprefix(inside).replace(os.sep, "/"))
        folder.earlier -= originals
        for entry in [entry for entry in folder.entries.values() if entry.path in originals]:
            folder.disown(entry)

    def read_photos(
        self, listing: Listing, answers: Mapping[str, str], contents: Mapping[str, int], keep_folders: bool
    ) -> dict[str, Photo]:
        """The readable images that have an answer, by name. A file that is listed twice is one photo."""
        known = {(entry.source, entry.source_stamp): entry.content for entry in self._folder.entries.values()}
        below, sidecars = _sub_folders(listing) if keep_folders else {}, names.Sidecars()
        photos: dict[str, Photo | None] = {}
        by_name = {}
        with Progress(len(listing), "Sorting (checking files)", "files") as progress:
            for name, path in zip(listing.names, listing.paths, strict=True):
                if name in answers and path not in photos:
                    photos[path] = None
                    scene, box = split_box(path)
                    with self._skipping(path):
                        stamp = stamp_of(file_status(scene))
                        key = known.get((path, stamp)) or content_key(path)
                        if key != contents.get(name, key):
                            raise UnreadableImage(
                                "it has changed since it got its answer; run the command again"
                            )
                        beside = [] if box else sidecars.of(scene)
                        photos[path] = Photo(path, stamp, key, answers[name], below.get(path, ""), beside)
                if name in answers and (photo := photos[path]):
                    by_name[name] = photo
                progress.advance()
        return by_name

    @contextlib.contextmanager
    def _skipping(self, source: str) -> Iterator[None]:
        """Notes an original that can't be read. Any other fault, such as a full disk, is raised."""
        try:
            yield
        except UnreadableImage as error:
            self._result.skipped.append(Skipped(source, error.reason))
        except OSError as error:
            if key_of(source) is not None:
                raise
            self._result.skipped.append(Skipped(source, f"cannot be read: {error.strerror}"))

    def adopt(self, photos: Sequence[Photo], listing: Listing, class_folders: Sequence[str]) -> None:
        below = _sub_folders(listing)
        kept = [below[photo.source] for photo in photos]
        for path in adopt_earlier_copies(self._folder, photos, class_folders, kept):
            self._result.left_alone[self._result.folder / path] = "a copy that may be your own"

    # The plan.

    def plan(
        self,
        photos: Sequence[Photo],
        unmatched: Sequence[Entry],
        archived: Mapping[int, str],
        renamed: Mapping[str, str],
    ) -> None:
        entries = self._folder.entries
        for entry in entries.values():
            if entry.photo:
                self._sidecars.setdefault(entry.photo, {})[entry.tail] = entry
        # Before a photo's metadata was edited, it had the content that its entry has.
        twins = {photo.entry.content: photo for photo in photos if photo.entry}
        twins |= {photo.content: photo for photo in photos}
        for photo in photos:
            self._plan_photo(photo)
        for entry in unmatched:
            self._plan_unmatched(entry, twins.get(entry.content))
        settled = {entry.id for entry in (*self._asked, *self._to_remove)}
        unmatched_ids = {entry.id for entry in unmatched}
        absent = [entry for entry in entries.values() if entry.id not in settled and not entry.photo]
        for entry in absent:
            answer = archived.get(entry.content) or renamed.get(entry.answer, entry.answer)
            if entry.id in unmatched_ids and entry.content in twins:
                answer = twins[entry.content].answer
            if answer != entry.answer:
                _, slash, below = entry.home.partition("/")
                entry.answer, entry.home = answer, self._tops[answer] + slash + below
        self._choose_paths([entry for entry in absent if entry.path and entry.state == State.UNTOUCHED])

    def _plan_photo(self, photo: Photo) -> None:
        entry = photo.entry = photo.entry or self._folder.new_entry()
        self._asked.append(entry)
        if entry.source != photo.source:
            entry.name = copy_name(photo.source)
            for sidecar in self._sidecars.get(entry.id, {}).values():
                sidecar.name = names.split_suffix(entry.name)[0] + sidecar.tail
        entry.answer, entry.home = photo.answer, self._tops[photo.answer] + photo.sub_folders
        if entry.state == State.MOVED and entry.path == f"{entry.home}/{entry.name}":
            entry.state = State.UNTOUCHED  # The answer now agrees with the user's move.
        self._plan_file(entry, photo.source, photo.stamp, photo.content)
        for sidecar_path, tail in photo.sidecars:
            try:
                stamp = stamp_of(Path(sidecar_path).stat())
            except OSError:
                continue
            own = self._sidecars.setdefault(entry.id, {})
            sidecar = own[tail] = own.get(tail) or self._folder.new_entry()
            is_known = (sidecar.source, sidecar.source_stamp) == (sidecar_path, stamp)
            if not is_known or entry.id in self._to_write or not sidecar.name:
                sidecar.name = names.file_name(sidecar_path.rpartition(os.sep)[2])
            sidecar.photo, sidecar.tail = entry.id, tail
            self._plan_file(
                sidecar, sidecar_path, stamp, sidecar.content if is_known else key_of(sidecar_path) or 0
            )

    def _plan_file(self, entry: Entry, source: str, stamp: str, content: int) -> None:
        """Notes the entry's original, and whether its file has to be made anew."""
        if entry.state != State.UNTOUCHED:
            entry.content = content
        elif not entry.path or (entry.content, entry.link) != (content, self._link_for(source)):
            self._to_write[entry.id] = content
        # The stamp vouches for the entry's content, which changes only when the new file is in place.
        entry.source, entry.source_stamp = source, stamp if entry.content == content else ""

    def _link_for(self, source: str) -> str:
        return source if self._result.link and not split_box(source)[1] else ""

    def _plan_unmatched(self, entry: Entry, twin: Photo | None) -> None:
        """Removes the file if it holds nothing that is not kept elsewhere."""
        if not entry.path or entry.state != State.UNTOUCHED:
            return
        sidecars = [each for each in self._sidecars.get(entry.id, {}).values() if each.path]
        twins_sidecars = {key_of(each.path) for each in twin.sidecars} if twin else set()
        is_spare = bool(twin and key_of(twin.source) == twin.content)
        if not (is_spare or self._is_symbolic_link(entry)):
            self._orphans.append(entry)
            return
        spare = [
            each
            for each in sidecars
            if each.state == State.UNTOUCHED
            and (self._is_symbolic_link(each) or each.content in twins_sidecars or has_original(each))
        ]
        self._to_remove += [*spare, entry]

    def _is_symbolic_link(self, entry: Entry) -> bool:
        return bool(entry.link) and Path(self._folder.at(entry.path)).is_symlink()

    def _choose_paths(self, absent: Sequence[Entry]) -> None:
        """Names go to the user's files, then to copies that stay, to the photos in order, and to the rest."""
        self._taken = dict.fromkeys(map(names.caseless, self._folder.others))
        leaving = [entry for entry in absent if posixpath.dirname(entry.path) != entry.home]
        movable = {entry.id for entry in (*self._asked, *leaving)}
        removed = {entry.id for entry in self._to_remove}
        for entry in self._folder.entries.values():
            can_move = entry.state == State.UNTOUCHED and (entry.photo or entry.id) in movable
            if entry.path and not can_move and entry.id not in removed:
                self._taken[names.caseless(entry.path)] = entry if entry.state == State.UNTOUCHED else None
        staying = [entry for entry in absent if entry.id not in movable]
        for entry in (*staying, *(entry for entry in self._asked if entry.state == State.MOVED)):
            self._take(entry, entry.path)
        sequences: dict[tuple[str, str], Iterator[str]] = {}
        for entry in (*self._asked, *leaving):
            if entry.state == State.UNTOUCHED:
                # Namesakes share one sequence of names, so that thousands of them take no longer than others.
                candidates = sequences.setdefault((entry.home, entry.name), names.numbered(entry.name))
                paths = (f"{entry.home}/{name}" for name in candidates)
                self._take(entry, next(path for path in paths if self._is_free(entry, path)))

    def _beside(self, photo: Entry, path: str) -> Iterator[tuple[Entry, str]]:
        """The sidecars that follow the photo, each with its path if the photo lies at `path`."""
        for sidecar in self._sidecars.get(photo.id, {}).values():
            if sidecar.state == State.UNTOUCHED and (sidecar.path or sidecar.id in self._to_write):
                home, name = posixpath.split(path)
                yield sidecar, posixpath.join(home, sidecar_name(sidecar, photo, name))

    def _is_free(self, photo: Entry, path: str) -> bool:
        """Whether the name is free, and no other photo's sidecar lies in the way of this one's."""
        if names.caseless(path) in self._taken:
            return False
        for sidecar, beside in self._beside(photo, path):
            if (key := names.caseless(beside)) in self._taken:
                other = self._taken[key]
                # x.jpg and x.png share x.xmp. And a file that the user put beside a copy does not oust it.
                if not (other.source == sidecar.source if other else path == photo.path):
                    return False
        return True

    def _take(self, photo: Entry, path: str) -> None:
        self._paths[photo.id], self._taken[names.caseless(path)] = path, photo
        for sidecar, beside in self._beside(photo, path):
            other = self._taken.setdefault(names.caseless(beside), sidecar)
            if other is sidecar:
                self._paths[sidecar.id] = beside
                continue
            self._to_write.pop(sidecar.id, None)
            if sidecar.path and has_original(sidecar):
                self._to_remove.append(sidecar)
            elif sidecar.path:  # The last copy needs some place.
                free = next(
                    each for each in names.numbered(beside) if names.caseless(each) not in self._taken
                )
                self._paths[sidecar.id], self._taken[names.caseless(free)] = free, sidecar

    # Carrying it out.

    def carry_out(self) -> None:
        folder, result = self._folder, self._result
        moving = [
            entry
            for entry in folder.entries.values()
            if entry.path and self._paths.get(entry.id, entry.path) != entry.path
        ]
        changing = {*self._to_write, *(entry.id for entry in moving)}
        folder.check_folders(posixpath.dirname(self._paths[number]) for number in changing)
        result.moved = sum(not entry.photo and entry.id not in self._to_write for entry in moving)
        result.already_there = sum(entry.id not in changing for entry in self._asked)
        result.removed = sum(not entry.photo for entry in self._to_remove)
        folder.save()
        for entry in self._to_remove:
            folder.remove(entry)
        self._move(moving)
        self._write_files()
        for entry in [entry for entry in folder.entries.values() if not entry.path]:
            del folder.entries[entry.id]
        # A sidecar that has lost its photo's copy, and may be the last of its kind, is now the user's.
        for entry in [
            each for each in folder.entries.values() if each.photo and each.photo not in folder.entries
        ]:
            folder.disown(entry)
        folder.remove_empty_folders()
        folder.save()
        self._list_the_rest()

    def _move(self, moving: Sequence[Entry]) -> None:
        """A file whose place is still taken waits at the top of the folder, under a name that says so."""
        folder = self._folder

        def move(entries: Iterable[Entry], to: Callable[[Entry], str]) -> None:
            folder.rename(
                [(folder.at(each.path), dataclasses.replace(each, path=to(each))) for each in entries]
            )

        def first_place(entry: Entry) -> str:
            path = self._paths[entry.id]
            # Where a disk ignores case, "cat" can only be made once "Cat" has gone.
            homes = posixpath.dirname(entry.path), posixpath.dirname(path)
            is_respelled = homes[0] != homes[1] and len(set(map(names.caseless, homes))) == 1
            if not (is_respelled or os.path.lexists(folder.at(path))):
                return path
            waiting = names.numbered(f"being moved {entry.id}{names.split_suffix(path)[1]}")
            return next(name for name in waiting if not os.path.lexists(folder.at(name)))

        move(moving, first_place)
        if waiting := [entry for entry in moving if entry.path != self._paths[entry.id]]:
            folder.remove_empty_folders()
            move(waiting, lambda entry: self._paths[entry.id])

    def _write_files(self) -> None:
        entries = [self._folder.entries[number] for number in self._to_write]
        with Progress(len(entries), "Sorting", "files") as progress:
            for start in range(0, len(entries), _COPIES_PER_SAVE):
                steps = []
                for entry in entries[start : start + _COPIES_PER_SAVE]:
                    with self._skipping(entry.source):
                        steps.append(self._write_file(entry))
                    progress.advance()
                self._folder.rename(steps)
                self._result.copied += sum(not after.photo for _, after in steps)

    def _write_file(self, entry: Entry) -> tuple[str, Entry]:
        """Makes the entry's new file under a hidden name. Returns that, and the entry as it will be."""
        file, link = self._folder.unfinished(entry), self._link_for(entry.source)
        scene, box = split_box(entry.source)
        status = Path(scene).stat() if entry.photo else file_status(scene)  # A sidecar may be empty.
        content = checksum = self._to_write[entry.id]
        if link:
            _make_link(link, file)
        elif box:
            file.write_bytes(box_as_png(entry.source))
            checksum = content_key(str(file))
        else:
            shutil.copyfile(scene, file)
            os.utime(file, ns=(status.st_atime_ns, status.st_mtime_ns))
            content = checksum = content_key(str(file))
        if entry.path and not entry.link and content_key(entry.source) != self._to_write[entry.id]:
            raise UnreadableImage("changed since it was listed")  # So the present copy may be the last one.
        after = dataclasses.replace(entry, path=self._paths[entry.id], content=content, checksum=checksum)
        after.link, after.stamp, after.source_stamp = link, "", stamp_of(status)
        return str(file), after

    def _list_the_rest(self) -> None:
        result, entries = self._result, self._folder.entries.values()
        result.kept = [result.folder / entry.path for entry in self._orphans]
        theirs = {entry.path: f"you {entry.state} it" for entry in entries if entry.state != State.UNTOUCHED}
        tops = {entry.home.partition("/")[0] for entry in entries}
        for path in sorted(self._folder.others):
            if path.partition("/")[0] in tops:
                theirs[path] = "no sort is known to have put it there"
        result.left_alone = {result.folder / path: why for path, why in theirs.items()} | result.left_alone
