"""From listed files to their features in the cache."""

import collections
from pathlib import Path

import pytest
from numpy.testing import assert_allclose
from PIL import Image

from toor_tf.config.settings import Settings
from toor_tf.frozen.embedded_task import embed_sets
from toor_tf.frozen.preparation import read_files, read_task
from toor_tf.inputs.files import reader, streaming
from toor_tf.inputs.sources.task_loader import resolved


@pytest.fixture
def read(tmp_path, noise, mean_colour, monkeypatch):
    monkeypatch.setattr(reader, "_ROUND", 10)
    monkeypatch.setattr(reader, "_SAMPLE", 2)
    (tmp_path / "pool").mkdir()
    for number, image in enumerate(noise(25).store):
        Image.fromarray(image).save(tmp_path / f"pool/{number:02}.png")
    flags = {"backbone": mean_colour.backbone, "recipe": "transfer", "precision": "float32", "flip": False}

    def run():
        given = Settings(unlabeled=tmp_path / "pool", cache_dir=tmp_path / "cache", **flags)
        task, settings, found = read_task(given, None, awaits_answers=True)
        return task.training.pool, resolved(task, settings, found)

    return run


def test_new_files_are_decoded_once_and_embedded_in_rounds(read, noise, embedded, tmp_path, monkeypatch):
    decoded, opener = collections.Counter(), streaming.open_picture
    monkeypatch.setattr(
        streaming,
        "open_picture",
        lambda path, *rest: decoded.update([Path(path).name]) or opener(path, *rest),
    )
    read()
    pool, settings = read()
    assert_allclose(embed_sets(settings, {"pool": pool})["pool"], noise(25).store.mean((1, 2)), rtol=1e-5)
    assert embedded == [10, 10, 5]
    assert len(decoded) == 25 and decoded.total() <= 25 + 1  # The sample may meet one early.
    assert not (tmp_path / "cache/images").exists()


def test_further_files_are_read_as_the_tasks_were(read, tmp_path):
    pool, settings = read()
    copy = tmp_path / "copy.png"
    copy.write_bytes(Path(pool.paths[3]).read_bytes())
    further = read_files([str(tmp_path / "gone.png"), str(copy)], settings)
    assert further.paths == [str(copy)]
    assert (further.digests()[0], further.contents()[0]) == (pool.digests()[3], pool.contents()[3])
