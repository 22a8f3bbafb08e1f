import errno
import os
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from toor_tf.errors import ToorError
from toor_tf.inputs.files.listing import list_images
from toor_tf.inputs.images.decoding_rules import DEFAULT_RULES
from toor_tf.inputs.images.image_set import content_key, pixel_digest
from toor_tf.inputs.sources.reading import TaskFiles

SHADES = list(range(10))


@pytest.fixture
def load(tmp_path, put):
    for shade in SHADES:
        put(f"data/{'ab'[shade // 5]}/{shade}.png", shade)

    def run(size=4, folder="data", keep_pixels=True):
        listings = {"labeled": list_images(tmp_path / folder, labels="required")}
        files = TaskFiles(listings, size, DEFAULT_RULES, str(tmp_path / "cache"))
        return files.read(keep_pixels=keep_pixels).parts["labeled"]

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
        assert loaded.images.contents().tolist() == list(map(content_key, loaded.images.paths))
        assert isinstance(loaded.images.store, np.memmap)
        pixels = loaded.images.pixels(np.arange(8))
        assert pixels.shape == (8, 6, 6, 3)
        assert loaded.images.known_digests.tolist() == [pixel_digest(image) for image in pixels]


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
    loaded = load(folder="moved")
    assert (shades(loaded), decoded) == ([*SHADES[1:], 0], [])


def test_a_damaged_row_is_not_handed_on(load, tmp_path, decoded):
    load()
    decoded.clear()
    with cached(tmp_path, "pixels").open("r+b") as file:
        file.write(b"\xff")
    shutil.copytree(tmp_path / "data", tmp_path / "copy")
    loaded = load(folder="copy")
    assert (shades(loaded), decoded) == (SHADES, ["0.png"])


def test_both_ways_of_loading_share_what_they_know(load, decoded):
    mapped = load().images
    assert load(keep_pixels=False).images.digests().tolist() == mapped.digests().tolist()
    assert len(decoded) == 10
    load(size=6, keep_pixels=False)
    assert shades(load(size=6)) == SHADES


def test_the_cache_stays_small_and_earlier_maps_stay_valid(load, put, tmp_path):
    first = load()
    for shade in range(100, 112):
        put("data/a/2.png", shade)
        assert shades(load()) == [0, 1, shade, *SHADES[3:]]
        assert cached(tmp_path, "pixels").stat().st_size <= 13 * 48
    assert shades(first) == SHADES


@pytest.mark.parametrize("name", ["pixels", "digests", "seal.json"])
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
