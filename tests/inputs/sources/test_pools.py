"""A pool that is given as several folders, archives or manifests."""

import shutil
from pathlib import Path

import pytest
from PIL import Image

from toor_tf.config.settings import Settings
from toor_tf.inputs.sources.options import FileOptions
from toor_tf.inputs.sources.own_files import PARTS, list_parts


@pytest.fixture(autouse=True)
def cards(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("cards/a/1.png", "cards/a/2.png", "cards/b/1.png"):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Image.new("RGB", (4, 4)).save(name)


def pool(*sources, **flags):
    listing = list_parts(Settings(unlabeled=sources, **flags).pick(FileOptions), PARTS)["unlabeled"]
    assert all(Path(path).is_file() for path in listing.paths)
    return listing


def table(name, *lines):
    Path(name).write_text("\n".join(lines))
    return name


def test_names_start_from_the_folder_that_holds_all():
    assert pool("cards/b").names == ["1.png"]
    assert pool("cards/b", "cards/a").names == ["b/1.png", "a/1.png", "a/2.png"]
    assert pool("cards/b/1.png", "cards/a").names == ["b/1.png", "a/1.png", "a/2.png"]


@pytest.mark.parametrize(
    "sources", [("cards", "cards/a", "cards/b"), ("cards/a", "cards"), ("cards", "./cards")]
)
def test_folders_that_overlap_give_each_file_once(sources):
    assert pool(*sources).names == ["a/1.png", "a/2.png", "b/1.png"]


def test_an_archive_counts_as_a_folder_where_it_lies():
    shutil.make_archive("cards/c", "zip", "cards/b")
    shutil.make_archive("all", "gztar", "cards", "a")
    assert pool("cards", "cards/c.zip").names == ["a/1.png", "a/2.png", "b/1.png", "c.zip/1.png"]
    assert pool("cards/c.zip", "all.tar.gz/a").names == [
        "cards/c.zip/1.png",
        "all.tar.gz/a/1.png",
        "all.tar.gz/a/2.png",
    ]


def test_manifests_keep_their_true_classes_and_groups_beside_a_folder():
    first = table("cards/a/list.csv", "path,label,group", "2.png,cat,g")
    second = table("list.csv", "path", "cards/b/1.png", "cards/a/2.png")
    listing = pool("cards/a", first, second)
    assert listing.names == ["cards/a/1.png", "cards/a/2.png", "cards/b/1.png"]
    assert (listing.labels, listing.groups) == (["", "cat", ""], ["", "g", ""])


def test_a_split_column_picks_only_among_its_own_rows():
    rows = table("list.csv", "path,split", "cards/a/1.png,test", "cards/a/2.png,unlabeled")
    assert pool(rows, "cards/b").names == ["cards/a/2.png", "cards/b/1.png"]


def test_labeled_files_are_in_no_folder_of_the_pool():
    labeled = table("labels.csv", "path,label", "cards/a/1.png,cat")
    assert pool("cards/a", "cards/b", labeled=labeled).names == ["a/2.png", "b/1.png"]
