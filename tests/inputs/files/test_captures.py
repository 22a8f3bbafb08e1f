"""When and by which camera an image was taken."""

import datetime

import numpy as np
import pytest
from PIL import ExifTags, Image

from toor_tf.config.settings import Settings
from toor_tf.inputs.files import reader
from toor_tf.inputs.files.listing import list_images
from toor_tf.inputs.images.decoding_rules import DecodingRules
from toor_tf.inputs.sources.options import FileOptions
from toor_tf.inputs.sources.own_files import list_parts

EVENING = datetime.datetime(2026, 3, 14, 21, 5, 7, tzinfo=datetime.UTC).timestamp()


@pytest.fixture
def save(tmp_path):
    def save_it(name, taken="2026:03:14 21:05:07", **details):
        exif, path = Image.Exif(), tmp_path / "pool" / name
        exif[ExifTags.Base.DateTime] = "2027:01:01 00:00:00"
        details |= {"DateTimeOriginal": taken} if taken else {}
        exif[ExifTags.IFD.Exif] = {ExifTags.Base[tag]: value for tag, value in details.items()}
        path.parent.mkdir(parents=True, exist_ok=True)
        Image.new("RGB", (8, 8), "red").save(path, exif=exif.tobytes())

    return save_it


@pytest.fixture
def read(tmp_path):
    def read_it(manifest=None, **options):
        if manifest:
            (tmp_path / "pool/list.csv").write_text(manifest)
        listing = list_images(tmp_path / "pool" / ("list.csv" * bool(manifest)), labels="ignored", **options)
        files = reader.FileReader(listing, 8, DecodingRules(), str(tmp_path / "cache"))
        list(files.batches("Reading"))
        return files.images()

    return read_it


def test_each_format_gives_its_time_and_the_cache_keeps_it(save, read, tmp_path, monkeypatch):
    for suffix in ("jpg", "png", "tif", "webp"):
        save(f"a.{suffix}", SubsecTimeOriginal="25")
    first = read()
    assert first.times.tolist() == [EVENING + 0.25] * 4
    monkeypatch.setattr(reader, "decode_for_training", lambda *_, **__: pytest.fail("It was decoded."))
    assert np.array_equal(read().captures, first.captures)
    (tmp_path / "pool/a.jpg").rename(tmp_path / "pool/b.jpg")
    assert np.array_equal(read().captures, first.captures)


@pytest.mark.parametrize("taken", [None, "0000:00:00 00:00:00", "    :  :     :  :  ", "2026:02:30 10:00:00"])
def test_an_unset_clock_and_the_time_of_an_edit_are_no_time(save, read, taken):
    save("a.jpg", taken)
    assert np.isnan(read().times).tolist() == [True]


def test_a_camera_is_a_device_in_a_folder_or_at_a_site(save, read):
    for name, serial in {"x/a.jpg": "1", "x/b.jpg": "1", "x/c.jpg": "2", "y/d.jpg": "1"}.items():
        save(name, BodySerialNumber=serial)
    a, b, c, d = read().cameras
    assert a == b and len({a, c, d}) == 3
    a, b, d = read("path,Station\nx/a.jpg,north\nx/b.jpg,south\ny/d.jpg,north\n").cameras
    assert a == d != b
    assert len(set(read("path,camera\nx/a.jpg,x/a.jpg\nx/b.jpg,x/b.jpg\n").cameras)) == 2


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("timestamp", "2026-03-14T21:05:07+02:00"),
        ("DateTimeOriginal", "2026:03:14 21:05:07"),
        ("Date Time", "3/14/2026 9:05:07 PM"),
        ("datetime", "14.03.2026 21:05:07"),
        ("Date,Time", "14-Mar-2026,21:05:07"),
        ("date,time", "2026-03-14 00:00:00,21:05:07"),
        ("time", f"{46095 + 75907 / 86400:.10f}"),  # As a workbook holds it.
        ("date,time", f"46095,{75907 / 86400:.10f}"),
        ("timestamp", f"{EVENING * 1000:.0f}"),
    ],
)
def test_a_manifests_time_wins(save, read, header, cells):
    save("a.jpg", "2000:01:01 00:00:00")
    assert read(f"path,{header}\na.jpg,{cells}\n").times.tolist() == [EVENING]


@pytest.mark.parametrize("cell", ["", "NA", "2026-05-01", "2026-03-14 21:05", "03/04/2026 10:00:00"])
def test_a_manifest_that_says_less_leaves_the_photos_own_time(save, read, cell, caplog):
    save("a.jpg")
    assert read(f"path,time\na.jpg,{cell}\n").times.tolist() == [EVENING]
    assert ("the day or the month first" in caplog.text) == ("/" in cell)


def test_any_column_can_be_named_as_the_time(save, read):
    save("a.jpg", None)
    assert read("path,Zeit\na.jpg,2026-03-14 21:05:07\n", columns="time=Zeit").times.tolist() == [EVENING]


def test_times_survive_the_joining_of_pools(save, tmp_path):
    for name in ("a.jpg", "b.jpg", "c.jpg", "more/d.jpg"):
        save(name)
    (labeled := tmp_path / "pool/labels.csv").write_text("path,label,site\na.jpg,fox,x\nb.jpg,,y\n")
    (pool := tmp_path / "pool/pool.csv").write_text("path,site\nc.jpg,z\n")
    settings = Settings(labeled=str(labeled), unlabeled=(str(pool), str(tmp_path / "pool/more")))
    joined = list_parts(settings.pick(FileOptions), ["labeled", "unlabeled"])["unlabeled"]
    assert [each.camera for each in joined.captures] == ["z", "", "y"]
