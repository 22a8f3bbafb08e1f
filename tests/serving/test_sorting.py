import errno
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from toor_tf.errors import ToorError
from toor_tf.inputs.files.listing import list_images
from toor_tf.serving import placing
from toor_tf.serving.portable_names import folder_names
from toor_tf.serving.sorting import Sorter, checked_folder


def write(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)


def read(root):
    return {path.relative_to(root).as_posix(): path.read_text() for path in root.rglob("*") if path.is_file()}


@pytest.fixture(params=["unnamed files", "hard links", "renaming"])
def each_disk(request, monkeypatch):
    """A copy gets its name as on Linux, as on other systems, and as on a disk without hard links."""

    def refuse(*_, **__):
        raise OSError(errno.EPERM, "Operation not permitted")

    if request.param == "hard links":
        monkeypatch.delattr(os, "O_TMPFILE", raising=False)
    if request.param == "renaming":
        monkeypatch.setattr(os, "link", refuse)


def sorter_for(images, folder, answer="cat", **options):
    listing = list_images(images, labels="ignored")
    names = [name for name in listing.names if not name.lower().endswith((".xmp", ".aae"))]
    return Sorter(checked_folder(str(folder), str(images)), ["unknown", answer], listing, **options), names


def sort(images, folder, answer="cat", **options):
    sorter, names = sorter_for(images, folder, answer, **options)
    for name in names:
        sorter.add(name, answer)
    return sorter.copied, sorter.already_there


def test_same_names_all_arrive_once_and_overwrite_nothing(tmp_path, each_disk):
    photos, out = tmp_path / "photos", tmp_path / "out"
    originals = {"a/x.jpg": "one", "b/x.jpg": "one", "c/X.jpg": "two"}
    write(photos, originals)
    write(out, {"cat/x.jpg": "own"})
    expected = {"cat/x.jpg": "own", "cat/x (2).jpg": "one", "cat/x (3).jpg": "one", "cat/X (4).jpg": "two"}
    assert sort(photos, out) == (3, 0)
    assert sort(photos, out) == (0, 3)
    assert read(out) == expected
    (out / "cat/x.jpg").unlink()
    assert sort(photos, out) == (0, 3)
    (out / "cat/x (2).jpg").write_text("edited")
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


def test_a_failed_copy_leaves_no_file(tmp_path, monkeypatch, each_disk):
    def fail(_, copy):
        copy.write(b"o")
        raise OSError("full")

    write(tmp_path, {"photos/x.jpg": "one"})
    monkeypatch.setattr(shutil, "copyfileobj", fail)
    with pytest.raises(OSError, match="full"):
        sort(tmp_path / "photos", tmp_path / "out")
    assert read(tmp_path / "out") == {}


CARDS = {
    "east/R0.JPG": "fox",
    "east/R0.JPG.xmp": "of the fox",
    "west/R0.JPG": "deer",
    "west/R0.JPG.xmp": "of the deer",
    "west/R0.AAE": "edits",
}


def test_namesakes_are_told_apart_and_take_their_sidecars(tmp_path):
    write(tmp_path / "cards", CARDS)
    for _ in range(2):
        sorter, names = sorter_for(tmp_path / "cards", tmp_path / "out")
        assert [Path(sorter.add(name, "cat")).name for name in names] == ["R0.JPG", "R0 (2).JPG"]
        assert read(tmp_path / "out/cat") == {
            "R0.JPG": "fox",
            "R0.JPG.xmp": "of the fox",
            "R0 (2).JPG": "deer",
            "R0 (2).JPG.xmp": "of the deer",
            "R0 (2).AAE": "edits",
        }
        (tmp_path / "out/cat/R0 (2).AAE").unlink()  # As after a kill. The next sort brings it.


def test_a_photo_does_not_land_beside_another_photos_sidecar(tmp_path):
    write(tmp_path / "cards", {"a/x.jpg": "one", "a/x.xmp": "of one", "b/x.png": "two", "b/x.xmp": "of two"})
    sort(tmp_path / "cards", tmp_path / "out")
    assert read(tmp_path / "out/cat") == {
        "x.jpg": "one",
        "x.xmp": "of one",
        "x (2).png": "two",
        "x (2).xmp": "of two",
    }


@pytest.mark.parametrize("link", [False, True])
def test_sub_folders_are_kept_in_copies_or_links(tmp_path, link):
    write(tmp_path / "cards", CARDS)
    for counts in ((2, 0), (0, 2)):
        assert sort(tmp_path / "cards", tmp_path / "out", link=link, keep_folders=True) == counts
    assert read(tmp_path / "out/cat") == CARDS
    assert all((tmp_path / "out/cat" / name).samefile(tmp_path / "cards" / name) == link for name in CARDS)


