"""The intervals of precision and recall, and the cut for --keep_known."""

import dataclasses
import json
import re

import numpy as np
import pytest
from scipy.stats import binomtest
from sklearn.metrics import precision_score, recall_score

from toor_tf.errors import ToorError
from toor_tf.inputs.task import UNKNOWN
from toor_tf.serving.curves import Curves
from toor_tf.serving.description import percentiles
from toor_tf.serving.evidence import CHECKS, TEST, Evidence
from toor_tf.serving.operating_point import OperatingPoints, known_images_needed, strongest

HALF = np.array([0.5])


def sample(scores, truth=None, predicted=None, weights=None, groups=None, skipped=()):
    """Of the classes a and b. With weights it is of checks. By default all are rightly taken for a."""
    size = len(scores)
    truth = np.zeros(size, int) if truth is None else np.array(truth)
    left_open = np.zeros((size, 2), bool)
    left_open[list(skipped)] = True
    return Evidence(
        TEST if weights is None else CHECKS,
        size,
        ("a", "b"),
        np.asarray(scores, np.float32),
        truth.clip(0) if predicted is None else np.array(predicted),
        truth,
        left_open,
        np.ones(size) if weights is None else np.asarray(weights, float),
        np.arange(size) if groups is None else np.array(groups),
    )


def population(random, size, known=0.4):
    """Scores, true classes and likeliest classes. A tenth of the known images look like unknown ones."""
    truth = np.where(random.random(size) < known, random.integers(2, size=size), UNKNOWN)
    looks_known = (truth >= 0) & (random.random(size) < 0.9)
    scores = np.where(looks_known, random.beta(6, 2, size), random.beta(2, 6, size)).astype(np.float32)
    return (
        scores,
        truth,
        np.where(looks_known & (random.random(size) < 0.9), truth, random.integers(2, size=size)),
    )


def checks(random, scores, truth, predicted, count):
    """Drawn as a round is: by waiting times, mostly from the top of the ranking."""
    by_rank = 1 / (np.argsort(np.argsort(-scores)) + 60)
    rates = 0.8 * by_rank / by_rank.sum() + 0.2 / len(scores)
    times = random.exponential(size=len(scores)) / rates
    *rows, beyond = np.argsort(times)[: count + 1]
    return sample(scores[rows], truth[rows], predicted[rows], -1 / np.expm1(-rates[rows] * times[beyond]))


@pytest.mark.parametrize(("kept", "size"), [(0, 7), (1, 1), (32, 32), (17, 20), (450, 1000)])
def test_equal_weights_give_clopper_and_pearsons_interval(kept, size):
    expected = binomtest(kept, size).proportion_ci(method="exact")
    for weights in (None, np.full(size, 37.5)):
        recall = sample(np.where(np.arange(size) < kept, 0.9, 0.1), weights=weights).recall(0, HALF)
        truth = np.where(np.arange(size) < kept, 0, UNKNOWN)
        precision = sample(np.full(size, 0.9), truth, weights=weights).precision(0, HALF)
        for share in (recall, precision):
            assert [*share.value, *share.low(), *share.high()] == pytest.approx([kept / size, *expected])


def test_weighted_figures_are_scikit_learns_and_their_bounds_those_of_random_weights():
    random = np.random.default_rng(0)
    evidence, cuts = checks(random, *population(random, 3000), 200), np.array([0.2, 0.5, 0.7])
    for place, cut in enumerate(cuts):
        found = np.where(evidence.known_score > cut, evidence.predicted, UNKNOWN)
        for share, score in ((evidence.precision, precision_score), (evidence.recall, recall_score)):
            expected = score(
                evidence.truth, found, labels=[0, 1], average=None, sample_weight=evidence.weights
            )
            assert [share(label, cuts).value[place] for label in (0, 1)] == pytest.approx(expected)
        weights = np.append(evidence.weights[evidence.truth == 1], evidence.weights.max())
        drawn = weights * random.exponential(size=(20_000, len(weights)))
        shares = drawn[:, :-1] @ (found[evidence.truth == 1] == 1) / drawn.sum(1)
        assert evidence.recall(1, cuts).low()[place] == pytest.approx(np.quantile(shares, 0.025), abs=0.02)


@pytest.mark.parametrize(("share", "needed"), [(0.8, 14), (0.9, 29), (0.95, 59), (0.99, 299)])
def test_a_share_takes_so_many_known_images(share, needed):
    def point(size):
        return OperatingPoints(0.5, [], sample(np.linspace(0.3, 0.9, size))).at(share)

    assert known_images_needed(share) == needed
    assert (
        point(needed).supported and point(needed).cut == pytest.approx(0.3) and point(needed).cut < 0.3 + 1e-9
    )
    for fewer in (point(needed - 1), point(5)):
        assert not fewer.supported and "no guarantee" in fewer.note and f" {needed} test images" in fewer.note
    assert f"at least {needed} checks" in OperatingPoints(0.5, []).at(share).note
    assert "checks" not in OperatingPoints(0.5, [], takes_checks=False).at(share).note


@pytest.mark.parametrize("known", [0.03, 0.4])
@pytest.mark.parametrize("count", [40, 400])
def test_the_intervals_of_checks_hold_and_a_supported_share_is_kept(known, count):
    random, holds, kept = np.random.default_rng(1), [], []
    scores, truth, predicted = population(random, 3000, known)
    cuts = np.array([0.3, 0.5, 0.8])
    found = (predicted == 0) & (scores > cuts[:, None])
    right = (found & (truth == 0)).sum(1)
    for _ in range(100):
        evidence = checks(random, scores, truth, predicted, count)
        for share, true in (
            (evidence.precision(0, cuts), right / found.sum(1)),
            (evidence.recall(0, cuts), right / np.sum(truth == 0)),
        ):
            holds.append((share.low() <= true) & (true <= share.high()))
        points = map(OperatingPoints(0.5, [], evidence).at, (0.3, 0.6, 0.8, 0.9))
        kept.append(
            [
                not each.supported or np.mean(scores[truth >= 0] > each.cut) >= each.keep_known
                for each in points
            ]
        )
    assert np.mean(np.reshape(holds, (100, -1)), 0).min() >= 0.93
    assert np.mean(kept, 0).min() >= 0.93


