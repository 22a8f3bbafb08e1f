import subprocess
import sys

import numpy as np
import pytest
from sklearn.datasets import load_digits, make_blobs
from sklearn.metrics import f1_score, roc_auc_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from toor_tf import OpenSetClassifier


@parametrize_with_checks(
    [OpenSetClassifier()],
    expected_failed_checks=lambda _: {"check_classifiers_classes": "It takes -1 for a class."},
)
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


@pytest.fixture(scope="module")
def digits():
    """Ten labels each of the digits 0 to 3, a pool of all digits, and new rows."""
    rows, truth = load_digits(return_X_y=True)
    order = np.random.default_rng(0).permutation(len(rows))
    rows, truth, labels = rows[order], truth[order], np.full(1200, -1)
    for digit in range(4):
        labels[np.flatnonzero(truth == digit)[:10]] = digit
    return rows[:1200], labels, truth[:1200], rows[1200:], truth[1200:]


def test_it_finds_the_classes_among_new_rows_and_calls_the_rest_unknown(digits):
    rows, labels, _, new, truth = digits
    model = OpenSetClassifier(random_state=0).fit(rows, labels)
    predicted = model.predict(new)
    assert model.classes_.tolist() == [0, 1, 2, 3] and set(predicted) == {-2, 0, 1, 2, 3}
    assert f1_score(truth, predicted, labels=range(4), average="macro") > 0.8
    assert roc_auc_score(truth < 4, model.score_samples(new)) > 0.95
    assert np.array_equal(predicted >= 0, model.score_samples(new) > 0.5)
    assert np.array_equal(model.predict_proba(new).argmax(1)[predicted >= 0], predicted[predicted >= 0])
    assert np.mean(model.transduction_ == model.predict(rows)) > 0.99
    assert model.zeta_range_[0] < 0.62 < model.zeta_range_[1] and model.pool_source_ == "same"


def test_the_score_leaves_the_pool_out_and_counts_unknown_as_an_answer(digits):
    rows, labels, _, new, truth = digits
    model = OpenSetClassifier(random_state=0).fit(rows, labels)
    assert model.score(rows, labels) == np.mean(model.predict(rows[labels >= 0]) == labels[labels >= 0]) > 0.8
    truth = np.where(truth < 4, truth, -2)
    assert model.score(new, truth) == np.mean(model.predict(new) == truth)
    assert model.score(new, truth, sample_weight=model.predict(new) == truth) == 1
    with pytest.raises(ValueError, match="No row of y has a label"):
        model.score(new, [-1] * len(new))


@pytest.mark.parametrize(("dtype", "pool"), [(object, -1), (object, "-1"), (None, -1)])
def test_classes_may_be_text_and_rows_may_be_answered_unknown(digits, dtype, pool):
    rows, labels, truth, new, _ = digits
    names = ["zero", "one", "two", "three"]
    marked = [names[label] if label >= 0 else pool for label in labels]
    rejected = np.flatnonzero(truth == 8)[:20]
    for row in rejected:
        marked[row] = "unknown"
    model = make_pipeline(StandardScaler(), OpenSetClassifier(0)).fit(rows, np.array(marked, dtype))
    assert model.classes_.tolist() == sorted(names) and set(model.predict(new)) == {*names, "unknown"}
    assert set(model[-1].transduction_[rejected]) == {"unknown"}
    assert model.score(rows, np.array(marked, dtype)) > 0.8


def test_a_cluster_that_lies_behind_a_class_in_the_plane_is_unknown():
    rows, truth = make_blobs(800, centers=[(4, 0), (-4, 0), (14, 0), (-14, 0)], random_state=0)
    labels = np.where((np.arange(800) < 60) & (truth < 2), truth, -1)
    predicted = OpenSetClassifier(0, unknown_label=99).fit(rows, labels).predict(rows)
    assert np.mean(predicted[truth > 1] == 99) > 0.95
    assert np.mean(predicted[truth < 2] == truth[truth < 2]) > 0.75  # A cut trims the fringe of its class.


@pytest.mark.parametrize("columns", [1, 2, 8, 30])
def test_a_row_far_from_all_others_is_unknown(columns):
    centres = 6 * np.arange(3)[:, None] * np.ones(columns)
    rows, truth = make_blobs(900, centers=centres, random_state=0)
    labels = np.where((np.arange(600) < 45) & (truth[:600] < 2), truth[:600], -1)
    directions = np.random.default_rng(0).normal(size=(200, columns))
    far = 6 + 20 * columns**0.5 * directions / np.linalg.norm(directions, axis=1, keepdims=True)
    model = OpenSetClassifier(0).fit(np.vstack([rows[:600], far[:1]]), [*labels, -1])
    assert (model.score_samples(far) == 0).all() and set(model.predict(far)) == {model.transduction_[-1]} == {
        -2
    }
    assert np.mean(model.score_samples(rows[600:]) == 0) < 0.02


@pytest.mark.parametrize(
    ("options", "arguments", "cause"),
    [
        ({}, {"y": [-1] * 6}, "No row of y has a class"),
        ({"parts": (2, 2)}, {}, "add up to the 3 columns"),
        ({"pool_source": "far"}, {}, "pool_source='far'"),
        ({}, {"groups": [1]}, "each of the 6 rows"),
    ],
)
def test_bad_input_is_named(options, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        OpenSetClassifier(**options).fit(np.eye(6, 3), **{"y": [0, 1] * 3} | arguments)


def test_it_needs_no_tensorflow():
    code = (
        "import sys; sys.modules.update(tensorflow=None, keras=None); import toor_tf; "
        "print(toor_tf.OpenSetClassifier().fit([[0, 1], [1, 0]], ['a', 'b']).predict([[0, 1]])[0])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "a"
