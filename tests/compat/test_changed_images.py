"""An unfinished run of 0.3.0 goes on where today's rules make other images of its files."""

import io
import logging
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import toor_tf
from toor_tf.compat.changed_images import to_fill_again
from toor_tf.config.catalog import METHODS
from toor_tf.storage.checkpoints import Checkpoints
from toor_tf.training.checkpointer import named_variables
from toor_tf.training.loop import Loop


@pytest.fixture
def resume(tmp_path, monkeypatch, flags_in):
    monkeypatch.chdir(shutil.copytree(Path(__file__).parents[1] / "stored/own-files", tmp_path / "project"))
    return lambda **changes: toor_tf.train_classifier(**flags_in("unfinished/flags.cfg") | changes)


def save_without_end_marker(path):
    """0.3.0 skipped such a file, so the stored run is what it would have made of the folder."""
    file = io.BytesIO()
    Image.fromarray(np.random.default_rng(0).integers(0, 256, (8, 8), np.uint8)).save(file, "JPEG")
    Path(path).write_bytes(file.getvalue()[:-2])


class Reached(Exception):
    pass


@pytest.fixture
def stop_at_the_loop(monkeypatch):
    def stop(_, trainer, *rest):
        raise Reached(f"step {trainer.steps_done()}")

    monkeypatch.setattr(Loop, "__init__", stop)


def test_with_another_pool_it_goes_on_from_its_checkpoint_even_after_a_second_break(
    resume, result_of, caplog, monkeypatch
):
    pool_size = len(Checkpoints(Path("unfinished/checkpoints")).load_newest().arrays["kept/0"])
    save_without_end_marker("pool/cut.jpg")
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Loop, "__init__", lambda *_: 1 / 0)
        resume()
    assert "its unlabeled images are no longer the same" in caplog.text
    caplog.clear()
    with caplog.at_level(logging.INFO, "toor_tf"):
        resume()
    assert "Resuming from step 50." in caplog.text
    assert result_of("unfinished")["num_unlabeled"] == pool_size + 1
    assert "in_distribution" in Path("unfinished/pool.csv").read_text(encoding="utf-8")


def test_where_it_might_be_scored_on_what_it_has_learnt_it_starts_again(resume, stop_at_the_loop):
    save_without_end_marker("labeled/one/000.jpg")
    with pytest.raises(Reached, match="step 0"):
        resume()
    assert Checkpoints(Path("unfinished/earlier_checkpoints")).load_newest().step == 50


def test_other_folders_are_refused_and_so_are_changes_once_this_release_has_the_run(resume, stop_at_the_loop):
    save_without_end_marker(shutil.copytree("pool", Path("other")) / "cut.jpg")
    with pytest.raises(toor_tf.ToorError, match="unlabeled images differ"):
        resume(unlabeled="other")
    with pytest.raises(Reached, match="step 50"):
        resume()
    save_without_end_marker("pool/cut.jpg")
    with pytest.raises(toor_tf.ToorError, match="unlabeled images differ"):
        resume()


@pytest.mark.parametrize("method", METHODS)
def test_all_rows_of_images_are_filled_again_and_the_network_is_not(build, lean, method):
    options = lean | {"method": method, "regularizer": "temporal_ensembling"}
    then, now = (
        named_variables(build(num_unlabeled=size, labels_per_class=size // 10, **options))
        for size in (20, 30)
    )
    shapes = {name: variable.shape for name, variable in now.items()}
    fresh = to_fill_again({name: np.zeros(variable.shape) for name, variable in then.items()}, shapes)
    assert {name for name in now if now[name].shape != then[name].shape} <= fresh
    assert not any(name.startswith(("classifier", "optimizer", "step", "average")) for name in fresh)
