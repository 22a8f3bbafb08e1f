"""Which of the nested folders of labeled images are the classes."""

import logging

import pytest
from PIL import Image

from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError
from toor_tf.inputs.sources.options import FileOptions
from toor_tf.inputs.sources.own_files import list_parts


@pytest.fixture
def listed(tmp_path):
    def write_and_list(*folders, **flags):
        for folder in folders:
            (tmp_path / folder).mkdir(parents=True, exist_ok=True)
            Image.new("RGB", (4, 4)).save(tmp_path / folder / "0.png")
        parts = {part: str(tmp_path / part) for part in (folder.split("/")[0] for folder in folders)}
        return list_parts(Settings(**parts, **flags).pick(FileOptions), parts)

    return write_and_list


def test_wrappers_are_looked_into(listed, caplog):
    caplog.set_level(logging.INFO, "toor_tf")
    parts = listed("labeled/x/y/a", "labeled/x/y/b/deep", "validation/v/a", "validation/v/b", "test/t/u/b")
    assert [parts[part].labels for part in ("labeled", "validation", "test")] == [["a", "b"]] * 2 + [["b"]]
    assert parts["labeled"].names == ["x/y/a/0.png", "x/y/b/deep/0.png"]
    assert "holds only x/y, so the folders inside that are the classes" in caplog.text


def test_a_lone_known_class_is_no_wrapper(listed):
    assert listed("labeled/a", "labeled/b", "test/a/a", "test/a/b")["test"].labels == ["a", "a"]


def test_a_lone_class_without_classes_inside_stays(listed):
    parts = listed("labeled/a/deep", "test/c/indoor", "test/c/outdoor")
    assert (parts["labeled"].labels, parts["test"].labels) == (["a"], ["c", "c"])


def test_a_lone_folder_that_holds_most_images_itself_is_the_class(listed, tmp_path):
    listed("labeled/a", "labeled/a/in", "labeled/a/out")
    for number in (1, 2):
        Image.new("RGB", (4, 4)).save(tmp_path / f"labeled/a/{number}.png")
    assert listed("labeled/a")["labeled"].labels == ["a"] * 5


def test_a_lone_folder_may_be_named_as_the_class(listed):
    assert listed("labeled/a/in", "labeled/a/out", class_labels="a")["labeled"].labels == ["a", "a"]


@pytest.mark.parametrize("sites", [("north", "south"), ("all/north/cam1", "all/south/cam2")])
def test_folders_that_come_again_in_each_site_are_named(listed, sites):
    folders = [
        f"labeled/{site}/{name}" for site, names in zip(sites, ("ab", "Ac"), strict=True) for name in names
    ]
    with pytest.raises(ToorError, match="--class_labels=north,south or --class_labels=A,a,b"):
        listed(*folders)
    with pytest.raises(ToorError, match="may or may not be one class"):
        listed(*folders, class_labels="b")
    assert listed(*folders, class_labels="a,b")["labeled"].labels == ["a", "b", "a", "c"]
    assert listed(*folders, class_labels="north")["labeled"].labels == ["north", "north", "south", "south"]


def test_the_known_classes_tell_the_sites_of_a_test_set(listed):
    parts = listed("labeled/cat", "labeled/dog", "test/north/Cat", "test/north/dog", "test/south/cat")
    assert parts["test"].labels == ["cat", "dog", "cat"]


@pytest.mark.parametrize(
    "inner", [("a/images", "b/images"), ("a/x", "a/y", "b/z"), ("a", "b", "c", "d", "a/x", "a/y", "b/x")]
)
def test_other_subfolders_belong_to_their_class(listed, inner):
    parts = listed(*(f"labeled/{folder}" for folder in inner))
    assert parts["labeled"].labels == sorted(folder[0] for folder in inner)


def test_wrapped_splits_are_no_classes(listed):
    with pytest.raises(ToorError, match="holds the splits of a data set"):
        listed(*(f"labeled/x/{split}/{name}" for split in ("train", "test") for name in "ab"))
