"""Counts from frozen checks, on a simulated pool whose true counts are known."""

import copy
import dataclasses
import itertools

import numpy as np
import pytest

from toor_tf.errors import ToorError
from toor_tf.inputs.task import NO_ANSWER, UNKNOWN
from toor_tf.project import counts as counting
from toor_tf.project.batches import Batch
from toor_tf.project.catalogue import Fingerprints
from toor_tf.project.check_sets import SCREENFUL, present_set
from toor_tf.project.labels import Labels
from toor_tf.project.parts import Parts
from toor_tf.project.rounds import draw_round, examples_among


def labels_of(pool, classes=("a", "b"), given_at=0, added_at=0):
    none = np.zeros(0, int)
    moments = (np.broadcast_to(given_at, len(pool)), np.broadcast_to(added_at, len(classes)))
    return Labels(classes, {}, "unknown", pool, pool, none, none, *moments)


def draw_checks(labels, verdicts, membership, images, moment=0, seed=0):
    fingerprints = Fingerprints(*[np.arange(len(verdicts), dtype=np.uint64)] * 2)
    drawn = draw_round(images, labels, verdicts, membership, fingerprints, moment=moment, seed=seed)
    return Batch(drawn, images, images, examples_among(labels.everything))


def count_class(label, labels, parts, checks, skipped):
    batches = [checks] if isinstance(checks, Batch) else checks or []
    is_skipped = np.isin(np.arange(len(labels.pool)), skipped)
    return counting.count_class(label, labels, labels.pool, parts, batches, is_skipped)


class Pool:
    """Three sites of 1,500, 400 and 40 images. At the two smaller ones, the model misses much of class a."""

    def __init__(self):
        random = np.random.default_rng(0)
        self.sites = Parts(["large", "small", "thin"], np.repeat([0, 1, 2], [1500, 400, 40]))
        self.whole = Parts([""], np.zeros(1940, int))
        shares = np.array([[0.15, 0.04], [0.3, 0.0], [0.5, 0.1]])[self.sites.numbers]
        chance = random.random(1940)
        self.truth = np.where(chance < shares[:, 0], 0, np.where(chance < shares.sum(1), 1, UNKNOWN))
        separation = np.where(self.sites.numbers == 0, 3.0, 1.0)[:, None]
        logits = random.normal(size=(1940, 2)) + separation * (self.truth[:, None] == np.arange(2)) - 1.8
        self.membership = 1 / (1 + np.exp(-logits))
        self.verdicts = np.where(logits.max(1) > 0, logits.argmax(1), UNKNOWN)
        self.answers = np.where(np.arange(1940) % 50, NO_ANSWER, self.truth)

    def draw(self, seed=0, among=True):
        images = np.flatnonzero((self.answers == NO_ANSWER) & among)
        return draw_checks(labels_of(self.answers), self.verdicts, self.membership, images, seed=seed)

    def answered(self, images):
        answers = self.answers.copy()
        answers[images] = self.truth[images]
        return answers


@pytest.fixture(scope="module")
def pool():
    return Pool()


@pytest.mark.parametrize("num_checks", [15, 150])
def test_intervals_hold_in_every_part_while_other_answers_follow_the_checks(pool, num_checks):
    held, thin_widths = [], []
    for seed in range(60):
        checks = pool.draw(seed)
        checked = checks.listed[:num_checks]
        # The person confirms the model's surest finds, and hunts for more around each hit of a check.
        hits = checked[pool.truth[checked] == 0]
        near = (hits[:, None] + np.arange(-8, 9)).clip(0, 1939).ravel()
        others = [np.argsort(-pool.membership[:, 0])[:64], near[pool.truth[near] == 0]]
        labels = labels_of(pool.answered(np.concatenate([checked, *others])))
        row = []
        for label in range(2):
            for parts in (pool.whole, pool.sites):
                counts = count_class(label, labels, parts, checks, ())
                truths = parts.tally(pool.truth == label)
                row += [each.low <= true <= each.high for each, true in zip(counts, truths, strict=True)]
        held.append(row)
        assert counts[2].checks >= 10 or counts[2].estimate is None
        thin_widths.append(counts[2].high - counts[2].low)
    assert np.mean(held) >= 0.95 and np.mean(held, axis=0).min() >= 0.9
    assert np.median(thin_widths) > 15


def test_the_estimate_is_near_the_truth_and_its_interval_is_of_use(pool):
    counts, true = [], np.sum(pool.truth == 0)
    for seed in range(30):
        checks = pool.draw(seed)
        counts += count_class(0, labels_of(pool.answered(checks.listed[:150])), pool.whole, checks, ())
    assert np.mean([each.estimate for each in counts]) == pytest.approx(true, rel=0.08)
    assert np.mean([each.high - each.low for each in counts]) < 0.9 * true


