"""Images whose pixels are not kept: the cache has their digests and previews, and a sink gets them once."""

import shutil

import numpy as np
import pytest
from PIL import Image

from toor_tf.errors import ToorError
from toor_tf.inputs.files import digest_loader
from toor_tf.inputs.files.image_loader import load_images
from toor_tf.inputs.files.listing import list_images
from toor_tf.inputs.images.decoding_rules import NEWEST_RULES
from toor_tf.inputs.images.image_set import ImageSet, pixel_digest
from toor_tf.inputs.images.joined import joined

SHADES = list(range(10))


@pytest.fixture
def sunk():
    return []


@pytest.fixture
def load(tmp_path, put, sunk, monkeypatch):
    monkeypatch.setattr(digest_loader, "_ROUND", 4)
    for shade in SHADES:
        put(f"data/{'ab'[shade // 5]}/{shade}.png", shade)

    def keep(digests, pixels):
        assert digests.tolist() == list(map(pixel_digest, pixels))
        sunk.extend(shades(pixels))

    def run(folder="data", size=4, sink=keep):
        listing, cache = list_images(tmp_path / folder, labels="required"), str(tmp_path / "cache")
        return digest_loader.load_digests(
            listing, size, sink, cache_dir=cache, description="Pool", rules=NEWEST_RULES
        )

    return run


def shades(images):
    return [int(image[0, 0, 0]) for image in images]


def test_each_file_is_decoded_once_also_if_it_is_moved_or_its_permissions_change(
    load, tmp_path, sunk, decoded
):
    (tmp_path / "data/a/1.png").write_text("text")
    first = load()
    assert sunk == [0, *SHADES[2:]] and first.labels == list("aaaabbbbb") and len(first.skipped) == 1
    (tmp_path / "data/b/7.png").chmod(0o400)
    (tmp_path / "data").rename(tmp_path / "moved")
    decoded.clear()
    moved = load("moved").images
    assert shades(moved.previews()) == sunk and len(sunk) == 9
    assert decoded == ["1.png"]
    assert shades(moved.pixels(np.array([8, 0]))) == [9, 0]
    np.testing.assert_array_equal(moved.digests(), first.images.digests())


def test_a_stopped_load_goes_on_after_its_last_whole_round(load, sunk):
    def stop_at_the_second(digests, pixels):
        if pixels[0].any():
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        load(sink=stop_at_the_second)
    assert len(load().images) == 10 and sunk == SHADES[4:]


def test_a_folder_that_vanishes_is_named(load, tmp_path, monkeypatch):
    real = digest_loader.file_fingerprints

    def and_then_gone(*arguments):
        found = real(*arguments)
        shutil.rmtree(tmp_path / "data/b")
        return found

    monkeypatch.setattr(digest_loader, "file_fingerprints", and_then_gone)
    with pytest.raises(ToorError, match=r"data.b vanished"):
        load()


def test_a_file_that_changes_later_is_refused_and_keeps_its_preview(load, put, tmp_path):
    images = load().images
    put("data/a/3.png", 99)
    with pytest.raises(ToorError, match=r"3\.png has changed"):
        images.pixels(np.array([3]))
    assert shades(images.previews()) == SHADES
    shutil.rmtree(next(tmp_path.glob("cache/files/*previews*")))
    assert shades(images.previews()) == [0, 1, 2, 128, *SHADES[4:]]
    assert shades(load().images.previews()) == [0, 1, 2, 99, *SHADES[4:]]


def test_what_an_earlier_cache_of_pixels_knows_is_not_read_again(load, tmp_path, decoded):
    listing = list_images(tmp_path / "data", labels="required")
    earlier = load_images(listing, 4, cache_dir=str(tmp_path / "cache"), description="Pool").images
    decoded.clear()
    np.testing.assert_array_equal(load().images.digests(), earlier.digests())
    assert not decoded


def test_a_photo_takes_three_kilobytes_and_its_preview_looks_like_it(load, tmp_path):
    coarse = np.random.default_rng(0).integers(0, 256, (7, 7, 3), np.uint8)
    photo = Image.fromarray(coarse).resize((224, 224), Image.Resampling.BICUBIC)
    (tmp_path / "photos/a").mkdir(parents=True)
    photo.save(tmp_path / "photos/a/photo.png")
    (preview,) = load("photos", 224).images.previews()
    assert sum(path.stat().st_size for path in tmp_path.glob("cache/*/*/*")) < 3000
    assert np.abs(preview - np.asarray(photo.resize(preview.shape[:2]), int)).mean() < 8


def test_joined_sets_give_their_previews_in_order(load):
    arrays = ImageSet.from_pixels(np.full((1, 4, 4, 3), 77, np.uint8), ["array"])
    assert shades(joined(load().images, arrays).subset(np.array([2, 10, 1])).previews()) == [2, 77, 1]
