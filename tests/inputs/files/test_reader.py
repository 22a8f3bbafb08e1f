"""Reading files through the cache, without keeping their pixels."""

import hashlib
import os
import shutil
import stat
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from toor_tf.errors import ToorError
from toor_tf.inputs.files import reader as reading
from toor_tf.inputs.files import streaming
from toor_tf.inputs.files.cache import cache_root
from toor_tf.inputs.files.listing import Listing, list_images
from toor_tf.inputs.files.reader import FileReader, report_skipped
from toor_tf.inputs.files.streaming import Skipped
from toor_tf.inputs.images.arrays import resized_set
from toor_tf.inputs.images.decoding_rules import DEFAULT_RULES, DecodingRules
from toor_tf.inputs.images.image_set import content_key, joined, pixel_digest

SHADES = list(range(10))


@pytest.fixture
def reader(tmp_path, put, monkeypatch):
    monkeypatch.setattr(reading, "_ROUND", 4)
    for shade in SHADES:
        put(f"data/{'ab'[shade // 5]}/{shade}.png", shade)

    def make(source="data", size=4, rules=DEFAULT_RULES, **options):
        is_list = isinstance(source, list)
        listing = (
            Listing(source, source, None) if is_list else list_images(tmp_path / source, labels="ignored")
        )
        return FileReader(listing, size, rules, str(tmp_path / "cache"), **options)

    return make


def shades(images):
    return [int(image[0, 0, 0]) for image in images]


def new_shades(reader):
    return [
        shade for images in reader.new_images("") for batch in images.batches() for shade in shades(batch)
    ]


def whole(reader):
    new_shades(reader)
    return reader.images()


def test_a_content_key_is_the_start_of_the_files_hash(put):
    path, box = put("a.png"), "#xywh=0,0,2,2"
    digest = hashlib.sha256(path.read_bytes()).digest()
    assert content_key(str(path)).to_bytes(8, "little") == digest[:8]
    assert (
        content_key(f"{path}{box}").to_bytes(8, "little")
        == hashlib.sha256(digest + box.encode()).digest()[:8]
    )


def test_an_unchanged_file_is_not_opened_and_a_moved_one_is_not_decoded(
    reader, tmp_path, decoded, monkeypatch
):
    (tmp_path / "data/a/1.png").write_text("text")
    first = reader()
    assert new_shades(first) == [0, *SHADES[2:]] and list(first.skipped) == [1] and len(decoded) == 10
    contents = list(map(content_key, first.images().paths))
    with monkeypatch.context() as patch:
        patch.setattr(reading, "file_hash", None)
        assert reader().images().contents().tolist() == contents
    (tmp_path / "data").rename(tmp_path / "moved")
    decoded.clear()
    moved = whole(reader("moved"))
    assert shades(moved.previews()) == [0, *SHADES[2:]] and decoded == ["1.png"]
    assert shades(moved.pixels(np.array([8, 0]))) == [9, 0]
    assert moved.digests().tolist() == first.images().digests().tolist()
    assert whole(reader("moved", size=6)).contents().tolist() == moved.contents().tolist() == contents


def test_batches_hold_known_and_new_files_in_order(reader, put, tmp_path, decoded, monkeypatch):
    monkeypatch.setattr(reading, "_KNOWN_AT_ONCE", 6)
    whole(reader())
    put("data/a/2.png", 22), put("data/b/8.png", 88), (tmp_path / "data/a/4.png").write_text("")
    decoded.clear()
    batches = list(reader().batches(""))
    assert [images.rows.tolist() for images in batches] == [[0, 1, 2, 3, 5], [6, 7, 8, 9]]
    assert shades(batches[1].pixels(np.array([2, 3]))) == [88, 9]
    assert sorted(decoded) == ["2.png", "8.png", "9.png"]


def test_a_stopped_reader_keeps_its_rounds_and_has_read_only_a_little_ahead(reader, put, decoded):
    next(reader().new_images(""))
    assert new_shades(reader()) == SHADES[4:]
    stream = reader([str(put("a.png", 50))] * 5000).batches("")
    next(stream)
    stream.close()
    assert len(decoded) < 200


def test_a_sample_stays_new(reader, tmp_path):
    paths = reader().listing.paths
    assert len(FileReader.sample([*paths, "/gone"], 4, DEFAULT_RULES, str(tmp_path / "cache"))) == 10
    assert new_shades(reader()) == SHADES


