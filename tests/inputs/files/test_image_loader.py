import errno
import os
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from PIL import Image

from toor_tf.errors import ToorError
from toor_tf.inputs.files import streaming
from toor_tf.inputs.files.image_loader import load_images, report_skipped
from toor_tf.inputs.files.listing import Listing, list_images
from toor_tf.inputs.files.streaming import Skipped
from toor_tf.inputs.images.decoding_rules import NEWEST_RULES, DecodingRules
from toor_tf.inputs.images.image_set import pixel_digest
from toor_tf.serving.scoring import FileReader

SHADES = list(range(10))


@pytest.fixture
def load(tmp_path, put):
    for shade in SHADES:
        put(f"data/{'ab'[shade // 5]}/{shade}.png", shade)

    def run(size=4):
        listing = list_images(tmp_path / "data", labels="required")
        return load_images(listing, size, cache_dir=str(tmp_path / "cache"), description="Pool")

    return run


def shades(loaded):
    return loaded.images.pixels(np.arange(len(loaded.images)))[:, 0, 0, 0].tolist()


def cached(tmp_path, name):
    (path,) = tmp_path.glob(f"cache/images/*/{name}")
    return path


def test_bad_files_are_skipped_and_labels_stay_aligned(load, tmp_path):
    (tmp_path / "data/a/0.png").write_text("text")
    (tmp_path / "data/a/1.png").write_text("")
    for loaded in (load(size=6), load(size=6)):
        assert shades(loaded) == SHADES[2:]
        assert loaded.labels == list("aaabbbbb")
        assert loaded.images.names[0] == "a/2.png"
        assert [item.reason[:10] for item in loaded.skipped] == ["not a JPEG", "empty file"]
        assert isinstance(loaded.images.store, np.memmap)
        pixels = loaded.images.pixels(np.arange(8))
        assert pixels.shape == (8, 6, 6, 3)
        assert loaded.images.known_digests.tolist() == [pixel_digest(image) for image in pixels]


def test_nothing_readable_goes_to_the_default_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    loaded = load_images(Listing(["/gone"], ["gone"], None), 4, cache_dir=None, description="Pool")
    assert (len(loaded.images), loaded.skipped) == (0, [Skipped("/gone", "no such file")])
    assert (tmp_path / "toor_tf/images").is_dir()


def test_only_changed_files_are_decoded_again(load, put, tmp_path, decoded):
    load()
    decoded.clear()
    before = (tmp_path / "data/a/1.png").stat()
    os.utime(put("data/a/1.png", 100), ns=(before.st_atime_ns, before.st_mtime_ns))
    put("data/b/new.png", 200)
    (tmp_path / "data/a/0.png").unlink()
    assert shades(load()) == shades(load()) == [100, *SHADES[2:], 200]
    assert sorted(decoded) == ["1.png", "new.png"]


def test_changed_permissions_and_moved_files_decode_nothing(load, tmp_path, decoded):
    load()
    decoded.clear()
    for path in tmp_path.glob("data/*/*"):
        path.chmod(0o400)
    assert shades(load()) == SHADES
    assert cached(tmp_path, "pixels").stat().st_size == 10 * 48

    moved = (tmp_path / "data").rename(tmp_path / "moved")
    (moved / "a/0.png").rename(moved / "b/last.png")
    listing = list_images(moved, labels="required")
    loaded = load_images(listing, 4, cache_dir=str(tmp_path / "cache"), description="Pool")
    assert (shades(loaded), decoded) == ([*SHADES[1:], 0], [])


def test_a_content_is_known_only_with_its_box_and_rules(tmp_path):
    halves = np.zeros((4, 8, 4), np.uint8)
    halves[:, 4:] = 200, 200, 200, 255
    Image.fromarray(halves).save(tmp_path / "halves.png")

    def shade(box, background):
        listing = Listing([f"{tmp_path}/halves.png#xywh={box}"], ["box"], None, f"{box} on {background}")
        rules = DecodingRules(4, background=background)
        return shades(load_images(listing, 4, cache_dir=str(tmp_path), description="Pool", rules=rules))[0]

    assert [shade("0,0,4,4", "white"), shade("4,0,4,4", "white"), shade("0,0,4,4", "black")] == [255, 200, 0]


def test_a_damaged_row_is_not_handed_on(load, tmp_path, decoded):
    load()
    decoded.clear()
    with cached(tmp_path, "pixels").open("r+b") as file:
        file.write(b"\xff")
    listing = list_images(shutil.copytree(tmp_path / "data", tmp_path / "copy"), labels="required")
    loaded = load_images(listing, 4, cache_dir=str(tmp_path / "cache"), description="Pool")
    assert (shades(loaded), decoded) == (SHADES, ["0.png"])


