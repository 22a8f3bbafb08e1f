"""Folders as cameras, disks and labeling tools leave them."""

import json
import logging
import shutil

import pytest

from toor_tf.errors import ToorError
from toor_tf.inputs.files.image_loader import cached_digests, load_images
from toor_tf.inputs.files.listing import list_images
from toor_tf.inputs.images.decoding_rules import DecodingRules
from toor_tf.inputs.sources.groups import group_numbers

VERSION_3 = DecodingRules(3)


@pytest.fixture
def listed(tmp_path, put, caplog):
    caplog.set_level(logging.INFO, "toor_tf")

    def write_and_list(*names, labels="required", **options):
        for name in names:
            put(name)
        return list_images(tmp_path, labels=labels, **options)

    return write_and_list


def warned(caplog):
    return [record.message for record in caplog.records if record.levelno >= logging.WARNING]


@pytest.mark.parametrize(
    "folder", ["#recycle", "#snapshot", "@Recycle", "@Recently-Snapshot", "~snapshot", "RECYCLER", "x.lrdata"]
)
def test_bins_and_snapshots_are_left_out(listed, caplog, folder):
    listing = listed("recycled/1.png", "trash/1.png", f"{folder}/1.png", f"trash/{folder}/old/1.png")
    assert listing.names == ["recycled/1.png", "trash/1.png"]
    assert "2 hidden folder(s), bins or snapshots" in caplog.text and folder in caplog.text
    assert not warned(caplog)
    assert len(listed(rules=VERSION_3)) == 4


def test_a_raw_file_is_no_second_photo(listed, caplog):
    listing = listed("DSC_1.JPG", "dsc_1.NEF", "DSC_2.dng", "other/DSC_1.NEF", labels="ignored")
    assert listing.names == ["DSC_1.JPG"] and "1 raw file(s) beside a developed photo" in caplog.text
    assert [path[-9:] for path, reason in listing.skipped if "raw file" in reason] == [
        "DSC_2.dng",
        "DSC_1.NEF",
    ]
    assert len(listed(labels="ignored", rules=VERSION_3)) == 4


def test_only_raw_files(listed):
    with pytest.raises(ToorError, match=r"1\.CR2 is a camera's raw file.*develop it"):
        listed("a/1.CR2")


def test_sidecars_are_no_warning(listed, tmp_path, caplog):
    for name in ("a.JPG.xmp", "a.AAE", "a.JPG.supplemental-metadata.json", "a.mov", "clip.mov"):
        (tmp_path / name).write_text("not an image")
    assert listed("a.JPG", "a.txt", "clip.THM", labels="ignored").names == ["a.JPG", "a.txt", "clip.mov"]
    assert "5 sidecar file(s)" in caplog.text and not warned(caplog)


@pytest.mark.parametrize(
    "copies",
    [
        ["x.jpg", "x_aug3.jpg", "x_aug12.png", "augmented/x_aug0.jpg"],
        ["x_jpg.rf.0a1b2c.jpg", "x_jpg.rf.ffee99.jpg"],
        ["IMG_7.jpg", "IMG_7_flipped.jpg", "IMG_7-rot90_crop2.jpg", "IMG_7 - Copy (2).jpg", "aug_IMG_7.jpg"],
    ],
)
def test_augmented_copies_are_one_group(listed, tmp_path_factory, copies):
    others = ["a/IMG_70.jpg", "a/a_aug1.jpg", "a/a_aug2.jpg", "a/black_rot_1.jpg", "a/black_rot_2.jpg"]
    listing = listed(*(f"a/{name}" for name in copies), *others, f"b/{copies[1]}")
    images = load_images(listing, 4, cache_dir=str(tmp_path_factory.mktemp("cache")), description="").images
    groups = dict(zip(images.names, group_numbers(images), strict=True))
    assert len({groups[f"a/{name}"] for name in copies}) == 1
    assert len(set(groups.values())) == len(others) + 2
    assert listed(rules=VERSION_3).groups is None


def test_version_4_finds_what_version_3_cached(listed, tmp_path_factory):
    listing, cache = listed("a/1.png"), str(tmp_path_factory.mktemp("cache"))
    assert not len(cached_digests(listing, 4, cache_dir=cache, rules=DecodingRules(4))[1])
    images = load_images(listing, 4, cache_dir=cache, description="", rules=VERSION_3).images
    assert cached_digests(listing, 4, cache_dir=cache, rules=DecodingRules(4))[1] == images.digests()


def tasks(prefix):
    def chosen(label):
        return [{"result": [{"value": {"choices": [label]}}]}]

    return json.dumps(
        [{"data": {"image": f"{prefix}{n}.png"}, "annotations": chosen("ab"[n])} for n in (0, 1)]
    )


@pytest.mark.parametrize("folder", ["images/", "", "wrapper/images/"])
def test_the_manifest_inside_an_export_gives_its_labels(put, tmp_path, caplog, folder):
    caplog.set_level(logging.INFO, "toor_tf")
    for number in range(3):
        put(f"export/{folder}{number}.png")
    root = tmp_path / "export"
    (root / folder.removesuffix("images/") / "result.json").write_text(tasks(folder.removeprefix("wrapper/")))
    (root / "README.txt").write_text("Exported today.")
    for source in (root, shutil.make_archive(str(root), "zip", root)):
        assert list_images(source, labels="partial").labels == ["a", "b"]
    assert (
        "result.json, which lies inside" in caplog.text and "1 image file(s) that it does not" in caplog.text
    )
    if folder == "images/":
        assert list_images(root, labels="partial", rules=VERSION_3).labels == ["images"] * 3


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"one.json": tasks("images/"), "two.csv": "images/0.png,z"}, "several tables.*one.json, two.csv"),
        ({"notes.csv": "path,x,y\nimages/0.png,p,q"}, "labels of notes.csv.*--columns=label="),
        ({"labels/0.txt": "0 .5 .5 .1 .1", "labels/1.txt": ""}, r"such as labels/0\.txt, as YOLO"),
    ],
)
def test_labels_that_lie_beside_the_images_are_named(listed, tmp_path, files, message):
    (tmp_path / "labels").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    with pytest.raises(ToorError, match=message):
        listed("images/0.png", "images/1.png")
    assert listed(columns="ignore=*.*").labels == ["images"] * 2


def test_folders_that_mix_the_classes_of_a_table_are_none(listed, tmp_path):
    (tmp_path / "labels.csv").write_text("east/0.png,fox\neast/1.png,hare\nwest/0.png,fox")
    with pytest.raises(ToorError, match=r"labels\.csv labels the images in that one as fox, hare"):
        listed("east/0.png", "east/1.png", "west/0.png")
    assert listed(columns="ignore=labels.csv").labels == ["east", "east", "west"]
    (tmp_path / "labels.csv").write_text("east/0.png,east\neast/1.png,west\nwest/0.png,west")
    assert listed().labels == ["east", "east", "west"]


def test_folders_may_not_nest_without_end(listed):
    with pytest.raises(ToorError, match="limit of 100 folders"):
        listed("d/" * 102 + "1.png")