def test_weighing_back_by_the_inclusion_probabilities_is_unbiased(pool):
    totals = []
    for seed in range(300):
        checks = pool.draw(seed)
        totals.append(
            np.sum((pool.truth[checks.listed[:150]] == 0) / checks.round.inclusion_probabilities(150))
        )
    true = np.sum((pool.truth == 0) & (pool.answers == NO_ANSWER))
    assert np.mean(totals) == pytest.approx(true, abs=3 * np.std(totals) / np.sqrt(300))


def test_checking_everything_gives_the_models_exact_precision_and_recall(pool):
    checks = pool.draw(among=pool.sites.numbers == 1)
    site = Parts(["small"], np.where(pool.sites.numbers == 1, 0, -1))
    (count,) = count_class(0, labels_of(pool.answered(checks.listed)), site, checks, ())
    found = np.where(pool.answers == NO_ANSWER, pool.verdicts, pool.answers)[site.numbers == 0] == 0
    true = pool.truth[site.numbers == 0] == 0
    assert count.precision == pytest.approx([np.sum(found & true) / found.sum()] * 3)
    assert count.recall == pytest.approx([np.sum(found & true) / true.sum()] * 3)


def test_batches_with_unequal_checks_join_also_when_photos_have_left(pool):
    held, estimates = [], []
    is_here = np.arange(1940) % 7 > 0
    whole, true = Parts([""], np.where(is_here, 0, -1)), np.sum(is_here & (pool.truth == 0))
    for seed in range(60):
        batches = [pool.draw(seed, pool.sites.numbers == site) for site in range(3)]
        checked = np.concatenate(
            [each.listed[:count] for each, count in zip(batches, (120, 25, 4), strict=True)]
        )
        batches = [
            dataclasses.replace(each, images=np.where(is_here[each.images], each.images, -1))
            for each in batches
        ]
        (count,) = count_class(0, labels_of(pool.answered(checked)), whole, batches, ())
        held.append(count.low <= true <= count.high)
        estimates.append(count.estimate)
    assert np.mean(held) >= 0.93 and np.mean(estimates) == pytest.approx(true, rel=0.08)


def test_only_the_rows_above_the_first_open_one_are_checks(pool):
    checks = pool.draw()
    images = checks.listed
    labels = labels_of(pool.answered(np.delete(images[:60], 20)))
    assert count_class(0, labels, pool.whole, checks, ())[0].checks == 20
    assert count_class(0, labels, pool.whole, checks, [images[20]])[0].checks == 59


def test_without_checks_the_answers_bound_the_count(pool):
    (count,) = count_class(1, labels_of(pool.answers), pool.whole, None, ())
    known = np.sum(pool.answers == 1)
    assert count[:3] == (None, known, known + np.sum(pool.answers == NO_ANSWER))
    assert (
        count_class(1, labels_of(pool.truth), pool.whole, None, ())[0][:3] == (np.sum(pool.truth == 1),) * 3
    )


def screenfuls(pool, batches, skipped):
    """Yields each screenful with the answers after it. Those images that are `skipped` get none."""
    answers, passed = pool.answers.copy(), np.zeros(1940, bool)
    while len(
        shown := present_set(batches, labels_of(answers), passed).screenful(pool.verdicts, pool.membership)
    ):
        passed[shown] = np.isin(shown, skipped)
        answers[shown] = np.where(passed[shown], NO_ANSWER, pool.truth[shown])
        yield shown, labels_of(answers.copy())


def test_screenfuls_are_full_and_sorted_and_show_each_image_once(pool):
    batches = [pool.draw(among=pool.sites.numbers == site) for site in (1, 2)]
    screens = [shown for shown, _ in screenfuls(pool, batches, skipped=np.arange(0, 1940, 9))]
    assert sorted(np.concatenate(screens)) == sorted(np.concatenate([each.images for each in batches]))
    assert {len(shown) for shown in screens[:-1]} == {SCREENFUL}
    assert all(np.count_nonzero(np.diff(pool.verdicts[shown])) <= 2 for shown in screens)


def test_head_and_tail_hold_wherever_a_person_stops_though_the_model_found_a_fifth():
    pool, held = Pool(), []
    pool.verdicts = np.where(pool.membership[:, 0] > 0.9, 0, np.where(pool.verdicts == 1, 1, UNKNOWN))
    is_class, is_found = (
        pool.truth == 0,
        np.where(pool.answers == NO_ANSWER, pool.verdicts, pool.answers) == 0,
    )
    head, tail = np.sum(is_class & is_found), np.sum(is_class & ~is_found)
    assert 3 * head < tail
    for seed in range(20):
        checks = pool.draw(seed)
        for _, labels in itertools.islice(screenfuls(pool, [checks], ()), 4, 13, 2):
            (count,) = count_class(0, labels, pool.whole, checks, ())
            assert count.head_estimate + count.tail_estimate == count.estimate
            figures = ((count.low, head + tail, count.high), (count.head_low, head, count.head_high))
            held.append(
                [
                    low <= true <= high
                    for low, true, high in (*figures, (count.tail_low, tail, count.tail_high))
                ]
            )
    assert np.mean(held, axis=0).min() >= 0.9 and count.high - count.low < 0.6 * (head + tail)


