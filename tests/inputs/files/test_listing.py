import os

import pytest

from toor_tf.errors import ToorError
from toor_tf.inputs.files.listing import list_images


def test_class_folders_are_sorted_recursive_and_free_of_litter(tmp_path, put, caplog):
    for name in ("NB/b.png", "NB/a/deep", "Ba\u0308r/x.png", "007/x.png"):
        put(name)
    for name in ("NB/._b.png", "NB/Thumbs.db", "__MACOSX/NB/b.png", ".git/x.png", ".DS_Store"):
        put(name)
    (tmp_path / "README.txt").write_text("About these images")
    listing = list_images(tmp_path, labels="required")
    assert listing.names == ["007/x.png", "Ba\u0308r/x.png", "NB/a/deep", "NB/b.png"]
    assert listing.paths == [str(tmp_path / name) for name in listing.names]
    assert listing.labels == ["007", "Bär", "NB", "NB"]
    assert not caplog.text
    assert list_images(tmp_path, labels="optional").labels is None


def test_loose_images_and_empty_classes(tmp_path, put, caplog):
    put("loose.png")
    (tmp_path / "dog").mkdir()
    with pytest.raises(ToorError, match="no class folders"):
        list_images(tmp_path, labels="required")
    put("cat/a.png")
    assert list_images(tmp_path, labels="required").names == ["cat/a.png"]
    assert "such as loose.png" in caplog.text
    assert "no classes: dog" in caplog.text


def test_links_are_followed_but_not_in_circles(tmp_path, put):
    put("elsewhere/b.png")
    put("pool/sub/a.png")
    (tmp_path / "pool/linked").symlink_to(tmp_path / "elsewhere")
    (tmp_path / "pool/sub/up").symlink_to("..")
    (tmp_path / "pool/sub/above").symlink_to(tmp_path)
    (tmp_path / "pool/self").symlink_to("self")
    assert list_images(tmp_path / "pool", labels="ignored").names == ["linked/b.png", "self", "sub/a.png"]


def test_a_single_image_is_told_by_content(put):
    path = put("picture.csv")
    listing = list_images(path, labels="ignored")
    assert (listing.paths, listing.names, listing.labels) == ([str(path)], ["picture.csv"], None)
    with pytest.raises(ToorError, match="single image"):
        list_images(path, labels="required")


def test_sources_without_images(tmp_path):
    with pytest.raises(ToorError, match="holds no images"):
        list_images(tmp_path, labels="ignored")
    with pytest.raises(ToorError, match="does not exist"):
        list_images(tmp_path / "gone", labels="ignored")
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(ToorError, match="not a regular file"):
        list_images(tmp_path / "pipe", labels="ignored")


@pytest.mark.parametrize(
    ("splits", "flags"),
    [
        (["train", "val", "test"], "--labeled=.*train --validation=.*val --test=.*test"),
        (["Training Set", "TestSet"], "--labeled='.*Training Set' --test=.*TestSet"),
        (["seg_train", "seg_test", "a", "b", "c"], "--labeled=.*seg_train --test=.*seg_test"),
        (["train2017", "valid2017"], "--validation=.*valid2017"),
        (["labelled", "unlabelled"], "--labeled=.*labelled --unlabeled=.*unlabelled"),
        (["train"], "--labeled=.*train"),
    ],
)
def test_a_root_of_splits_is_refused_with_the_right_flags(tmp_path, put, splits, flags):
    for split in splits:
        put(f"{split}/cat/a.png")
    with pytest.raises(ToorError, match=flags):
        list_images(tmp_path, labels="required")


@pytest.mark.parametrize("classes", [["bus", "train"], ["pool", "train"], ["test tube", "toy train"]])
def test_classes_may_sound_like_splits(tmp_path, put, classes):
    for name in classes:
        put(f"{name}/a.png")
    assert list_images(tmp_path, labels="required").labels == classes


def test_a_format_that_is_not_read_is_named(tmp_path):
    (tmp_path / "cat").mkdir()
    (tmp_path / "cat/a.jxl").write_bytes(b"\xff\x0a")
    with pytest.raises(ToorError, match=r"cat/a.jxl is in the format JXL.*convert it"):
        list_images(tmp_path, labels="required")
