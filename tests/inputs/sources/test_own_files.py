import numpy as np
import pytest
from PIL import Image

from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError
from toor_tf.inputs.files import survey
from toor_tf.inputs.sources.task_loader import load_task

LABELED = [f"data/{name}/{index}.png" for name in "ab" for index in range(2)]
RAMP = np.linspace(0, 1, 64).reshape(8, 8)


@pytest.fixture
def put(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    random = np.random.default_rng(0)

    def write(*names, peak=None):
        for name in names:
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            ramp = RAMP.T if "b/" in name else RAMP  # Two classes can't have the same image.
            values = np.uint16(ramp * peak) if peak else random.integers(0, 256, (8, 8), np.uint8)
            Image.fromarray(values).save(name)

    write(*LABELED)
    return write


@pytest.fixture
def load(tmp_path):
    return lambda **values: load_task(
        Settings(
            **{
                "labeled": "data",
                "seed": 0,
                "image_size": 8,
                "recipe": "transfer",
                "cache_dir": tmp_path / "cache",
            }
            | values
        )
    )


def pixels(images):
    return images.pixels(np.arange(len(images)))[..., 0]


def test_a_folder_named_by_another_flag_is_no_class(put, load):
    put("data/unlabeled/x.png", "data/test/a/y.png", "data/run/z.png", "data/a/more/w.png")
    task, settings = load(unlabeled="data/unlabeled", test="data/test", run_dir="data/run")
    assert (task.training.classes, task.training.pool.names, len(task.test)) == (("a", "b"), ["x.png"], 1)
    assert settings.white_level is None


def test_labeled_files_are_not_in_a_pool_around_them(put, load, tmp_path):
    put("x.png")
    (tmp_path / "list.csv").write_text("".join(f"{name},{name[5]}\n" for name in LABELED))
    for labeled in ("list.csv", "data"):
        task, _ = load(labeled=labeled, unlabeled=".")
        assert task.training.pool.names == ["x.png"]
        assert len(task.skipped) == (labeled == "data")
    with pytest.raises(ToorError, match=r"Every file in --unlabeled has a label"):
        load(labeled="list.csv", unlabeled="data")


def test_rows_without_a_label_are_the_pool(put, load, tmp_path):
    put("x.png", "y.png", "z.png", "pool/p.png")
    rows = [f"{name},{name[5]}" for name in LABELED] + ["x.png,", "y.png,-1", "z.png,-1"]
    (tmp_path / "list.csv").write_text("\n".join(rows))
    task, _ = load(labeled="list.csv", unlabeled="pool", blank_labels="-1,NA")
    assert task.training.classes == ("a", "b")
    assert task.training.pool.names == ["p.png", "../x.png", "../y.png", "../z.png"]


@pytest.mark.parametrize("level", [255, 1023, 4095])
def test_deep_images_share_one_scale(put, load, caplog, level):
    caplog.set_level("INFO")
    put(*LABELED, peak=level // 4)
    put("pool/x.png", peak=level)
    task, settings = load(unlabeled="pool")
    assert settings.white_level == level
    assert f"{level} is white" in caplog.text
    assert (pixels(task.training.pool).max(), pixels(task.training.labeled.images).max() // 2) in [
        (255, 31),
        (255, 32),
    ]
    assert pixels(load(unlabeled="pool", white_level=5 * level)[0].training.pool).max() == 51


def test_a_deep_image_that_the_sample_missed_still_sets_the_scale(put, load, monkeypatch):
    monkeypatch.setattr(survey, "_FILES_SAMPLED", 1)
    put("pool/a.png")
    put("pool/b.png", peak=4000)
    for task, settings in (load(unlabeled="pool"), load(unlabeled="pool")):
        assert (settings.white_level, len(task.training.pool), task.skipped) == (4095, 2, [])


def test_images_on_different_scales_are_warned_of(put, load):
    put("pool/a.png", peak=60_000)
    put("pool/b.png", peak=1000)
    assert "1 of 2 sampled deep images are nearly black" in load(unlabeled="pool")[0].warnings[0]
