import collections
import concurrent.futures
import contextlib
import errno
import io
import itertools
import os
import random
import shutil
import signal
import sqlite3
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from toor_tf.errors import ToorError
from toor_tf.inputs.files.listing import Listing, list_images
from toor_tf.inputs.images.image_set import content_key
from toor_tf.serving.sorted_folder import RECORD, SortedFolder
from toor_tf.serving.sorted_names import folder_names
from toor_tf.serving.sorting import checked_folder, sort_files


def write(root, files):
    for name, content in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_bytes(content.encode("latin-1"))


def read(root):
    """Each file's content, and None for each empty folder."""
    return {
        path.relative_to(root).as_posix(): path.read_bytes().decode("latin-1") if path.is_file() else None
        for path in root.rglob("*")
        if path.name != RECORD and not (path.is_dir() and any(path.iterdir()))
    }


def jpeg(seed, comment=""):
    file = io.BytesIO()
    pixels = np.random.default_rng(seed).integers(0, 256, (16, 16, 3), np.uint8)
    Image.fromarray(pixels).save(file, "JPEG", comment=comment)
    return file.getvalue().decode("latin-1")


def sort(images, folder, answers="cat", **options):
    """`answers` is one for all, or a mapping."""
    listing = list_images(images, labels="ignored")
    answers = dict.fromkeys(listing.names, answers) if isinstance(answers, str) else answers
    options.setdefault("classes", ["unknown", "cat", "dog"])
    return sort_files(checked_folder(str(folder), str(images)), listing, answers, **options)


def counts(result):
    return result.copied, result.moved, result.already_there, result.removed


@pytest.fixture
def photos(tmp_path):
    return tmp_path / "photos"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def test_same_names_all_arrive_once_and_overwrite_nothing(photos, out):
    originals = {"a/x.jpg": "one", "b/x.jpg": "one", "c/X.jpg": "two"}
    write(photos, originals)
    write(out, {"cat/x.jpg": "own"})
    assert counts(sort(photos, out)) == (3, 0, 0, 0)
    assert counts(sort(photos, out)) == (0, 0, 3, 0)
    assert read(out) == {
        "cat/x.jpg": "own",
        "cat/x (2).jpg": "one",
        "cat/x (3).jpg": "one",
        "cat/X (4).jpg": "two",
    }
    assert read(photos) == originals


def test_a_manifest_may_repeat_a_file_and_lie_above_the_folder(tmp_path):
    write(tmp_path, {"x.jpg": "one", "list/all.csv": "path\n../x.jpg\n../x.jpg\n"})
    sort(tmp_path / "list/all.csv", tmp_path / "list/out")
    assert read(tmp_path / "list/out") == {"cat/x.jpg": "one"}


@pytest.mark.parametrize(
    ("answer", "name"),
    [
        *(("..", "__"), ("a/b", "a_b"), ("/a", "_a"), ("C:\\a", "C__a"), ("nul.txt", "_nul.txt")),
        *(("CON", "_CON"), ("a.", "a_"), ("", "_"), ("Bär", "Bär"), ("ä" * 300, "ä" * 100)),
    ],
)
def test_a_class_stays_inside_the_folder(tmp_path, answer, name):
    write(tmp_path, {"photos/x.jpg": "one"})
    sort(tmp_path / "photos", tmp_path / "out", answer)
    assert read(tmp_path) == {"photos/x.jpg": "one", f"out/{name}/x.jpg": "one"}


def test_no_two_classes_share_a_folder():
    assert folder_names(["unknown", "Unknown", "a/b", "a_b", "\u00e4", "a\u0308"]) == {
        "unknown": "unknown",
        "Unknown": "Unknown (2)",
        "a/b": "a_b (2)",
        "a_b": "a_b",
        "\u00e4": "\u00e4",
        "a\u0308": "a\u0308 (2)",
    }


