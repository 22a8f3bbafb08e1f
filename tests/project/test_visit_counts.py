"""Counts of visits from checks of single frames, and the parts of a pool in time."""

import dataclasses

import numpy as np
import pytest
from scipy import stats

from tests.project.test_counting import draw_checks, labels_of
from toor_tf.errors import ToorError
from toor_tf.inputs.images.image_set import ImageSet, no_captures
from toor_tf.inputs.task import NO_ANSWER, UNKNOWN
from toor_tf.project.check_sets import SCREENFUL, present_set
from toor_tf.project.clocks import reset_clocks
from toor_tf.project.parts import Divisions, Parts
from toor_tf.project.visit_counts import VisitCounter
from toor_tf.project.visit_shares import frame_shares


class Bursts:
    """500 visits of six frames at two sites. A visit's frames show its class with the chance `fill`."""

    def __init__(self, fill):
        random = np.random.default_rng(0)
        self.visits, self.none_skipped = np.arange(3000) // 6, np.zeros(3000, bool)
        self.sites = Parts(["north", "south"], self.visits % 2)
        kinds = random.choice([0, 1, UNKNOWN], 500, p=[0.3, 0.1, 0.6])[self.visits]
        kinds[(kinds == 0) & (self.visits % 10 == 0) & (np.arange(3000) % 6 > 2)] = 1  # A second class joins.
        self.truth = np.where(random.random(3000) < fill, kinds, UNKNOWN)
        logits = random.normal(size=(3000, 2)) + 2.5 * (self.truth[:, None] == np.arange(2)) - 1.8
        self.membership = 1 / (1 + np.exp(-logits))
        self.verdicts = np.where(logits.max(1) > 0, logits.argmax(1), UNKNOWN)

    def draw(self, seed):
        labels = labels_of(np.full(3000, NO_ANSWER))
        return draw_checks(labels, self.verdicts, self.membership, np.arange(3000), seed=seed)

    def labels(self, images):
        return labels_of(np.where(np.isin(np.arange(3000), images), self.truth, NO_ANSWER))

    def screenfuls(self, batch, count):
        shown = []
        for _ in range(count):
            checks = present_set([batch], self.labels(shown), self.none_skipped, self.visits)
            shown += checks.screenful(self.verdicts, self.membership).tolist()
        return shown

    def counter(self, batches, images):
        return VisitCounter(self.labels(images), self.verdicts, self.visits, batches, self.none_skipped)

    def true(self, label, site=(0, 1)):
        return len(set(self.visits[(self.truth == label) & np.isin(self.sites.numbers, site)]))


@pytest.mark.parametrize("fill", [1, 0.3])
def test_visits_are_estimated_whether_they_are_full_or_mostly_empty(fill):
    pool, held, counts = Bursts(fill), [], []
    for batch in map(pool.draw, range(10)):
        counter = pool.counter([batch], pool.screenfuls(batch, 12))
        counts += counter.count(0, pool.sites.joined())
        held.append(counts[-1].low <= pool.true(0) <= counts[-1].high)
        held += [
            each.low <= pool.true(1, at) <= each.high for at, each in enumerate(counter.count(1, pool.sites))
        ]
    estimate, low, high = np.mean(counts, axis=0) / pool.true(0)
    assert np.mean(held) >= 0.93 and estimate == pytest.approx(1, abs=0.15) and high - low < 1.2


def test_each_set_is_followed_by_other_frames_of_its_visits_which_narrow_the_interval():
    pool = Bursts(1)
    batch = pool.draw(0)
    shown = pool.screenfuls(batch, 4)
    checks, others = np.array(shown[: 3 * SCREENFUL]), shown[3 * SCREENFUL :]
    assert set(checks) == set(batch.listed[: 3 * SCREENFUL]) and len(set(shown)) == 4 * SCREENFUL
    assert set(pool.visits[others]) <= set(pool.visits[checks[pool.truth[checks] >= 0]])
    (before,), (after,) = (
        pool.counter([batch], each).count(0, pool.sites.joined()) for each in (checks, shown)
    )
    assert pool.true(0) < after.high < 0.8 * before.high


