import os
import platform
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest

from toor_tf.storage.row_cache import RowCache, remove_unused

NAME = "0123456789abcdef"
KEYS = np.random.default_rng(0).integers(0, 2**64, 2000, np.uint64)
ROWS = np.arange(2000 * 30, dtype=np.float32).reshape(2000, 30)


def found(cache):
    """The places of the rows that come back, all of which must be right."""
    places = []
    for some, rows in cache.find(KEYS):
        np.testing.assert_array_equal(rows, ROWS[some])
        places += some.tolist()
    return sorted(places)


def test_rows_are_found_by_their_keys(tmp_path):
    cache = RowCache(tmp_path / "odd ?#% name", NAME, np.float32)
    assert not cache.exists() and not found(cache)
    cache.add(KEYS[500:], ROWS[500:])
    assert found(cache) == np.flatnonzero(cache.holds(KEYS)).tolist() == list(range(500, 2000))
    assert cache.keys() == set(KEYS[500:].tolist())


def test_any_damage_is_noticed_and_mended(tmp_path):
    cache, rng = RowCache(tmp_path, NAME, np.float32), np.random.default_rng(1)
    cache.add(KEYS, ROWS)
    (path,) = tmp_path.glob("*/*")
    sound = path.read_bytes()
    damaged = [
        b"",
        sound[:20],
        sound[: len(sound) // 2],
        sound[::-1],
        sound.replace(b"checksum", b"checksun"),
    ]
    for start in (16, 18, 19, 44, 56, 100, 16384, 32768, *rng.integers(0, len(sound) - 200, 30)):
        damaged.append(
            sound[:start] + rng.bytes(rng.choice([1, 4, 200])).ljust(200, b"\1") + sound[start + 200 :]
        )
        damaged.append(sound[:start] + bytes([sound[start] ^ 0x55]) + sound[start + 1 :])
    for content in damaged:
        path.write_bytes(content)
        for _ in range(2):  # Damage may show only when a row is added, which then begins a new database.
            lacking = np.setdiff1d(np.arange(2000), found(cache))
            cache.add(KEYS[lacking], ROWS[lacking])
        assert len(found(cache)) == 2000


def test_machines_write_apart_and_read_each_other(tmp_path, monkeypatch):
    for number in range(2):
        monkeypatch.setattr(platform, "node", lambda number=number: f"machine {number}")
        RowCache(tmp_path / "shared", NAME, np.float32).add(KEYS[number::3], ROWS[number::3])
    RowCache(tmp_path / "own", NAME, np.float32).add(KEYS[1:], ROWS[1:])
    shutil.copytree(tmp_path / "own", tmp_path / "shared", dirs_exist_ok=True)
    assert len(list(tmp_path.glob("shared/*/*"))) == 3
    assert found(RowCache(tmp_path / "shared", NAME, np.float32)) == list(range(2000))


def test_processes_may_write_at_once(tmp_path):
    script = (
        "import sys, pathlib, numpy as np; from toor_tf.storage.row_cache import RowCache\n"
        f"cache = RowCache(pathlib.Path(sys.argv[1]), '{NAME}', np.uint8)\n"
        "for key in range(int(sys.argv[2]), 60, 3): cache.add(np.array([key]), np.ones((1, 5)))"
    )
    writers = [subprocess.Popen([sys.executable, "-c", script, tmp_path, first]) for first in "012"]
    assert [writer.wait() for writer in writers] == [0, 0, 0]
    assert RowCache(tmp_path, NAME, np.uint8).keys() == set(range(60))


@pytest.mark.parametrize("is_used", [False, True])
def test_what_is_unused_for_a_month_is_removed(tmp_path, is_used):
    cache = RowCache(tmp_path, NAME, np.float32)
    cache.add(KEYS, ROWS)
    (tmp_path / "v1-holiday").mkdir()
    (tmp_path / "v1-holiday/photo.jpg").touch()
    for path in tmp_path.rglob("*"):
        os.utime(path, (time.time() - 31 * 86400,) * 2)
    if is_used:
        found(cache)
    remove_unused(tmp_path)
    assert cache.exists() == is_used and (tmp_path / "v1-holiday/photo.jpg").exists()