@pytest.mark.parametrize(
    ("folder", "words"),
    [
        ("cat", "inside --images"),
        ("cat/new/out", "inside --images"),
        ("alias/out", "inside --images"),
        (".", "holds files of --images"),
        ("file/out", "is a file"),
        ("linked", "is a link"),
    ],
)
def test_a_bad_folder_is_refused(tmp_path, folder, words):
    write(tmp_path, {"cat/x.jpg": "one", "file": "", "linked/note": "", "elsewhere/note": ""})
    (tmp_path / "alias").symlink_to(tmp_path / "cat")
    (tmp_path / "linked/cat").symlink_to(tmp_path / "elsewhere")
    before = read(tmp_path)
    with pytest.raises(ToorError, match=words):
        sort(tmp_path / "cat", tmp_path / folder)
    assert read(tmp_path) == before


CARDS = {
    "east/R0.JPG": "fox",
    "east/R0.JPG.xmp": "of the fox",
    "west/R0.JPG": "deer",
    "west/R0.JPG.xmp": "of the deer",
    "west/R0.AAE": "edits",
}


def test_a_photo_does_not_land_beside_another_photos_sidecar(tmp_path):
    write(tmp_path / "cards", {"a/x.jpg": "one", "a/x.xmp": "of one", "b/x.png": "two", "b/x.xmp": "of two"})
    sort(tmp_path / "cards", tmp_path / "out")
    assert read(tmp_path / "out/cat") == {
        "x.jpg": "one",
        "x.xmp": "of one",
        "x (2).png": "two",
        "x (2).xmp": "of two",
    }


def test_kept_folders_of_a_manifest_stay_inside(tmp_path):
    write(tmp_path, {"cards/east/x.jpg": "one", "cards/west/x.jpg": "two"})
    write(tmp_path, {"list/all.csv": f"path\n../cards/east/x.jpg\n{tmp_path}/cards/west/x.jpg\n"})
    sort(tmp_path / "list/all.csv", tmp_path / "out", keep_folders=True)
    assert read(tmp_path / "out") == {"cat/east/x.jpg": "one", "cat/west/x.jpg": "two"}


def test_namesakes_take_their_sidecars_wherever_they_go(photos, out):
    write(photos, CARDS)
    placed = {name: out / copy for name, copy in sort(photos, out).copies.items()}
    assert placed == {"east/R0.JPG": out / "cat/R0.JPG", "west/R0.JPG": out / "cat/R0 (2).JPG"}
    assert read(out / "cat") == {
        "R0.JPG": "fox",
        "R0.JPG.xmp": "of the fox",
        "R0 (2).JPG": "deer",
        "R0 (2).JPG.xmp": "of the deer",
        "R0 (2).AAE": "edits",
    }
    write(photos, {"east/R0.JPG.xmp": "of the red fox"})
    (photos / "west/R0.AAE").unlink()
    sort(photos, out, {"east/R0.JPG": "dog", "west/R0.JPG": "cat"})
    assert read(out) == {
        "dog/R0.JPG": "fox",
        "dog/R0.JPG.xmp": "of the red fox",
        "cat/R0.JPG": "deer",
        "cat/R0.JPG.xmp": "of the deer",
        "cat/R0.AAE": "edits",
    }


def test_two_photos_share_a_sidecar(photos, out):
    write(photos, {"x.jpg": "one", "x.png": "two", "x.xmp": "of both"})
    sort(photos, out, {"x.jpg": "cat", "x.png": "dog"})
    assert read(out) == {
        "cat/x.jpg": "one",
        "cat/x.xmp": "of both",
        "dog/x.png": "two",
        "dog/x.xmp": "of both",
    }
    for _ in range(2):
        sort(photos, out)
        assert read(out) == {"cat/x.jpg": "one", "cat/x.png": "two", "cat/x.xmp": "of both"}