def test_the_stated_number_of_checks_is_about_what_it_takes():
    random = np.random.default_rng(2)
    images = population(random, 20_000)
    note = OperatingPoints(0.5, [], checks(random, *images, 100)).at(0.95).note
    assert (
        "more than the pool holds" in OperatingPoints(0.5, [], checks(random, *images, 100)).at(0.9999).note
    )
    stated = int(re.search(r"About ([\d,]+) checks in all", note)[1].replace(",", ""))
    for times, is_enough in ((0.6, False), (1.5, True)):
        more = checks(random, *images, round(times * stated))
        assert OperatingPoints(0.5, [], more).at(0.95).supported == is_enough


@pytest.mark.parametrize("seed", range(30))
def test_a_higher_share_never_keeps_less_nor_a_high_one_less_than_the_default(seed):
    random = np.random.default_rng(seed)
    scores, truth, predicted = population(random, 1000, random.choice([0.01, 0.3, 1]))
    scores = np.round(scores ** random.choice([0.05, 1, 3]), random.choice([1, 6])) * (
        random.random(1000) > 0.01
    )
    size = random.choice([1, 10, 300])
    evidence = [None, sample(scores[:size], truth[:size]), checks(random, scores, truth, predicted, size)][
        seed % 3
    ]
    default = random.choice([0.5, 0.2, 0.97])
    points = OperatingPoints(default, percentiles(random.beta(9, 1, 12)) if seed % 4 else [], evidence)
    shares = np.sort([*random.random(25), *(1 - 0.1 * random.random(10)), 0.9, 0.95, 0.999, 1])
    cuts = np.array([points.at(share).cut for share in shares])
    assert np.all(np.diff(cuts) <= 0) and np.all(cuts[shares >= 0.9] <= default)
    assert 0 < cuts[-1] < 1e-20  # It keeps all but what is unlike the pool, whose score is 0.


def test_without_evidence_high_shares_have_cuts_of_their_own_and_none_is_supported():
    points = [
        OperatingPoints(0.5, percentiles([0.9, 0.95, 0.99])).at(share) for share in (0.95, 0.98, 0.999, 1)
    ]
    assert [each.cut for each in points] == pytest.approx([0.5, 0.2, 0.01, 0])
    assert not any(each.supported for each in points) and "No number" in points[-1].note
    for share in (0, -1, 1.01, float("nan")):
        with pytest.raises(ToorError, match="out of range"):
            OperatingPoints(0.5, []).at(share)


def test_known_images_that_no_cut_recovers_count_as_lost():
    points = OperatingPoints(0.5, [], sample([0] * 20 + [0.7] * 80))
    assert (
        points.at(0.7).supported and points.at(0.9).cut == 0.5 and "would not support" in points.at(0.9).note
    )


def test_a_group_counts_once_and_a_skipped_check_against_each_bound():
    once, copied = sample([0.9] * 8 + [0.1] * 2), sample([0.9] * 40 + [0.1] * 10, groups=np.arange(50) // 5)
    assert copied.recall(0, HALF).low() == pytest.approx(once.recall(0, HALF).low())
    assert strongest([None, copied, plain := sample(copied.known_score)]) is plain

    scores = [0.9] * 9 + [0.1] * 3

    def answered(found, rejected, **options):
        return sample(scores, [found, *[0] * 10, rejected], **options)

    skipping = answered(UNKNOWN, UNKNOWN, skipped=[0, 11])
    for rate in (Evidence.precision, Evidence.recall):
        assert rate(skipping, 0, HALF).low() == pytest.approx(rate(answered(UNKNOWN, 0), 0, HALF).low())
        assert rate(skipping, 0, HALF).high() == pytest.approx(rate(answered(0, UNKNOWN), 0, HALF).high())


def test_a_set_without_unknown_images_says_what_its_precision_leaves_out():
    evidence = sample(np.linspace(0.2, 0.9, 40), [0, 1] * 20)
    curves = Curves.of(OperatingPoints(0.5, [], evidence), 0.5)
    assert "only mix-ups" in str(curves) and set(curves.per_class[0]["precision"]) == {None}
    assert re.search(r"\na +default +0.5000 +100% \(71 to 100\) +55% \(31 to 77\)\n", str(curves))
    assert re.search(r" 0.9  .*\n +0.95\* ", str(curves)) and "59 test images" in str(curves)
    mixed = dataclasses.replace(evidence, truth=np.array([0, 1, 0, UNKNOWN] * 10))
    assert not Curves.of(OperatingPoints(0.5, [], mixed), 0.5).notes


@pytest.mark.parametrize("truth", [[UNKNOWN], [0], [1, UNKNOWN]])
def test_the_smallest_samples_are_stored_and_give_plain_figures(truth, tmp_path):
    sample(np.full(len(truth), 0.1), truth).save(tmp_path)
    curves = Curves.of(OperatingPoints(0.5, [], Evidence.load(tmp_path)), 0.5)
    assert json.dumps(dataclasses.asdict(curves), allow_nan=False) and f"{len(truth)} test images" in str(
        curves
    )
