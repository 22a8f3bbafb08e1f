import pytest

from toor_tf.project.store import Store
from toor_tf.project.trend import Trend


def trend_of(tmp_path, counts):
    trend = Trend(Store(tmp_path / "answers.csv"))
    for step, count in enumerate(counts):
        trend.record(10 * step, {"cat": count, "dog": 50})
    return trend


@pytest.mark.parametrize(
    ("counts", "movement"),
    [
        ([100, 101], "early"),
        ([100, 23], "collapsed"),
        ([100, 110, 130, 170], "jumped"),
        ([2, 3, 5, 8], "moving"),
        ([100, 120, 80, 100], "moving"),
        ([500, 100, 102, 99, 101], "steady"),
    ],
)
def test_a_class_is_judged_over_the_last_thirty_answers(tmp_path, counts, movement):
    trend_of(tmp_path, counts)
    assert Trend(Store(tmp_path / "answers.csv")).of_class("cat").movement == movement


def test_undone_answers_leave_the_line_and_a_merge_is_no_jump(tmp_path):
    trend = trend_of(tmp_path, [100, 100, 10])
    trend.record(10, {"cat": 99, "dog": 50})
    trend.rename("cat", "Katze", merged=False)
    assert trend.of_class("Katze").points == [(0, 100), (10, 99)]
    trend.rename("Katze", "dog", merged=True)
    trend.record(11, {"dog": 149})
    assert trend.of_class("dog")[:2] == ([(11, 149)], "early")