def test_takeout_sidecars_follow_their_own_photos(photos, out):
    long = "A_very_long_name_for_one_photo_of_a_summer_by_the_lake.jpg"
    pairs = {
        "IMG.jpg": "IMG.jpg.supplemental-metadata.json",
        "IMG(1).jpg": "IMG.jpg.supplemental-metadata(1).json",
        "IMG(2).jpg": "IMG.jpg(2).json",
        long: long[:46] + ".json",
    }
    write(photos, {name: photo for photo, sidecar in pairs.items() for name in (photo, sidecar)})
    answers = dict(zip(pairs, "abcd", strict=True))
    sort(photos, out, answers)
    assert read(out) == {
        f"{answers[photo]}/{name}": photo for photo in pairs for name in (photo, pairs[photo])
    }


def test_other_options_rearrange_the_folder(photos, out):
    write(photos, CARDS)
    sort(photos, out)
    for link in (True, False):
        assert sort(photos, out, link=link, keep_folders=True).copied == 2
        assert counts(sort(photos, out, link=link, keep_folders=True)) == (0, 0, 2, 0)
        assert read(out / "cat") == CARDS
        assert all((out / "cat" / name).samefile(photos / name) == link for name in CARDS)


def test_hard_links_stand_in_where_symbolic_ones_are_refused(photos, out, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EPERM, "Operation not permitted")

    write(photos, {"x.jpg": "one"})
    monkeypatch.setattr(Path, "symlink_to", refuse)
    sort(photos, out, link=True)
    assert (out / sort(photos, out, "dog", link=True).copies["x.jpg"]).samefile(photos / "x.jpg")
    assert not (out / sort(photos, out).copies["x.jpg"]).samefile(photos / "x.jpg")
    monkeypatch.setattr(Path, "hardlink_to", refuse)
    with pytest.raises(ToorError, match="Leave out --link"):
        sort(photos, out, link=True)
    assert read(out) == {"cat/x.jpg": "one"}


def test_only_the_files_with_new_answers_are_touched(photos, out):
    write(photos, {f"{number}.jpg": str(number) for number in range(10)})
    before = {out / copy: (out / copy).stat() for copy in sort(photos, out).copies.values()}
    result = sort(photos, out, {f"{number}.jpg": "cat" if number else "dog" for number in range(10)})
    assert counts(result) == (0, 1, 9, 0)
    assert (out / "dog/0.jpg").stat().st_ino == before.pop(out / "cat/0.jpg").st_ino
    assert all(path.stat().st_ctime_ns == status.st_ctime_ns for path, status in before.items())


def test_what_the_user_moved_edited_or_added_stays_and_is_listed(photos, out):
    write(photos, {f"{name}.jpg": name for name in ("moved", "edited", "copied", "deleted")})
    sort(photos, out)
    (out / "best").mkdir()
    (out / "cat/moved.jpg").rename(out / "best/mine.jpg")
    times = (out / "cat/edited.jpg").stat()
    write(out, {"cat/edited.jpg": "EDITED", "cat/notes.txt": "", "unknown/copied.jpg": "copied"})
    os.utime(out / "cat/edited.jpg", ns=(times.st_atime_ns, times.st_mtime_ns))
    (out / "cat/deleted.jpg").unlink()
    for _ in range(2):
        result = sort(photos, out, "dog")
        assert read(out) == {
            "best/mine.jpg": "moved",
            "cat/edited.jpg": "EDITED",
            "cat/notes.txt": "",
            "unknown/copied.jpg": "copied",
            "dog/copied.jpg": "copied",
            "dog/edited.jpg": "edited",
            "dog/deleted.jpg": "deleted",
        }
        for line in ("best/mine.jpg: you moved it", "cat/edited.jpg: you edited it", "cat/notes.txt"):
            assert line in result.summary


def test_a_copy_that_is_listed_as_an_original_is_never_moved(tmp_path, photos, out):
    write(photos, {"x.jpg": "one"})
    sort(photos, out)
    write(tmp_path, {"again.csv": "path\nout/cat/x.jpg\n"})
    sort(tmp_path / "again.csv", out, "dog")
    assert read(out) == {"cat/x.jpg": "one", "dog/x.jpg": "one"}


