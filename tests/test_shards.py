"""Shards of an input join into what one process gives."""

import importlib.util
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from PIL import Image

import toor_tf
from toor_tf.config.shard import Shard
from toor_tf.frozen.embedding.runner import Runner

SMALL = {"backbone": "efficientnet-lite0", "input_size": 32, "precision": "float32", "threads": 1}


@settings(max_examples=25)
@given(st.integers(0, 200), st.integers(1, 30))
def test_shards_hold_each_item_once_and_in_order(length, total):
    parts = [Shard(number, total).places(length) for number in range(total)]
    assert [place for part in parts for place in part] == list(range(length))
    assert max(map(len, parts)) - min(map(len, parts)) <= 1
    names = [Shard(number, total).file_for(Path("out.csv")) for number in range(total)]
    assert names == sorted(set(names))


@pytest.mark.parametrize("text", ["", "3", "/4", "4/4", "-1/4", "0/0", "1.5/4", (1, 2, 3), (0.5, 2), 3])
def test_a_mistyped_shard_is_refused(text):
    with pytest.raises(toor_tf.ToorError, match=r"NUMBER/TOTAL|counted from 0 to 3"):
        Shard.parse(text)


@pytest.fixture
def pool(tmp_path):
    """The last images are smaller than the rest, so a shard of them would choose another size by itself."""
    (tmp_path / "pool").mkdir()
    for number, side in enumerate([24, 24, 24, 24, 18, 18]):
        noise = np.random.default_rng(number).integers(0, 256, (side, side, 3), np.uint8)
        Image.fromarray(noise).save(tmp_path / f"pool/{number}.png")
    return tmp_path / "pool"


def test_the_shards_of_embed_join_and_so_do_their_caches(pool, tmp_path, monkeypatch):
    whole, paths = toor_tf.embed(pool, return_paths=True, cache_dir=tmp_path / "alone", **SMALL)
    parts = [
        toor_tf.embed(pool, shard=(number, 2), return_paths=True, cache_dir=tmp_path / str(number), **SMALL)
        for number in range(2)
    ]
    assert_array_equal(np.concatenate([features for features, _ in parts]), whole)
    assert [path for _, some in parts for path in some] == paths

    monkeypatch.setattr(Runner, "features", None)
    for number in "01":
        shutil.copytree(tmp_path / number / "embeddings", tmp_path / "joined/embeddings", dirs_exist_ok=True)
    assert_array_equal(toor_tf.embed(pool, cache_dir=tmp_path / "joined", **SMALL), whole)


def test_a_shard_without_images_has_no_rows(pool):
    features = toor_tf.embed(pool, shard="0/7", **SMALL)
    assert len(features) == 0 < features.shape[1]


def test_a_project_finds_the_features_by_the_flags_that_the_command_prints(
    pool, tmp_path, commands, monkeypatch
):
    cache = tmp_path / "cache"
    for shard in ("0/2", "1/2"):  # Here, since the command would take seconds to load TensorFlow.
        toor_tf.embed(pool, shard=shard, cache_dir=cache, **SMALL)
    done = commands.run("features", images=pool, shard="1/2", cache_dir=cache, cwd=tmp_path, **SMALL)
    assert done.returncode == 0, done.stderr
    assert "Embedding" not in done.stdout + done.stderr
    printed = shlex.split((done.stdout + done.stderr).partition("train or label:")[2].splitlines()[0])
    options = dict(flag.removeprefix("--").split("=") for flag in printed)
    monkeypatch.setattr(Runner, "features", None)
    project = toor_tf.Project(None, pool, answers=tmp_path / "answers.csv", **options)
    assert len(project.suggest(2)) == 2


@pytest.mark.skipif(not importlib.util.find_spec("apache_beam"), reason="Needs the extra beam.")
def test_two_beam_workers_fill_the_cache(pool, tmp_path, commands, monkeypatch):
    whole = toor_tf.embed(pool, cache_dir=tmp_path / "alone", **SMALL)
    options = ("--beam_option=direct_num_workers=2", "--beam_option=direct_running_mode=multi_processing")
    flags = {"images": "pool", "beam_shards": 4, "cache_dir": "cache"} | SMALL
    done = commands.run("features", *options, cwd=tmp_path, **flags)
    assert done.returncode == 0, done.stderr
    monkeypatch.setattr(Runner, "features", None)
    assert_array_equal(toor_tf.embed(pool, cache_dir=tmp_path / "cache", **SMALL), whole)
