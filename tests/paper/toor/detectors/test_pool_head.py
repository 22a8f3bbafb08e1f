import types

import numpy as np
import pytest
import tensorflow as tf
from hypothesis import given
from hypothesis import strategies as st

from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.inputs.task import NO_ANSWER, UNKNOWN
from toor_tf.paper.options import Sets
from toor_tf.paper.toor.bank import Bank, BankOptions
from toor_tf.paper.toor.detectors import pool_head
from toor_tf.paper.toor.detectors.detector import DetectorOptions
from toor_tf.paper.toor.visit_log import Visits
from toor_tf.storage.diagnosis import Diagnosis
from toor_tf.storage.pool_table import IN_DISTRIBUTION


def examined(zeta, gap, seed=0, count=2000, before=Diagnosis.PENDING):
    """Known images score N(0, 1), and unknown ones `gap` lower."""
    random = np.random.default_rng(seed)
    pool = random.normal(size=count) - gap * (np.arange(count) < zeta * count)
    return pool_head.diagnose(random.normal(size=count), pool, before)


@given(st.integers(0, 2**32), st.floats(0.1, 0.8))
def test_the_unknown_share_is_recovered(seed, zeta):
    diagnosis, share = examined(zeta, 4, seed)
    assert diagnosis is Diagnosis.SEPARATED
    assert share == pytest.approx(zeta, abs=0.05)


@pytest.mark.parametrize(
    ("zeta", "gap", "count", "expected"),
    [
        (0, 0, 2000, Diagnosis.CLEAN),
        (0.5, 0.7, 2000, Diagnosis.OVERLAPPING),  # Look-alike classes.
        (1, 0.7, 2000, Diagnosis.OVERLAPPING),  # The whole pool looks a little different.
        (1, 4, 2000, Diagnosis.FOREIGN),
        (0.5, 4, 10, Diagnosis.TOO_FEW),
        (0, 0, 40, Diagnosis.TOO_FEW),
    ],
)
def test_findings(zeta, gap, count, expected):
    assert examined(zeta, gap, count=count)[0] is expected


def test_a_pool_found_foreign_stays_so_until_its_estimate_is_well_under_the_limit():
    assert examined(0.8, 4)[0] is Diagnosis.SEPARATED
    assert examined(0.8, 4, before=Diagnosis.FOREIGN)[0] is Diagnosis.FOREIGN
    assert examined(0.7, 4, before=Diagnosis.FOREIGN)[0] is Diagnosis.SEPARATED


def test_the_loss_is_balanced_and_spares_the_held_out_images():
    loss = pool_head.loss(tf.math.log([3.0]), tf.math.log([99.0, 1.0, 4.0]), tf.constant([8, 9, 10]), 100)
    assert float(loss) == pytest.approx((np.log(4 / 3) + (np.log(2) + np.log(5)) / 2) / 2)


def head_term(diagnosis, estimate, rejected_share, done=0.6):
    data = types.SimpleNamespace(pool=range(100), answers=None)
    detector = pool_head.PoolHead(DetectorOptions("adaptive", 0.9, rejected_share), data)
    detector.diagnosis.assign(diagnosis.value)
    detector.unknown_share.assign(estimate)
    batch = {
        "labels": tf.zeros(1),
        "pool_index": tf.constant([9, 10]),
        "pool_weight": tf.constant([0.5, 1.5]),
    }
    logits, verdicts = tf.math.log([3.0, 1.0, 4.0]), tf.constant([1.0, 0.0])
    return detector.terms(logits, batch, verdicts, tf.constant(done))["pool_head"]


@pytest.mark.parametrize(
    ("diagnosis", "estimate", "share", "weights"),
    [
        (Diagnosis.PENDING, 0, 0.2, [1, 3]),
        (Diagnosis.SEPARATED, 0.75, 0.2, [0, 1]),
        (Diagnosis.SEPARATED, 0.83, 0.2, [1, 3]),  # It may yet turn out foreign.
        (Diagnosis.SEPARATED, 0.5, 1, [1, 1]),
    ],
)
def test_uneven_draws_are_undone_and_trusted_known_images_leave_the_loss(diagnosis, estimate, share, weights):
    term = head_term(diagnosis, estimate, share)
    expected = (np.log(4 / 3) + np.average(np.log([2, 5]), weights=weights)) / 2
    assert (float(term.loss), float(term.weight)) == pytest.approx((expected, 0.5))