def test_the_last_copy_stays_and_follows_its_answer(photos, out):
    write(photos, {"x.jpg": jpeg(1), "x.xmp": "of the first", "y.jpg": jpeg(2)})
    first = content_key(str(photos / "x.jpg"))
    sort(photos, out)
    shutil.rmtree(photos)
    write(photos, {"x.jpg": jpeg(3)})
    result = sort(
        photos, out, "unknown", classes=["unknown"], archived={first: "dog"}, renamed={"cat": "lynx"}
    )
    assert read(out) == {
        "dog/x.jpg": jpeg(1),
        "dog/x.xmp": "of the first",
        "lynx/y.jpg": jpeg(2),
        "unknown/x.jpg": jpeg(3),
    }
    assert "Kept 2 image(s) whose originals are gone" in result.summary


def test_a_stale_content_key_does_not_cost_the_last_copy(photos, out):
    write(photos, {"x.jpg": "one"})
    contents = {"x.jpg": content_key(str(photos / "x.jpg"))}
    sort(photos, out)
    write(photos, {"x.jpg": "another"})
    assert sort(photos, out, contents=contents, link=True).skipped
    assert read(out) == {"cat/x.jpg": "one"}


def test_links_to_photos_that_are_gone_or_replaced_go(photos, out):
    write(photos, {"x.jpg": "one", "y.jpg": "two"})
    sort(photos, out, link=True)
    (photos / "y.jpg").unlink()
    write(photos, {"x.jpg": "three"})
    sort(photos, out, "dog", link=True)
    assert read(out) == {"dog/x.jpg": "three"}


def test_another_batch_stays(tmp_path, out):
    write(tmp_path, {"card1/x.jpg": "one", "card2/x.jpg": "two"})
    sort(tmp_path / "card1", out)
    for card in ("card2", "card1", "card2"):
        assert not sort(tmp_path / card, out).kept
        assert read(out) == {"cat/x.jpg": "one", "cat/x (2).jpg": "two"}


def test_a_renamed_photo_with_new_metadata_is_there_once(photos, out):
    write(photos, {"x.jpg": jpeg(1), "y.jpg": jpeg(2), "z.jpg": jpeg(3)})
    sort(photos, out)
    shutil.rmtree(photos)
    edited = {"a.jpg": jpeg(1), "y.jpg": jpeg(2, "five stars"), "c.jpg": jpeg(3, "four stars")}
    write(photos, edited)
    sort(photos, out, "dog")
    assert read(out) == {f"dog/{name}": content for name, content in edited.items()}


@pytest.mark.parametrize("link", [False, True])
def test_the_folder_works_after_all_was_copied_elsewhere(tmp_path, link):
    write(tmp_path / "here/photos", CARDS)
    sort(tmp_path / "here/photos", tmp_path / "here/out", link=link, keep_folders=True)
    shutil.copytree(tmp_path / "here", tmp_path / "there", symlinks=True, copy_function=shutil.copyfile)
    sort(tmp_path / "there/photos", tmp_path / "there/out", "dog", link=link, keep_folders=True)
    shutil.rmtree(tmp_path / "here")
    assert read(tmp_path / "there/out") == {f"dog/{name}": content for name, content in CARDS.items()}


