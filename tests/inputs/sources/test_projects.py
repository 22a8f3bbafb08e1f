"""Projects as people keep them, from their files to a task."""

import logging
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from sklearn.datasets import load_digits, load_sample_image

from toor_tf.config.backbones import DINOV2, LITE0
from toor_tf.config.image_size import default_image_size
from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError
from toor_tf.inputs.images.decoding_rules import DecodingRules
from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.inputs.sources.duplicates import resized_copies
from toor_tf.inputs.sources.split import hold_out
from toor_tf.inputs.sources.task_loader import load_task
from toor_tf.project import opening
from toor_tf.serving.image_bytes import decode_and_resize
from toor_tf.storage.spreadsheet import write_csv


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    caplog.set_level(logging.INFO, "toor_tf")


def put(*names, size=(16, 16)):
    for name in names:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        noise = np.random.default_rng(list(name.encode())).integers(0, 256, (*size[::-1], 3), np.uint8)
        Image.fromarray(noise).save(name)


def manifest(header, rows, name="rows.csv"):
    put(*{row[0] for row in rows}, size=(32, 16))
    write_csv(Path(name), header.split(","), rows)
    return name


def load(**flags):
    """Under the transfer recipe with Lite0, for which small images keep their size."""
    backbone = None if flags.get("recipe") == "fast" else LITE0
    return load_task(Settings(cache_dir="cache", flip=False, backbone=backbone, **flags))


def answered(labeled, answers):
    """The training data with the answers of one file."""
    small = {"backbone": LITE0, "input_size": 32, "precision": "float32", "flip": False}
    settings = Settings(labeled=labeled, answers=[answers], cache_dir="cache", **small)
    return opening.load_task(opening.with_project(settings)).task.training


def sizes(task):
    data = task.training
    return [len(part or ()) for part in (data.labeled, data.validation, task.test, data.pool)]


SPLITS = ["train"] * 8 + ["Val"] * 2 + ["test"] * 4 + ["unlabeled"]
SPLIT_ROWS = [(f"{row}.png", "ab"[row % 2], split) for row, split in enumerate(SPLITS)]


def test_a_split_column_sorts_rows_into_parts(caplog):
    rows = manifest("path,species,split", SPLIT_ROWS)
    assert sizes(load(labeled=rows)[0]) == [8, 2, 4, 1]
    assert "sorts the rows into 8 labeled, 2 validation, 4 test, 1 unlabeled" in caplog.text
    assert sizes(load(labeled=rows, test=rows, validation=rows, unlabeled=rows)[0]) == [8, 2, 4, 1]
    put("test/a/0.png", "pool/0.png")
    assert sizes(load(labeled=rows, test="test", unlabeled="pool")[0]) == [8, 2, 1, 2]
    assert load(dataset=rows, zeta=0)[0].test.images.names == [f"{row}.png" for row in range(10, 14)]


def test_odd_splits():
    assert sizes(load(labeled=manifest("path,label,split", [*SPLIT_ROWS[:4], ("x.png", "", "test")]))[0]) == [
        4,
        0,
        0,
        0,
    ]
    with pytest.raises(ToorError, match="line 17: the split 'trian' is unknown"):
        load(labeled=manifest("path,label,split", [*SPLIT_ROWS, ("x.png", "a", "trian")]))
    assert load(labeled=manifest("path,set", [("0.png", "train"), ("1.png", "bus")]))[0].training.classes == (
        "bus",
        "train",
    )


def test_groups_last_through_answers():
    rows = [
        ("0.png", "a", "x"),
        ("1.png", "b", "x"),
        ("2.png", "a", ""),
        ("3.png", "b", ""),
        ("4.png", "", "x"),
    ]
    labeled = manifest("path,label,group", rows)
    assert load(labeled=labeled)[0].training.labeled.groups.tolist() == [0, 0, 1, 2]
    answers = manifest("path,label", [("4.png", "a")], "answers.csv")
    assert answered(labeled, answers).labeled.groups.tolist() == [0, 0, 1, 2, 0]


@pytest.mark.parametrize("seed", range(3))
def test_holding_out_keeps_groups_on_one_side(seed):
    groups = np.arange(100) // 5
    for labels in (groups % 2, np.arange(100) % 3):
        kept, held = hold_out(labels, seed, groups=groups)
        assert not set(groups[kept]) & set(groups[held])
        assert set(labels[kept]) == set(labels[held])
        assert 15 <= len(held) <= 25
    with pytest.raises(ToorError, match="No group or scene can be held out"):
        hold_out(labels, seed, groups=0 * groups)