def test_a_visit_counts_once_for_each_class_and_in_the_part_of_its_earliest_frame():
    visits, times = np.array([0, 0, 0, 3, 3, 5, 6, 6]), np.array([7, 5, 6, 20, 21, np.nan, 30, 31])
    hours = Parts(["early", "late"], np.array([1, 0, 1, 1, 1, 1, 0, 1])).of_first_frames(visits, times)
    answers = np.array([0, UNKNOWN, 1, 0, 0, 1, UNKNOWN, NO_ANSWER])
    counter = VisitCounter(labels_of(answers), answers, visits, [], np.zeros(8, bool))
    assert counter.columns(hours) == {
        "visits": [2, 2, 2, 2],
        "visits_found": [1, 1, 1, 1],
        "visits_estimate": [None, None, 1, 1],
        "visits_low": [1, 1, 1, 1],
        "visits_high": [2, 2, 1, 1],
    }


def test_a_frames_share_is_the_mean_of_one_over_its_visits_frames_of_the_class():
    answered, undecided = np.arange(9) < 2, np.arange(9) > 3
    shares = frame_shares(np.zeros(9, int), answered, undecided, np.array([0.4]))
    assert shares[0, 0] == pytest.approx(
        stats.betabinom(5, 1 + 1, 2 + 1.5).expect(lambda more: 1 / (2 + more))
    )


def seconds(texts):
    times = np.array(texts, "datetime64[s]")
    return np.where(np.isnat(times), np.nan, times.astype(float))


@pytest.mark.parametrize(
    ("times", "is_reset"),
    [
        (["2017-01-01 00:00:40", "2017-01-19 14:00"], True),
        (["2020-01-03 09:00", "2020-03-15 10:00"], True),
        (["2026-03-02 12:00"] * 61, True),
        (["2025-12-30 22:00", "2026-01-01 00:00:40"], False),
        (["2026-01-03 09:00", "2026-01-20 09:00"], False),
        (["2020-05-03 09:00", "NaT"], False),
    ],
)
def test_a_reset_clock_is_told_from_a_new_year_and_from_an_earlier_season(times, is_reset):
    cameras = np.array([2**63 + 5] + [7] * len(times), np.uint64)
    assert reset_clocks(seconds(["2026-03-01 08:00", *times]), cameras).tolist() == [False] + [
        is_reset
    ] * len(times)


def divisions_of(times, **columns):
    captures = no_captures(len(times))
    captures["time"] = seconds(times)
    images = ImageSet.from_pixels(
        np.zeros((len(times), 2, 2, 3), np.uint8), list(map(str, range(len(times))))
    )
    return Divisions(dataclasses.replace(images, known_captures=captures), columns)


def names_by(divisions, by):
    parts = divisions.parts(by)
    return [parts.names[number] for number in parts.numbers]


def test_images_without_a_usable_time_have_parts_of_their_own():
    times = ["2026-03-31 23:59:59", "2026-04-02 00:00:00", "NaT", "2000-01-01 00:00:09"]
    divisions = divisions_of(times, Station=list("abab"), timestamp=[times[0], times[1], "", times[3]])
    apart = ["(no time)", "(clock reset)"]
    assert names_by(divisions, "hour") == ["23", "00", *apart]
    assert names_by(divisions, "month") == ["2026-03", "2026-04", *apart]
    assert names_by(divisions, "site,date")[:2] == ["a, 2026-03-31", "b, 2026-04-02"]
    assert divisions.plotted(None)["date"].names == ["2026-03-31", "2026-04-01", "2026-04-02", *apart]
    assert "2000-01-01 00:00:09" in divisions.time_notes("hour")[1] and not divisions.time_notes("site")


def test_a_manifests_own_dates_win_and_a_pool_of_reset_clocks_keeps_its_days():
    times = ["2011-01-01 00:00:01", "2011-01-09 05:00"]
    assert names_by(divisions_of(times), "date,hour") == [
        "2011-01-01, (clock reset)",
        "2011-01-09, (clock reset)",
    ]
    assert names_by(divisions_of(times, date=["2026-05-02", ""]), "month") == ["2026-05", "(blank)"]
    with pytest.raises(ToorError, match="No pool image has a time"):
        divisions_of(["NaT"]).parts("hour")