@pytest.mark.parametrize("link", [False, True])
def test_a_folder_without_a_record_is_recognised_by_its_contents(tmp_path, photos, out, link):
    """As release 0.3.0 left it after three sorts, with other answers and options, and of two cards."""
    write(photos, CARDS)
    write(tmp_path, {"card2/y.jpg": "hare"})
    earlier = {
        "cat/R0.JPG": "east/R0.JPG",
        "cat/R0.JPG.xmp": "east/R0.JPG.xmp",
        "cat/R0 (2).JPG": "west/R0.JPG",
        "cat/R0 (2).JPG.xmp": "west/R0.JPG.xmp",
        "cat/R0 (2).AAE": "west/R0.AAE",
        "unknown/east/R0.JPG": "east/R0.JPG",
        "unknown/east/R0.JPG.xmp": "east/R0.JPG.xmp",
        "wolf/R0.JPG": "east/R0.JPG",
        "cat/y.jpg": "../card2/y.jpg",
    }
    for copy, original in earlier.items():
        (out / copy).parent.mkdir(parents=True, exist_ok=True)
        (os.symlink if link else shutil.copy2)((photos / original).resolve(), out / copy)
    own = {"best/R0.JPG": "fox", "cat/my fox.JPG": "fox", "cat/prints/R0.JPG": "deer"}
    write(out, own)
    result = sort(photos, out, {"east/R0.JPG": "dog", "west/R0.JPG": "cat"}, renamed={"wolf": "dog"})
    assert all(path in result.summary for path in own)
    sort(tmp_path / "card2", out, "dog")
    assert read(out) == own | {
        "dog/R0.JPG": "fox",
        "dog/R0.JPG.xmp": "of the fox",
        "dog/y.jpg": "hare",
        "cat/R0.JPG": "deer",
        "cat/R0.JPG.xmp": "of the deer",
        "cat/R0.AAE": "edits",
    }


def test_a_box_is_cut_out_and_moves_like_a_photo(photos, out):
    write(photos, {"scene.jpg": jpeg(1)})
    listing = Listing([f"{photos / 'scene.jpg'}#xywh=2,2,8,6"], ["box"], None)
    sort_files(out, listing, {"box": "cat"}, link=True)
    (out / RECORD).unlink()
    assert sort_files(out, listing, {"box": "dog"}, classes=["cat"]).moved == 1
    assert list(read(out)) == ["dog/scene_2_2_8_6.png"]


def test_a_damaged_record_and_a_later_one_are_refused(photos, out):
    write(photos, {"x.jpg": "one"})
    sort(photos, out)
    with contextlib.closing(sqlite3.connect(out / RECORD)) as record:
        record.execute("PRAGMA user_version = 99")
    with pytest.raises(ToorError, match="later release"):
        sort(photos, out)
    (out / RECORD).write_text("not a database" * 20)
    with pytest.raises(ToorError, match="Delete it and sort again"):
        sort(photos, out)


def test_a_failed_copy_leaves_no_file(photos, out, monkeypatch):
    def fail(_, copy):
        copy.write_text("o")
        raise OSError("full")

    write(photos, {"x.jpg": "one"})
    monkeypatch.setattr(shutil, "copyfile", fail)
    with pytest.raises(OSError, match="full"):
        sort(photos, out)
    assert read(out) == {}


def test_a_deleted_file_is_skipped_and_a_vanished_folder_is_an_error(photos, out, monkeypatch):
    write(photos, {name: name for name in ("a/1.jpg", "a/2.jpg", "b/c/3.jpg")})
    listing = list_images(photos, labels="ignored")
    (photos / "a/1.jpg").unlink()
    result = sort_files(out, listing, {"a/1.jpg": "cat"})
    assert [(Path(item.path).name, item.reason) for item in result.skipped] == [("1.jpg", "no such file")]
    copy = shutil.copyfile
    monkeypatch.setattr(shutil, "copyfile", lambda *paths: (shutil.rmtree(photos / "b"), copy(*paths)))
    with pytest.raises(ToorError, match=r"photos.b vanished"):
        sort_files(out, listing, dict.fromkeys(listing.names, "cat"))
    assert read(out) == {"cat/2.jpg": "a/2.jpg"}


