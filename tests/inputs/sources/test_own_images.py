import numpy as np
import pytest

import toor_tf
from toor_tf.config.settings import Settings
from toor_tf.inputs.sources.task_loader import load_task

PIXELS = np.random.default_rng(0).integers(0, 256, (600, 8, 8, 3), np.uint8)


def test_identical_images_with_conflicting_labels_are_listed_and_not_used():
    arrays = {"labeled": (PIXELS[[0, 1, 2, 3, 0, 1]], list("aabbba")), "test": (PIXELS[3:5], list("aa"))}
    task, _ = load_task(Settings(), arrays)
    assert task.training.labeled.images.names == ["labeled/1", "labeled/2", "labeled/5"]
    assert (task.training.labeled.labels.tolist(), task.test.images.names) == ([0, 1, 0], ["test/1"])
    assert [name for name, _ in task.skipped] == ["labeled/0", "labeled/3", "labeled/4", "test/0"]
    assert task.skipped[0][1].endswith("conflicting labels: labeled/0 (a) and labeled/4 (b)")
    assert task.warnings[0].startswith("3 labeled image(s) are left out of training")


def test_images_that_were_seen_are_not_scored():
    labeled, validation = (PIXELS[:4], list("aabb")), (PIXELS[[0, 5]], list("ab"))
    arrays = {"labeled": labeled, "validation": validation, "test": (PIXELS[[3, 4, 5]], list("bab"))}
    task, _ = load_task(Settings(), arrays)
    assert (task.training.validation.images.names, task.test.images.names) == (["validation/1"], ["test/1"])
    assert len(task.training.labeled) == 4 and len(task.skipped) == 3
    assert load_task(Settings(), {"labeled": labeled, "test": labeled})[0].test is None


def test_copies_on_both_sides_of_the_hold_out_are_not_scored():
    task, _ = load_task(Settings(recipe="fast"), {"labeled": (PIXELS[[0, 0, 1, 2]], list("aabb"))})
    assert task.training.validation.labels.tolist() == [1]


def test_splits_are_matched_by_class_name():
    task, settings = load_task(
        Settings(), {"labeled": (PIXELS[:3], list("cab")), "validation": (PIXELS[3:5], list("cb"))}
    )
    assert task.training.classes == ("a", "b", "c")
    assert task.training.validation.labels.tolist() == [2, 1]
    assert settings.method == "supervised"


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"labeled": (PIXELS[:4], list("aaaa"))}, "needs at least two"),
        (
            {"labeled": (PIXELS[[0, 1, 2, 0]], list("aaab")), "validation": (PIXELS[4:5], ["a"])},
            "'b' also has another",
        ),
        ({"labeled": (PIXELS[[0, 0, 1, 1]], list("aabb"))}, "Every validation image is a copy"),
        ({"labeled": (PIXELS[:2], list("ab"))}, "none can be held out"),
        ({"labeled": (PIXELS[:4], list("ab"))}, "4 images, and labels of shape"),
        ({"labeled": (PIXELS[:4] / 255, list("aabb"))}, "pixels of type float64"),
        ({"labeled": PIXELS[:4]}, "a pair of images and labels"),
        ({"labeled": (PIXELS[:4], list("aabb")), "test": (PIXELS[4:5], ["c"])}, "--test has the class 'c'"),
    ],
)
def test_bad_input_names_the_cause(arrays, message):
    with pytest.raises(toor_tf.ToorError, match=message):
        load_task(Settings(recipe="fast"), arrays)


@pytest.mark.parametrize(
    ("labels", "pool"), [([0, 0, 0, 1], 1), (np.arange(500) % 250, 40)], ids=["2", "250"]
)
def test_few_or_many_classes_and_sets_smaller_than_a_batch(train, result_of, labels, pool):
    result = result_of(train("run", (PIXELS[: len(labels)], labels), PIXELS[-pool:], steps=20))
    assert (len(result["classes"]), result["num_unlabeled"]) == (len(set(labels)), pool)
    assert result["test_accuracy"] is None
    assert not result["detector"]["reliable"]
    assert result["estimated_zeta"] is None