def test_a_folder_that_vanishes_is_named(reader, tmp_path):
    started = reader()
    shutil.rmtree(tmp_path / "data/b")
    with pytest.raises(ToorError, match=r"data.b vanished"):
        whole(started)


def test_a_file_that_changes_later_is_refused_and_keeps_its_preview(reader, put, tmp_path):
    images = whole(reader())
    put("data/a/3.png", 99)
    with pytest.raises(ToorError, match=r"3\.png has changed"):
        images.pixels(np.array([3]))
    assert shades(images.previews()) == SHADES
    shutil.rmtree(next(tmp_path.glob("cache/files/*previews*")))
    assert shades(images.previews()) == [0, 1, 2, 128, *SHADES[4:]]
    assert shades(whole(reader()).previews()) == [0, 1, 2, 99, *SHADES[4:]]


def test_a_file_that_changes_while_it_is_read_lends_no_pixels_to_its_old_content(reader, put, monkeypatch):
    opener = streaming.open_picture

    def changing(path, *rest):
        if path.endswith("3.png"):
            put("data/a/3.png", 99)
        return opener(path, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(streaming, "open_picture", changing)
        assert new_shades(reader())[3] == 99
    put("data/a/3.png", 3)
    assert new_shades(reader()) == [3]


def test_pixels_are_known_only_with_their_box_and_rules(reader, tmp_path):
    halves = np.zeros((4, 8, 4), np.uint8)
    halves[:, 4:] = 200, 200, 200, 255
    Image.fromarray(halves).save(tmp_path / "halves.png")

    def shade(box, background):
        rules = DecodingRules(background=background)
        return new_shades(reader([f"{tmp_path}/halves.png#xywh={box}"], rules=rules))[0]

    assert [shade("0,0,4,4", "white"), shade("4,0,4,4", "white"), shade("0,0,4,4", "black")] == [255, 200, 0]


def test_a_large_file_that_is_no_image_is_not_hashed(reader, tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "_LARGE_FILE", 3)
    monkeypatch.setattr(reading, "file_hash", None)
    (tmp_path / "film.png").write_text("a long film")
    film = reader([str(tmp_path / "film.png")])
    assert not whole(film) and film.skipped[0].reason.startswith("not a JPEG")


def test_only_predicting_goes_on_without_a_cache(reader, tmp_path, caplog):
    (tmp_path / "cache").touch()
    assert sum(map(len, reader(for_predicting=True).batches(""))) == 10
    assert caplog.text.count("Cannot write the cache") == 1
    with pytest.raises(ToorError, match="--cache_dir"):
        whole(reader())


def test_a_preview_looks_like_its_photo(reader, tmp_path):
    coarse = np.random.default_rng(0).integers(0, 256, (7, 7, 3), np.uint8)
    photo = Image.fromarray(coarse).resize((224, 224), Image.Resampling.BICUBIC)
    photo.save(tmp_path / "photo.png")
    (preview,) = whole(reader("photo.png", 224)).previews()
    assert np.abs(preview - np.asarray(photo.resize(preview.shape[:2]), int)).mean() < 8


def test_joined_sets_keep_their_previews_and_contents(reader):
    files, array = whole(reader()), np.full((9, 7, 3), 77, np.uint8)
    some = joined(files, resized_set([array], 4, ["array"])).subset(np.array([2, 10]))
    assert shades(some.previews()) == [2, 77]
    assert some.contents().tolist() == [content_key(files.paths[2]), pixel_digest(array)]


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such modes.")
def test_the_cache_is_private_unless_the_user_made_its_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    for name in ("toor_tf", "team"):
        Path(tmp_path, name).mkdir()
        Path(tmp_path, name).chmod(0o775)
    roots = map(cache_root, (None, str(tmp_path / "new/cache"), str(tmp_path / "team")))
    assert [stat.S_IMODE(root.stat().st_mode) for root in roots] == [0o700, 0o700, 0o775]


def test_report_lists_the_first_twenty(caplog):
    report_skipped([], "Pool")
    assert not caplog.text
    report_skipped([Skipped(f"{number}.png", "empty file") for number in range(23)], "Pool")
    lines = caplog.messages[0].splitlines()
    assert lines[0] == "Pool: skipped 23 files."
    assert lines[20:] == ["  19.png: empty file", "  and 3 more"]