def test_a_small_head_is_counted_in_full(pool):
    small = copy.copy(pool)
    small.verdicts = np.where((pool.verdicts == 1) & (pool.membership[:, 1] < 0.8), UNKNOWN, pool.verdicts)
    checks, is_found = small.draw(), np.where(pool.answers == NO_ANSWER, small.verdicts, pool.answers) == 1
    _, labels = next(itertools.islice(screenfuls(small, [checks], ()), 7, None))
    (count,), head = count_class(1, labels, pool.whole, checks, ()), np.sum(is_found & (pool.truth == 1))
    assert (count.head_low, count.head_high, count.found_at_draw) == (head, head, is_found.sum())
    assert (count.low, count.high) == (
        head + count.tail_low,
        head + count.tail_high,
    ) and count.low < count.high
    (sampled,) = count_class(1, labels_of(pool.answered(checks.listed[:256])), pool.whole, checks, ())
    assert sampled.head_low < sampled.head_high


@pytest.mark.parametrize(("sites", "is_stated"), [((0, 1), True), ((0,), False)])
def test_an_estimate_takes_the_models_word_for_a_few_images_only(pool, sites, is_stated):
    checks = pool.draw(among=np.isin(pool.sites.numbers, sites))
    (count,) = count_class(0, labels_of(pool.answered(checks.listed[:150])), pool.whole, checks, ())
    assert (count.estimate is not None, count.tail_estimate is not None) == (is_stated, is_stated)
    assert count.unchecked and count.low <= np.sum(pool.truth == 0) <= count.high


def test_renamed_and_merged_classes_keep_their_checks(pool):
    checks = pool.draw()
    answers = pool.answered(checks.listed[:150])
    before = count_class(0, labels_of(answers), pool.sites, checks, ())
    swapped = labels_of(np.where(answers >= 0, 1 - answers, answers), ("b", "z"))
    assert count_class(1, swapped, pool.sites, checks, ()) == before
    merged = labels_of(np.where(answers >= 0, 0, answers), ("b",))
    assert checks.round.ranking(checks.targets_of(0, merged))[1] == checks.round.found[-1]
    (count,) = count_class(0, merged, pool.whole, checks, ())
    assert count.low <= np.sum(pool.truth >= 0) <= count.high and count.precision


def test_unknown_says_nothing_of_a_class_that_was_added_later(pool):
    checks = pool.draw()
    answers = pool.answered(checks.listed[:150])
    answers[np.flatnonzero(answers == NO_ANSWER)[0]] = 2
    labels = labels_of(answers, ("a", "b", "c"), given_at=5, added_at=[0, 0, 9])
    (late,) = count_class(2, labels, pool.whole, checks, ())
    assert late.estimate is None and late.precision is None and late.high > np.sum(pool.truth == UNKNOWN)
    assert count_class(0, labels, pool.whole, checks, ())[0].checks >= 150

    membership = np.pad(pool.membership, ((0, 0), (0, 1)))
    fresh = draw_checks(labels, pool.verdicts, membership, np.flatnonzero(answers < 0), moment=9)
    again = np.flatnonzero(answers[fresh.listed] == UNKNOWN)
    assert len(again) and (fresh.answers(labels)[again] == NO_ANSWER).all()
    assert (fresh.answers(dataclasses.replace(labels, given_at=labels.given_at + 5))[again] == UNKNOWN).all()


def test_a_projects_checks_keep_their_order_and_count_by_folder(open_project, photos):
    project = open_project()
    order = project.checks(1000)
    project.answer(photos.say([*order[:10], *project.suggest(10), order[30]]))
    project.rename("red", "rot")
    left = open_project().checks(1000)
    assert left == [path for path in order[10:] if path in left] and len(left) >= len(order) - 21
    assert project.checks(1000, afresh=True) != left

    project.rename("rot", "red")
    project.answer(photos.say(project.checks(20)))
    sample = project._workspace.checking.sampled(project._workspace.answers.labels)
    assert len(sample.images) >= 20 and sample.drawn_from[sample.images].all()
    assert sample.weights.sum() == pytest.approx(sample.drawn_from.sum(), rel=0.4)
    project.answer(photos.say(project.checks(1000)))
    counts = project.counts("folder")
    assert counts["part"][::3] == ["site 2", "site 10", "site 11"]
    assert counts["estimate"] == counts["low"] == counts["high"] == [20] * 6 + [0, 0, 2]
    with pytest.raises(ToorError, match="Give one of: 'folder'"):
        project.counts("site")
