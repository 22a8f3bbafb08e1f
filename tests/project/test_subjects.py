"""What a project shows and writes of its subjects' boxes."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import ExifTags, Image

from toor_tf.errors import ToorError
from toor_tf.inputs.files.listing import list_images, other_columns
from toor_tf.inputs.files.reader import FileReader
from toor_tf.inputs.images.close_up import brightened, window
from toor_tf.inputs.images.decoding_rules import DEFAULT_RULES
from toor_tf.inputs.task import LabeledSet, TrainingData
from toor_tf.project.pictures import shown_pixels
from toor_tf.storage.pool_table import SUBJECT_COLUMNS, write_pool_csv
from toor_tf.training.report.close_ups import with_close_ups

BOX = (0.8, 0.1, 0.85, 0.15)


@pytest.fixture
def night(tmp_path):
    """A dark frame that is stored on its side, with a small red subject in BOX."""
    pixels, exif = np.full((2400, 3200, 3), 20, np.uint8), Image.Exif()
    pixels[240:360, 2560:2720, 0] = 60
    exif[ExifTags.Base.Orientation] = 6
    Image.fromarray(np.rot90(pixels)).save(tmp_path / "night.jpg", exif=exif)
    listing = list_images(tmp_path / "night.jpg", labels="ignored")
    return next(FileReader(listing, 32, DEFAULT_RULES, str(tmp_path / "cache")).new_images(""))


def red_share(pixels):
    return np.mean(pixels[..., 0] > pixels[..., 1].astype(int) + 20)


def test_a_tile_is_the_subject_enlarged_and_brightened_and_the_full_frame_is_untouched(night):
    tile, frame, full = (
        shown_pixels(night, 0, size, DEFAULT_RULES, BOX) for size in ("tile", "frame", "full")
    )
    assert tile.shape[0] == tile.shape[1] >= 128
    assert red_share(tile) > 0.1 and 0 < red_share(frame) < 0.01
    assert tile.max() > 180 and frame.max() > 180
    assert full.shape == (2400, 3200, 3) and np.median(full) == 20
    assert shown_pixels(night, 0, "tile", DEFAULT_RULES, None).max() < 80


def test_the_report_shows_the_subject_also_after_its_file_has_gone(night):
    labeled, boxes = LabeledSet(night, np.zeros(1, int)), {"pool": [BOX], "labeled": [(0, 0.5, 0.1, 0.6)]}
    data = TrainingData(("fox",), labeled, night, labeled)
    data = with_close_ups(data, {part: np.array(each) for part, each in boxes.items()}, DEFAULT_RULES)
    assert (
        red_share(next(data.pool.previews())) > 0.1 and red_share(next(data.labeled.images.previews())) == 0
    )
    Path(night.paths[0]).unlink()
    assert red_share(next(data.pool.previews())) > 0.05


@pytest.mark.parametrize(
    ("box", "rows", "columns"),
    [
        ((0.45, 0.4, 0.55, 0.6), (68, 132), (168, 232)),
        ((0.9, 0.0, 1.0, 0.1), (0, 64), (336, 400)),
        ((0.0, 0.4, 1.0, 0.6), (0, 200), (0, 400)),
        ((0.5, 0.5, 0.5, 0.5), (85, 115), (185, 215)),
    ],
)
def test_the_window_holds_the_box_and_stays_in_the_frame(box, rows, columns):
    assert window(box, 400, 200) == (slice(*rows), slice(*columns))


def test_a_day_frame_keeps_its_colours_and_a_black_one_stays_black():
    day = np.random.default_rng(0).integers(90, 160, (9, 9, 3), np.uint8)
    assert np.array_equal(brightened(day), day) and not brightened(0 * day).any()


def test_the_table_has_the_boxes_and_crops_nothing_when_it_is_given_back(
    open_project, photos, with_boxes, tmp_path
):
    table = open_project().pool_table()
    assert [set(table[name]) for name in SUBJECT_COLUMNS] == [{0}, {0.75}, {0.125}, {1}]
    paths = [str(photos.pool / name) for name in table["image"]]
    write_pool_csv(tmp_path / "pool.csv", table | {"image": paths})
    assert list_images(tmp_path / "pool.csv", labels="optional").paths == paths
    assert other_columns(tmp_path / "pool.csv") == {}


def test_detections_follow_the_answers_and_name_the_unreadable_files(
    open_project, photos, with_boxes, tmp_path
):
    pool = shutil.copytree(photos.pool, tmp_path / "pool")
    (pool / "site 2/broken.png").write_text("no image")
    with pytest.raises(ToorError, match="no class"):
        open_project(labeled=None, unlabeled=pool, answers=tmp_path / "new.csv").write_detections(
            pool / "a.json"
        )
    project = open_project(unlabeled=pool)
    project.answer({"site 11/a.png": "violet"})
    with pytest.raises(ToorError, match="answers of a project"):
        project.write_detections(tmp_path / "answers.csv")
    project.write_detections(pool / "a.json")
    top, table = json.loads((pool / "a.json").read_text()), project.pool_table()
    *images, broken = top["images"]
    assert (broken["file"], broken["detections"]) == ("site 2/broken.png", None)
    assert [image["file"] for image in images] == table["image"]
    assert {tuple(image["detections"][0]["bbox"]) for image in images} == {(0, 0.75, 0.125, 0.25)}
    said = [image["detections"][0]["classifications"][0] for image in images]
    assert [top["classification_categories"][number] for number, _ in said] == table["answer"]
    assert [name for name, (_, score) in zip(table["answer"], said, strict=True) if score == 1] == [
        "violet"
    ] * 3