def test_shards_sort_at_the_same_time(photos, out):
    originals = {f"{folder}/x.jpg": str(folder % 20) for folder in range(40)}
    write(photos, originals)
    shards = [dict.fromkeys(list(originals)[number::4], "cat") for number in range(4)]
    with concurrent.futures.ThreadPoolExecutor(4) as threads:
        results = list(threads.map(lambda answers: sort(photos, out, answers), shards))
    placed = {name: result.folder / copy for result in results for name, copy in result.copies.items()}
    assert {name: path.read_text() for name, path in placed.items()} == originals
    assert len(read(out)) == len(set(placed.values())) == 40


KILLED = """
import os, pathlib, signal, sys
from toor_tf.inputs.files.listing import list_images
from toor_tf.serving.sorting import sort_files
rename = pathlib.Path.replace
pathlib.Path.replace = lambda *paths: (rename(*paths), os.kill(os.getpid(), signal.SIGKILL))
listing = list_images(sys.argv[1], labels="ignored")
sort_files(pathlib.Path(sys.argv[2]), listing, dict.fromkeys(listing.names, "cat"))
"""


def test_a_killed_process_leaves_no_lock_and_no_litter(photos, out):
    write(photos, {"x.jpg": "one", "y.jpg": "two"})
    killed = subprocess.run(
        [sys.executable, "-c", KILLED, photos, out], cwd=Path(__file__).parents[2], check=False
    )
    assert killed.returncode == -signal.SIGKILL
    assert counts(sort(photos, out, "dog")) == (1, 1, 0, 0)
    assert read(out) == {"dog/x.jpg": "one", "dog/y.jpg": "two"}


class Killed(BaseException):
    pass


@contextlib.contextmanager
def killed_at(step):
    """Stops a sort just before its `step`-th change to the disk or to the record."""
    steps = itertools.count()

    def mortal(function):
        def call(*arguments, **options):
            if next(steps) >= step:
                raise Killed
            return function(*arguments, **options)

        return call

    changes = [(Path, name) for name in ("replace", "unlink", "rmdir", "mkdir")]
    with pytest.MonkeyPatch.context() as patch, contextlib.suppress(Killed):
        for owner, name in (*changes, (SortedFolder, "save"), (shutil, "rmtree")):
            patch.setattr(owner, name, mortal(getattr(owner, name)))
        yield


def test_a_name_that_a_killed_sort_has_freed_may_be_taken_by_the_user(photos, out, monkeypatch):
    def rename_and_die(*paths):
        os.replace(*paths)  # noqa: PTH105
        raise Killed

    write(photos, {"x.jpg": "one"})
    sort(photos, out)
    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(Path, "replace", rename_and_die)
        sort(photos, out, "dog")
    write(out, {"cat/x.jpg": "own"})
    sort(photos, out, "unknown")
    assert read(out) == {"cat/x.jpg": "own", "unknown/x.jpg": "one"}