def test_kept_folders_of_a_manifest_stay_inside(tmp_path):
    write(tmp_path, {"cards/east/x.jpg": "one", "cards/west/x.jpg": "two"})
    write(tmp_path, {"list/all.csv": f"path\n../cards/east/x.jpg\n{tmp_path}/cards/west/x.jpg\n"})
    sort(tmp_path / "list/all.csv", tmp_path / "out", keep_folders=True)
    assert read(tmp_path / "out") == {"cat/east/x.jpg": "one", "cat/west/x.jpg": "two"}


def test_an_earlier_link_does_not_pass_for_a_copy(tmp_path):
    write(tmp_path, {"photos/x.jpg": "one"})
    sort(tmp_path / "photos", tmp_path / "out", link=True)
    assert sort(tmp_path / "photos", tmp_path / "out") == (1, 0)


def test_a_deleted_file_is_skipped_and_a_vanished_folder_is_an_error(tmp_path):
    write(tmp_path / "photos", {name: name for name in ("a/1.jpg", "a/2.jpg", "b/c/3.jpg")})
    sorter, names = sorter_for(tmp_path / "photos", tmp_path / "out")
    (tmp_path / "photos/a/1.jpg").unlink()
    shutil.rmtree(tmp_path / "photos/b")
    assert [bool(sorter.add(name, "cat")) for name in names[:2]] == [False, True]
    assert [(Path(item.path).name, item.reason) for item in sorter.skipped] == [("1.jpg", "no such file")]
    with pytest.raises(ToorError, match=r"photos.b vanished"):
        sorter.add(names[2], "cat")
    assert read(tmp_path / "out") == {"cat/2.jpg": "a/2.jpg"}


def test_two_sorts_into_one_folder_both_finish_and_copy_each_image_once(tmp_path, each_disk):
    originals = {f"{folder}/x.jpg": folder for folder in "abcde"}
    write(tmp_path / "photos", originals)
    (one, names), (other, _) = (sorter_for(tmp_path / "photos", tmp_path / "out") for _ in range(2))
    for own, others in zip(names, reversed(names), strict=True):
        for sorter, name in ((one, own), (other, others)):
            assert Path(sorter.add(name, "cat")).read_text() == originals[name]
    assert sorted(read(tmp_path / "out").values()) == list("abcde")
    assert one.copied + other.copied == 5


def test_a_copy_survives_the_tidying_of_a_sort_that_starts_meanwhile(tmp_path, monkeypatch):
    write(tmp_path, {"photos/x.jpg": "one", "more/y.jpg": "two"})
    monkeypatch.delattr(os, "O_TMPFILE", raising=False)
    real = placing._fill

    def interrupted(source, copy):
        monkeypatch.setattr(placing, "_fill", real)
        sort(tmp_path / "more", tmp_path / "out")
        return real(source, copy)

    monkeypatch.setattr(placing, "_fill", interrupted)
    sort(tmp_path / "photos", tmp_path / "out")
    assert read(tmp_path / "out") == {"cat/x.jpg": "one", "cat/y.jpg": "two"}


KILLED_WHILE_COPYING = """
import os, pathlib, shutil, signal, sys
from toor_tf.serving.placing import copy_whole
if sys.argv[1] == "named":
    vars(os).pop("O_TMPFILE", None)
shutil.copyfileobj = lambda _, copy: (copy.write(b"o"), copy.flush(), os.kill(os.getpid(), signal.SIGKILL))
copy_whole(*map(pathlib.Path, sys.argv[2:]))
"""


@pytest.mark.parametrize("kind", ["unnamed", "named"])
def test_a_kill_leaves_no_short_file_and_the_next_sort_no_litter(tmp_path, kind):
    write(tmp_path, {"photos/x.jpg": "one"})
    (tmp_path / "out/cat").mkdir(parents=True)
    line = [
        sys.executable,
        "-c",
        KILLED_WHILE_COPYING,
        kind,
        tmp_path / "photos/x.jpg",
        tmp_path / "out/cat/x.jpg",
    ]
    assert subprocess.run(line, cwd=Path(__file__).parents[2], check=False).returncode == -signal.SIGKILL
    assert all(map(placing.is_unfinished_copy, read(tmp_path / "out/cat")))
    sort(tmp_path / "photos", tmp_path / "out")
    assert read(tmp_path / "out") == {"cat/x.jpg": "one"}