def test_boxes_share_their_scenes_group_and_lead_back():
    rows = [
        (f"{n}.png", left, 0, left + 16, 16, label) for n in range(3) for left, label in ((0, "a"), (16, "b"))
    ]
    labeled = manifest("image,xmin,ymin,xmax,ymax,label", [*rows[:5], (*rows[5][:5], "")])
    data = load(labeled=labeled)[0].training
    assert data.labeled.groups.tolist() == [0, 0, 1, 1, 2]
    assert np.array_equal(data.pool.pixels([0])[0], np.asarray(Image.open("2.png"))[:, 16:])

    write_csv(Path("run/label_next.csv"), ("path", "label"), [(data.pool.locations[0], "b")])
    taught = answered(labeled, "run/label_next.csv")
    assert (taught.answers.tolist(), taught.labeled.groups.tolist()) == ([1], [0, 0, 1, 1, 2, 2])
    again = load(labeled=labeled, unlabeled="run/label_next.csv")[0].training
    assert again.pool.digests().tolist() == data.pool.digests().tolist()
    write_csv(Path("boxes.csv"), ("image", "x1", "y1", "x2", "y2", "label"), rows[5:])
    assert answered(labeled, "boxes.csv").answers.tolist() == [1]


def test_wrapped_archives_serve_every_flag():
    put(
        *(
            f"all/shapes/{part}/{name}/{n}.png"
            for part in ("train", "test")
            for name in "ab"
            for n in range(4)
        )
    )
    archive = shutil.make_archive("all", "zip", "all")
    train = shutil.make_archive("train", "gztar", "all/shapes", "train")
    shutil.copytree("all/shapes/train", "unzipped/shapes")
    assert sizes(load(labeled=f"{archive}/shapes/train", test=f"{archive}/shapes/test")[0]) == [8, 0, 8, 0]
    assert sizes(load(labeled="unzipped", unlabeled=train)[0]) == [8, 0, 0, 8]
    assert sizes(load(dataset=archive, zeta=0)[0]) == [4, 0, 8, 4]
    assert load(dataset="./unzipped", zeta=0)[0].training.classes == ("a", "b")


@pytest.mark.parametrize(("inks", "background"), [((255, 255), "black"), ((0, 0), None), ((0, 255), "gray")])
def test_the_background_keeps_the_content(inks, background):
    for name, ink in zip("ab", inks, strict=True):
        pixels = np.full((16, 16, 4), ink, np.uint8)
        pixels[..., 3] = np.tri(16) * (255 if name == "a" else 200)
        Path("labeled", name).mkdir(parents=True)
        Image.fromarray(pixels).save(f"labeled/{name}/0.png")
    task, settings = load(labeled="labeled")
    assert settings.background == background
    trained_on = task.training.labeled.images.pixels([1])[0]
    assert np.ptp(trained_on) > 90
    served = decode_and_resize(Path("labeled/b/0.png").read_bytes(), 16, settings.pick(DecodingRules))
    assert np.array_equal(served, trained_on)


def test_the_longer_side_decides_the_size():
    put("labeled/a/0.png", "labeled/b/0.png", size=(640, 16))
    assert load(labeled="labeled")[1].image_size == 224


@pytest.mark.parametrize(
    ("side", "size"), [(20, 96), (96, 96), (97, 154), (160, 154), (161, 224), (None, 224)]
)
def test_sizes_for_dinov2(side, size):
    assert default_image_size(Settings(recipe="transfer", backbone=DINOV2), side) == size


def test_a_small_named_data_set_keeps_its_size_for_dinov2():
    assert default_image_size(Settings(recipe="transfer", dataset="fashion_mnist"), 28) == 28


def test_one_class_needs_the_transfer_recipe_and_a_pool():
    put("labeled/a/0.png", "labeled/a/1.png", "pool/0.png")
    assert load(labeled="labeled", unlabeled="pool")[0].training.classes == ("a",)
    with pytest.raises(ToorError, match="give a pool as --unlabeled"):
        load(labeled="labeled")
    with pytest.raises(ToorError, match="give --recipe=transfer"):
        load(labeled="labeled", unlabeled="pool", recipe="fast")


@pytest.mark.parametrize("part", ["test", "validation"])
def test_resized_copies_are_not_scored(part):
    photo = Image.fromarray(load_sample_image("china.jpg"))
    crops = [photo.crop((left, 150, left + 96, 246)) for left in range(0, 540, 90)]
    for folder in ("labeled/a", "labeled/b", "test/a"):
        Path(folder).mkdir(parents=True)
    for number, crop in enumerate(crops[:5]):
        crop.save(f"labeled/{'ab'[number % 2]}/{number}.png")
    crops[2].point(lambda level: level + 2).save("labeled/a/next_frame.png")
    crops[2].resize((60, 60)).save("test/a/copy.jpg", quality=60)
    crops[5].save("test/a/new.jpg")
    task, _ = load(labeled="labeled", **{part: "test"})
    assert (task.test or task.training.validation).images.names == ["a/new.jpg"]
    ((path, reason),) = task.skipped
    assert path.endswith("copy.jpg") and reason.endswith("copy of the labeled image a/2.png")


def test_look_alikes_are_no_copies():
    pixels = (load_digits().images[..., None].repeat(3, 3) * 15).astype(np.uint8)
    digits = ImageSet.from_pixels(pixels, list(map(str, range(len(pixels)))))
    assert resized_copies(digits.subset(np.arange(0, 1797, 2)), digits.subset(np.arange(1, 1797, 2))) == {}