class Season:
    """A pool that changes at random, and what must hold of its sorted folder. A photo is its JPEG's seed."""

    def __init__(self, root, seed):
        self.random, self.root, self.out = random.Random(seed), root, root / "out"
        self.pool, self.answers = {}, {}  # The photo at each name, and each photo's answer.
        self.photo_of, self.keys = {}, {}  # The photo of each content, and of each content key.
        self.classes, self.own, self.keep_folders = ["cat", "dog"], {}, False
        for _ in range(5):
            self.add()

    def _free_name(self):
        names = [f"{folder}/{name}.jpg" for folder in "abc" for name in ("x", "y", "X", "x (2)")]
        free = [name for name in names if name.lower() not in map(str.lower, self.pool)]
        return self.random.choice(free) if free else None

    def _put(self, name, photo):
        content = jpeg(photo, str(self.random.random()))
        write(self.root / "pool", {name: content} | ({f"{name}.xmp": f"of {photo}"} if photo % 2 else {}))
        self.pool[name] = self.photo_of[content] = self.keys[content_key(str(self.root / "pool" / name))] = (
            photo
        )

    def _take(self, name):
        (self.root / "pool" / name).unlink()
        (self.root / "pool" / f"{name}.xmp").unlink(missing_ok=True)
        return self.pool.pop(name)

    def _some_name(self):
        return self.random.choice(sorted(self.pool))

    def add(self, name=None):
        if name := name or self._free_name():
            self.answers[photo := len(self.answers)] = self.random.choice(self.classes)
            self._put(name, photo)

    def answer(self):
        self.answers[self.random.choice(list(self.answers))] = self.random.choice([*self.classes, "unknown"])

    def rename_class(self):
        old, new = self.classes.pop(0), f"class {self.random.random():.6f}"
        self.classes.append(new)
        self.answers = {photo: new if answer == old else answer for photo, answer in self.answers.items()}

    def remove(self):
        if len(self.pool) > 2:
            self._take(self._some_name())

    def replace(self):
        self._take(name := self._some_name())
        self.add(name)

    def move(self):
        if new := self._free_name():
            old = self._some_name()
            files = {name: text for name, text in read(self.root / "pool").items() if name.startswith(old)}
            write(self.root / "pool", {new + name.removeprefix(old): text for name, text in files.items()})
            self.pool[new] = self._take(old)

    def edit_metadata(self):
        self._put(name := self._some_name(), self.pool[name])

    def change_options(self):
        self.keep_folders = not self.keep_folders

    def add_own_file(self):
        name = f"{self.random.choice(self.classes)}/{self.random.choice('xy')}.jpg"
        if name.lower() not in map(str.lower, read(self.out)):
            self.own[name] = f"own {len(self.own)}"
            write(self.out, {name: self.own[name]})

    def sort_into(self, folder):
        archived = {key: self.answers[photo] for key, photo in self.keys.items()}
        answers = {name: self.answers[photo] for name, photo in self.pool.items()}
        options = {"classes": self.classes, "archived": archived, "keep_folders": self.keep_folders}
        return sort(self.root / "pool", folder, answers, **options)

    def sorted_photos(self):
        files = read(self.out).items()
        return {path: self.photo_of[text] for path, text in files if text in self.photo_of and path[0] != "."}

    def kill(self):
        before = set(self.sorted_photos().values())
        with killed_at(self.random.randrange(25)):
            self.sort_into(self.out)
        assert set(self.sorted_photos().values()) >= before
        assert self.own.items() <= read(self.out).items()

    def sort(self):
        expected = {*self.sorted_photos().values(), *self.pool.values()}
        originals = read(self.root / "pool")
        result = self.sort_into(self.out)
        found, files = self.sorted_photos(), read(self.out)
        assert collections.Counter(found.values()) == collections.Counter(expected)
        assert all(path.split("/")[0] == self.answers[photo] for path, photo in found.items())
        assert read(self.root / "pool") == originals
        assert counts(self.sort_into(self.out)) == (0, 0, len(self.pool), 0)
        assert len(result.kept) == len(expected) - len(self.pool)
        # But for the user's files and the last copies, with their sidecars, it is a fresh sort.
        last = [path for path, photo in found.items() if photo not in self.pool.values()]
        rest = {path: text for path, text in files.items() if path.removesuffix(".xmp") in last}
        assert all(text == f"of {found[path[:-4]]}" for path, text in rest.items() if path.endswith(".xmp"))
        shutil.rmtree(self.root / "fresh", ignore_errors=True)
        write(self.root / "fresh", rest | self.own)
        self.sort_into(self.root / "fresh")
        assert files == read(self.root / "fresh")


@pytest.mark.parametrize("seed", range(12))
def test_any_season_with_kills_ends_as_a_fresh_sort(tmp_path, seed):
    season = Season(tmp_path, seed)
    changes = [season.add, season.answer, season.answer, season.rename_class, season.remove, season.replace]
    changes += [season.move, season.edit_metadata, season.change_options, season.add_own_file]
    for _ in range(40):
        season.random.choice([*changes, *[season.kill] * 5, *[season.sort] * 2])()
    season.sort()
