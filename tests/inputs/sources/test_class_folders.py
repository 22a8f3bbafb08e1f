import numpy as np
import pytest
from PIL import Image

from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError
from toor_tf.inputs.sources.task_loader import load_task
from toor_tf.inputs.task import NAMES


def write_classes(root, counts):
    random = np.random.default_rng(list(root.name.encode()))
    for name, count in counts.items():
        (root / name).mkdir(parents=True)
        for index in range(count):
            Image.fromarray(random.integers(0, 256, (8, 8, 3), np.uint8)).save(root / name / f"{index}.png")
    return root


@pytest.fixture
def load(tmp_path):
    def load(dataset, recipe="fast", **values):
        values = {"zeta": 0.5, "seed": 0, "image_size": 8, "cache_dir": tmp_path / "cache"} | values
        return load_task(Settings(dataset=dataset, recipe=recipe, **values))

    return load


@pytest.fixture(scope="module")
def animals(tmp_path_factory):
    return write_classes(tmp_path_factory.mktemp("animals"), dict.fromkeys("abcde", 30) | {"rare": 5})


def test_known_classes_are_drawn_by_the_seed_among_the_large_ones(load, animals):
    tasks, settings = zip(*(load(animals, seed=seed) for seed in range(4)), strict=True)
    assert len({each.known_classes for each in settings}) > 1
    for task, each in zip(tasks, settings, strict=True):
        data = task.training
        assert each.known_classes == data.classes
        assert len(data.classes) == 4
        assert "rare" not in data.classes
        assert np.bincount(data.labeled.labels).tolist() == [10] * 4
        assert np.mean(task.truly_known()) == 0.5
        assert [name.split("/")[0] for name in data.pool.names] == list(task.pool_truth)
        names = [*data.labeled.images.names, *data.validation.images.names, *data.pool.names]
        assert len({*names, *task.test.images.names}) == len(names) + 4 * 6


def test_the_test_set_is_the_same_for_every_seed(load, animals):
    first, second = (load(animals, seed=seed, known_classes="a,b")[0] for seed in (0, 1))
    assert first.test.images.names == second.test.images.names
    assert first.training.labeled.images.names != second.training.labeled.images.names


def test_the_resolved_settings_give_the_same_task(load, animals):
    task, settings = load(animals, seed=3)
    assert load_task(settings)[0].fingerprint() == task.fingerprint()


def test_small_classes_get_fewer_labels(load, tmp_path):
    _, settings = load(write_classes(tmp_path / "small", dict.fromkeys("abc", 10)))
    assert settings.labels_per_class == 4


@pytest.mark.parametrize("test_split", ["test", "Valid"])
def test_a_root_of_splits_brings_its_own_test_set_and_bad_files_are_listed(load, tmp_path, test_split):
    root = tmp_path / "data"
    write_classes(root / "train", dict.fromkeys("abc", 8))
    write_classes(root / test_split, {"a": 2, "b": 3, "z": 1})
    (root / "train/a/broken.png").write_text("no image")
    task, _ = load(root, known_classes="a,b")
    assert task.test.labels.tolist() == [0, 0, 1, 1, 1]
    assert [path for path, _ in task.skipped] == [str(root / "train/a/broken.png")]


def test_a_manifest_is_a_data_set(load, animals, tmp_path):
    rows = [f"{path},{path.parent.name}\n" for path in sorted(animals.glob("*/*.png"))]
    (tmp_path / "all.csv").write_text("path,label\n" + "".join(rows))
    listed, walked = (load(source)[0].fingerprint() for source in (tmp_path / "all.csv", animals))
    assert {part for part in listed if listed[part] != walked[part]} == {NAMES}


def test_two_classes_leave_none_unknown(load, tmp_path):
    root = write_classes(tmp_path / "two", {"a": 10, "b": 10})
    with pytest.raises(ToorError, match=r"Give --zeta=0\."):
        load(root)
    assert len(load(root, zeta=0)[0].training.pool) == 7
