"""Folders as cameras, disks and labeling tools leave them."""

import json
import logging
import shutil

import pytest

from toor_tf.errors import ToorError
from toor_tf.inputs.files.listing import list_images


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


def test_a_raw_file_is_no_second_photo(listed, caplog):
    listing = listed("DSC_1.JPG", "dsc_1.NEF", "DSC_2.dng", "other/DSC_1.NEF", labels="ignored")
    assert listing.names == ["DSC_1.JPG"] and "1 raw file(s) beside a developed photo" in caplog.text
    assert [path[-9:] for path, reason in listing.skipped if "raw file" in reason] == [
        "DSC_2.dng",
        "DSC_1.NEF",
    ]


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
def test_augmented_copies_are_one_group(listed, copies):
    others = ["a/IMG_70.jpg", "a/a_aug1.jpg", "a/a_aug2.jpg", "a/black_rot_1.jpg", "a/black_rot_2.jpg"]
    listing = listed(*(f"a/{name}" for name in copies), *others, f"b/{copies[1]}")
    groups = {name: group or name for name, group in zip(listing.names, listing.groups, strict=True)}
    assert len({groups[f"a/{name}"] for name in copies}) == 1
    assert len(set(groups.values())) == len(others) + 2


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
    (tmp_path / "labels.csv").write_text("east/1.png,west\nwest/0.png,west")
    with pytest.raises(ToorError, match=r"folders such as east, but labels\.csv labels .* as west"):
        listed()
    (tmp_path / "labels.csv").write_text("east/0.png,1\neast/1.png,1\nwest/0.png,2")
    assert listed().labels == ["east", "east", "west"]


@pytest.mark.parametrize(
    ("photo", "mask"),
    [
        ("a/7.jpg", "a/7_mask.png"),
        ("a/benign (1).png", "a/benign (1)_mask_1.png"),
        ("a/7_image.png", "a/7_Mask.png"),
        ("a/7.png", "a/mask-7.png"),
        ("a/ISIC_7.jpg", "a/ISIC_7_segmentation.png"),
        ("a/images/7.jpg", "a/masks/7.png"),
        ("a/7.jpg", "a/ground_truth/7_mask.png"),
    ],
)
def test_masks_are_left_aside(listed, caplog, photo, mask):
    assert listed(photo, mask, "b/1.png").names == listed(labels="ignored").names == [photo, "b/1.png"]
    assert f"1 mask(s) of other images (such as {mask})" in caplog.text


def test_photos_of_masks_are_no_masks(listed):
    faces = ["mask/1.png", "mask/2_mask.png", "none/1.png", "none/2.png"]
    assert listed(*faces).names == faces
    assert len(listed("none/ann.jpg", "none/ann_mask.jpg", labels="ignored")) == 6


def test_what_a_project_and_a_sort_keep_for_themselves_is_no_input(listed, tmp_path):
    listed("a/1.png", "b/1.png", ".answers.csv.project/previews/1.png", "a/.answers.csv.project/1.png")
    (tmp_path / ".toor_tf-sorted.sqlite").write_bytes(b"SQLite format 3\0")
    (tmp_path / ".answers.csv.project/copy.csv").write_text("../a/1.png,b\n../b/1.png,a")
    assert listed().names == listed(labels="ignored").names == ["a/1.png", "b/1.png"]
    assert listed().labels == ["a", "b"]


def test_folders_may_not_nest_without_end(listed):
    with pytest.raises(ToorError, match="limit of 100 folders"):
        listed("d/" * 102 + "1.png")