def test_a_file_that_changes_while_it_is_read_lends_no_pixels_to_its_old_content(load, put, monkeypatch):
    opener = streaming.open_picture

    def changing(path, *rest):
        if path.endswith("3.png"):
            put("data/a/3.png", 99)
        return opener(path, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(streaming, "open_picture", changing)
        assert shades(load())[3] == 99
    put("data/a/3.png", 3)
    assert shades(load()) == SHADES


def test_an_entry_without_contents_stays_warm(load, tmp_path, decoded):
    load()
    decoded.clear()
    cached(tmp_path, "contents").unlink()
    assert (shades(load()), decoded) == (SHADES, [])


def test_the_cache_stays_small_and_earlier_maps_stay_valid(load, put, tmp_path):
    first = load()
    for shade in range(100, 112):
        put("data/a/2.png", shade)
        assert shades(load()) == [0, 1, shade, *SHADES[3:]]
        assert cached(tmp_path, "pixels").stat().st_size <= 13 * 48
    assert shades(first) == SHADES


@pytest.mark.parametrize("name", ["pixels", "index", "seal.json", "contents"])
@pytest.mark.parametrize("damage", ["delete", "cut", "overwrite", "extend"])
def test_damage_is_repaired(load, tmp_path, name, damage):
    load()
    path = cached(tmp_path, name)
    data = path.read_bytes()
    if damage == "delete":
        path.unlink()
    else:
        path.write_bytes(
            {"cut": data[:-21], "overwrite": b"\xff" + data[1:], "extend": data * 2 + b"x"}[damage]
        )
    (tmp_path / "data/b/9.png").touch()
    assert shades(load()) == shades(load()) == SHADES


def test_a_full_disk_is_explained_and_finished_work_is_kept(load, monkeypatch, decoded):
    def full(descriptor):
        if os.fstat(descriptor).st_size == 10 * 48:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        with pytest.raises(ToorError, match=r"No space left.*--cache_dir"):
            load()
    assert shades(load()) == SHADES
    assert len(decoded) == 10


def test_too_little_space_is_noticed_before_decoding(load, monkeypatch, decoded):
    usage = shutil.disk_usage("/")._replace(free=100)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    with pytest.raises(ToorError, match="MB are free"):
        load()
    assert not decoded


def test_an_unusable_cache_folder_is_explained(load, tmp_path):
    (tmp_path / "cache").touch()
    with pytest.raises(ToorError, match="--cache_dir"):
        load()


def test_simultaneous_loads_decode_once(load, decoded):
    with ThreadPoolExecutor(3) as executor:
        assert [shades(loaded) for loaded in executor.map(load, [4] * 3)] == [SHADES] * 3
    assert len(decoded) == 10


def test_entries_unused_for_long_are_removed(load, tmp_path):
    load(size=4)
    old = cached(tmp_path, "pixels").parent
    foreign = old.with_name("not ours")
    foreign.mkdir()
    for folder in (old, foreign):
        os.utime(folder, (0, 0))
    load(size=6)
    assert not old.exists()
    assert foreign.exists()


def test_streaming_is_ordered_and_agrees_with_the_cache(load, tmp_path):
    for shade in (1, 4, 5, 6, 7):
        (tmp_path / f"data/{'ab'[shade // 5]}/{shade}.png").write_text("text")
    reader = FileReader(list_images(tmp_path / "data", labels="ignored"), 6, NEWEST_RULES)
    spans, batches = zip(*reader.batches(range(10), 4), strict=True)
    assert [list(files) for files in batches] == [[0, 2, 3], [], [8, 9]]
    assert spans == ([0, 1, 2, 3], [4, 5, 6, 7], [8, 9])
    streamed = np.stack([file.pixels for files in batches for file in files.values()])
    np.testing.assert_array_equal(streamed, load(size=6).images.pixels(np.arange(5)), strict=True)


def test_streaming_reads_only_a_little_ahead(put, decoded):
    paths = [str(put("a.png"))] * 5000
    stream = FileReader(Listing(paths, paths, None), 4, NEWEST_RULES).batches(range(5000), 8)
    next(stream)
    stream.close()
    assert len(decoded) < 200


def test_report_lists_the_first_twenty(caplog):
    report_skipped([], "Pool")
    assert not caplog.text
    report_skipped([Skipped(f"{number}.png", "empty file") for number in range(23)], "Pool")
    lines = caplog.messages[0].splitlines()
    assert lines[0] == "Pool: skipped 23 files."
    assert lines[20:] == ["  19.png: empty file", "  and 3 more"]
