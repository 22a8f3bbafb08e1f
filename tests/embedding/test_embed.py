import contextlib
import dataclasses
import sqlite3
import sys
import tracemalloc
from pathlib import Path

import keras
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from toor_tf.errors import ToorError
from toor_tf.frozen.embedding import embed as embedding
from toor_tf.frozen.embedding.embed import embed
from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.networks.pretrained.encoder import build_encoder
from toor_tf.networks.pretrained.spec import EncoderSpec
from toor_tf.storage.row_cache import RowCache


@pytest.fixture
def run(mean_colour, tmp_path, monkeypatch):
    """Embeds a set in rounds of ten, and checks the result."""
    monkeypatch.setattr(embedding, "_ROUND", 10)

    def check(images, spec=mean_colour):
        features = embed({"pool": images}, spec, cache_dir=tmp_path, workers=2)["pool"]
        assert_allclose(features, images.pixels(np.arange(len(images))).mean((1, 2)), rtol=1e-2)

    return check


def databases(folder):
    return sorted(folder.glob("embeddings/*/*"))


@pytest.mark.parametrize("in_memory", [1, 2**20])
def test_sets_share_their_images_and_index_like_arrays(
    mean_colour, noise, embedded, tmp_path, monkeypatch, in_memory
):
    monkeypatch.setattr(embedding, "_BYTES_IN_MEMORY", in_memory)
    images, picks = noise(90), {"a": np.array([7, 3, 3]), "none": np.arange(0), "b": np.arange(90)[::-1]}
    result = embed(
        {name: images.subset(pick) for name, pick in picks.items()}, mean_colour, cache_dir=tmp_path
    )
    assert embedded == [2, 88]
    expected = images.store.mean((1, 2))
    for name, pick in picks.items():
        assert (len(result[name]), result[name].shape) == (len(pick), (len(pick), 3))
        assert_allclose(result[name], expected[pick], rtol=1e-5)
    for index in (-1, slice(5, 60, 2), [4, 5, 6, 4], np.arange(90) % 3 == 0, np.array([[1, 2], [9, 0]])):
        assert_allclose(result["b"][index], expected[::-1][index], rtol=1e-5)


def test_only_new_images_are_embedded_and_a_full_cache_builds_nothing(run, noise, embedded, monkeypatch):
    run(noise(25).subset(np.arange(3, 20)))
    run(noise(25))
    assert embedded == [10, 7, 8]
    monkeypatch.delattr("toor_tf.frozen.embedding.runner.Runner.start")
    run(noise(25).subset(np.array([24, 0, 11])))


def test_another_precision_has_its_own_entry(run, noise, embedded, mean_colour):
    run(noise(5))
    run(noise(5), dataclasses.replace(mean_colour, precision="mixed_bfloat16"))
    assert embedded == [5, 5]


def test_a_failed_write_is_named_and_the_finished_rounds_are_kept(
    run, noise, embedded, tmp_path, monkeypatch
):
    insert = RowCache._insert

    def failing_at_the_third(cache, records):
        if len(embedded) == 3:
            raise sqlite3.OperationalError("database or disk is full")
        return insert(cache, records)

    with monkeypatch.context() as patch:
        patch.setattr(RowCache, "_insert", failing_at_the_third)
        with pytest.raises(ToorError, match=r"disk is full.*--cache_dir"):
            run(noise(35))
    run(noise(35))
    assert embedded[3:] == [10, 5]


def test_a_damaged_row_is_embedded_again(run, noise, embedded, tmp_path):
    run(noise(20))
    (path,) = databases(tmp_path)
    with contextlib.closing(sqlite3.connect(path)) as database, database:
        database.execute("UPDATE rows SET value = zeroblob(12) WHERE rowid = 5")
    run(noise(20))
    run(noise(20))
    assert embedded == [10, 10, 1]


def test_features_that_overflow_are_refused(noise, tmp_path):
    keras.Sequential([keras.Input((8, 8, 3)), keras.layers.Rescaling(1e38)]).save(tmp_path / "huge.keras")
    with pytest.raises(ToorError, match="not finite"):
        embed(
            {"pool": noise(2)},
            EncoderSpec(str(tmp_path / "huge.keras"), None, 8, 8, "float32"),
            cache_dir=tmp_path,
        )
    assert not databases(tmp_path)


def test_a_far_row_does_not_claim_the_memory_before_it(tmp_path):
    file, place = embedding.RowFile(tmp_path, np.float32), np.array([30_000])
    tracemalloc.start()
    file.write(place, np.ones((1, 1000)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**20
    assert_array_equal(file.read(place), np.ones((1, 1000)))


@pytest.mark.skipif(sys.platform != "linux", reason="Reads /proc.")
def test_mapped_pixels_do_not_stay_resident(run, noise, mean_colour, tmp_path):
    noise(300).store.tofile(tmp_path / "pixels")
    store = np.memmap(tmp_path / "pixels", np.uint8, "r", shape=(300, 8, 8, 3))
    embed({"pool": ImageSet.from_pixels(store, [""] * 300)}, mean_colour, cache_dir=tmp_path)
    facts = Path("/proc/self/smaps").read_text().split(str(tmp_path / "pixels"))[1].split()
    assert facts[facts.index("Rss:") + 1] == "0"


@pytest.mark.parametrize(("precision", "tolerance"), [("float32", 0.001), ("mixed_bfloat16", 0.1)])
def test_lite0_matches_its_model_whatever_the_batch_or_cache(noise, tmp_path, precision, tolerance):
    spec, images = EncoderSpec("efficientnet-lite0", None, 32, 96, precision), noise(15, 32)
    whole = embed({"all": images}, spec, cache_dir=tmp_path / "one")["all"][:]
    pick = np.array([13, 2, 7])
    for folder in ("one", "other"):
        assert_array_equal(
            embed({"few": images.subset(pick)}, spec, cache_dir=tmp_path / folder)["few"], whole[pick]
        )
    expected = build_encoder(dataclasses.replace(spec, precision="float32")).model(images.store / 127.5 - 1)
    assert np.linalg.norm(whole - expected.numpy()) < tolerance * np.linalg.norm(expected)


def test_flip_averaging_is_the_same_in_the_cache_and_in_the_model(noise, tmp_path):
    keras.Sequential([keras.Input((8, 8, 3)), keras.layers.Flatten()]).save(tmp_path / "pixels.keras")
    spec, images = EncoderSpec(str(tmp_path / "pixels.keras"), None, 8, 8, "float32"), noise(3)
    averaging, pixels = dataclasses.replace(spec, flip_averaging=True), images.store.astype(float)
    for each, expected in ((spec, pixels), (averaging, (pixels + pixels[:, :, ::-1]) / 2)):
        assert_allclose(embed({"": images}, each, cache_dir=tmp_path)[""], expected.reshape(3, -1), atol=1e-3)
        assert_allclose(build_encoder(each).model(pixels / 127.5 - 1), expected.reshape(3, -1), atol=1e-3)