@pytest.mark.parametrize(("share", "done", "weight"), [(0.2, 0.49, 0.5), (0.2, 0.5, 0), (1, 0.9, 0.5)])
def test_the_head_rests_on_a_pool_that_is_clean_in_the_second_half(share, done, weight):
    assert float(head_term(Diagnosis.CLEAN, 0, share, done).weight) == weight


def test_the_examined_images_are_those_that_the_loss_spares(build):
    data = build().data
    _, sample = pool_head.calibration_sets(data.validation.images, data.pool)
    indices = [list(data.pool.names).index(name) for name in sample.names]
    assert (
        pool_head.loss(tf.constant([99.0]), tf.ones(len(indices)), tf.constant(indices), len(data.pool))
        < 1e-9
    )


@pytest.mark.parametrize(
    ("diagnosis", "inside", "zeta", "detector"),
    [
        (Diagnosis.SEPARATED, [0, 1, 1, 1], 0.25, "pool_head"),
        (Diagnosis.CLEAN, [1, 1, 1, 1], 0, "softmax"),
        (Diagnosis.FOREIGN, [1, 1, 0, 0], None, "softmax"),
    ],
)
def test_the_finding_decides_the_split(build, diagnosis, inside, zeta, detector):
    model, top = build(step=50, num_unlabeled=4, known_classes="0,1"), np.float32([0.95, 0.9, 0.6, 0.5])
    model.bank.write(np.arange(4), Visits(np.stack([top, 1 - top], 1), top, top), momentum=0.0)
    model.detector.observe(np.arange(4), top[::-1].copy(), momentum=0.0)
    model.detector.diagnosis.assign(diagnosis.value)
    model.detector.unknown_share.assign(0.25)
    model.bank.refresh(model.pool_scores())
    model.bank.filled.assign(1)
    table = model.pool_table()
    assert model.bank.in_distribution.numpy().tolist() == inside
    assert (table.estimated_zeta, table.detector, table.reliable) == (zeta, detector, zeta is not None)


def test_unknown_answers_weigh_more_and_answered_classes_leave_the_pools_side():
    answers = np.full(20, NO_ANSWER)
    answers[[8, 10]] = UNKNOWN, 1  # One in twenty counts four times, to make a fifth.
    loss = pool_head.loss(
        tf.math.log([3.0]), tf.math.log([99.0, 1.0, 4.0]), tf.constant([8, 9, 10]), 20, answers
    )
    assert float(loss) == pytest.approx((np.log(4 / 3) + (4 * np.log(100) + np.log(2)) / 5) / 2)


def split(answers):
    """Of a pool of 4,000 whose first 1,600 are unknown."""
    logits = np.random.default_rng(0).normal(size=5000).astype(np.float32) - 6 * (np.arange(5000) < 1600)
    images = ImageSet.from_pixels(np.zeros((5000, 1, 1, 3), np.uint8), range(5000))
    data = Sets(images.subset(np.arange(4000)), images.subset(np.arange(4000, 5000)), answers)
    if answers is not None:
        logits[:4000][answers != NO_ANSWER] *= -1  # A head that is wrong on them must change nothing.
    detector = pool_head.PoolHead(DetectorOptions("adaptive", 0.9), data)
    detector.observe(np.arange(4000), tf.sigmoid(tf.constant(logits[:4000], tf.float32)), 0.0)
    detector.calibrate(lambda chosen: types.SimpleNamespace(known_logit=logits[chosen.rows]))
    bank, scores = Bank(BankOptions("none", 1.0), 4000, 2, answers), detector.read(np.zeros(4000))
    bank.refresh(scores)
    return bank.table(scores)


@pytest.mark.parametrize(("answered", "answer"), [(slice(0, 600), UNKNOWN), (slice(3400, 4000), 1)])
def test_lopsided_answers_settle_the_verdict_and_do_not_move_the_estimate(answered, answer):
    answers = np.full(4000, NO_ANSWER)
    answers[answered] = answer
    table = split(answers)
    assert table.estimated_zeta == pytest.approx(split(None).estimated_zeta, abs=0.02)
    assert np.all((table.verdict[answered] == IN_DISTRIBUTION) == (answer >= 0))
