import keras
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import toor_tf
from toor_tf.paper.toor.bank import Bank, BankOptions
from toor_tf.paper.toor.detectors import pool_head
from toor_tf.paper.toor.detectors.detector import DetectorOptions
from toor_tf.paper.toor.detectors.softmax import SoftmaxDetector
from toor_tf.paper.toor.visit_log import Visits, in_rounds
from toor_tf.storage.checkpoints import Checkpoints
from toor_tf.storage.diagnosis import Diagnosis

PAPER_DETECTOR = {"regularizer": "pi", "threshold": 0.9, "pretrain_steps": 20}


class Spy(keras.callbacks.Callback):
    """Replays Eq. 4 in NumPy, one visit at a time."""

    expected = None

    def on_train_batch_end(self, batch, logs=None):
        step = self.model.steps_done()
        if step == 20:
            self.expected = self.model.bank.prediction.numpy().astype(float)
            self.filled = self.expected.copy()
            self.logits = self.model.inspector.outputs(self.model.data.pool).logits
        elif step > 20:
            indices, visits = self.model.visit_log.read(step - 1, step)
            for index, prediction in zip(indices, visits.prediction, strict=True):
                self.expected[index] = 0.6 * self.expected[index] + 0.4 * prediction


def test_in_a_users_fit_the_bank_is_filled_and_loses_no_visit(build, lean):
    # A pool smaller than a batch, so that images repeat within a step and between refreshes.
    model, spy = build(num_unlabeled=11, **lean | PAPER_DETECTOR), Spy()
    model.fit(
        model.stream(), steps_per_epoch=47, callbacks=[toor_tf.PoolCallback(), spy], verbose=0, shuffle=False
    )
    scaled = np.exp(spy.logits / 0.8)
    assert_allclose(spy.filled, scaled / scaled.sum(1, keepdims=True), atol=1e-5)
    assert np.abs(spy.expected - spy.filled).max() > 0.01
    assert_allclose(model.bank.prediction.numpy(), spy.expected, atol=1e-5)


@pytest.mark.parametrize("momentum", [0.0, 0.6, 0.99, 1.0])
def test_a_tiny_pools_hundreds_of_visits_take_few_writes_and_have_the_same_effect(momentum):
    random = np.random.default_rng(0)
    indices = random.permutation(np.repeat([0, 1, 2, 3], [300, 300, 301, 2]))
    top = random.random(903).astype("float32")
    visits = Visits(np.stack([top, 1 - top], 1), top, top)
    expected, latest = np.zeros((4, 2)), np.zeros(4)
    for index, prediction in zip(indices, visits.prediction, strict=True):
        expected[index], latest[index] = (
            momentum * expected[index] + (1 - momentum) * prediction,
            prediction[0],
        )
    bank, rounds = Bank(BankOptions("both", 0.5), 4, 2), list(in_rounds(indices, visits, momentum))
    for each in rounds:
        bank.write(*each)
    assert len(rounds) == 4
    assert_allclose(bank.prediction.numpy(), expected, atol=1e-6)
    assert_allclose(bank.domain_similarity.numpy(), latest)


def test_fit_gives_the_weights_of_the_train_command(build, lean, train):
    model = build(**lean | PAPER_DETECTOR)
    model.compile(steps_per_execution=10)
    model.fit(model.stream(), steps_per_epoch=100, verbose=0, shuffle=False)
    stored = Checkpoints(train(**PAPER_DETECTOR) / "checkpoints").load_newest()
    for group in ("classifier", "bank", "detector", "discriminator"):
        for ours, theirs in zip(getattr(model, group).get_weights(), stored.group(group), strict=True):
            assert_array_equal(ours, theirs)


def test_more_steps_per_execution_than_the_log_holds_is_refused(build, lean):
    model = build(**lean)
    model.compile(steps_per_execution=500)
    with pytest.raises(toor_tf.ToorError, match="steps_per_execution=500"):
        model.fit(model.stream(), steps_per_epoch=500, verbose=0, shuffle=False)


def filled_bank(transferability="both", threshold_mode="fixed"):
    bank = Bank(BankOptions(transferability, recyclable_cut=0.5), 4, 2)
    top = np.float32([0.95, 0.85, 0.6, 0.5])
    visits = Visits(np.stack([top, 1 - top], 1), np.float32([0.8, 0.4, 0.2, 0.2]), top)
    bank.write(np.arange(4), visits, momentum=0.0)
    scores = SoftmaxDetector(DetectorOptions(threshold_mode, 0.9), None).read(bank.confidence.numpy())
    bank.refresh(scores)
    return bank.table(scores)


DOMAIN, CLASS = np.array([2, 1, 0.5, 0.5]), np.array([2, 14 / 9, 4 / 9, 0])


def test_the_table_holds_the_papers_scores_and_verdicts():
    table = filled_bank()
    share = DOMAIN[1:].var() / (DOMAIN[1:].var() + CLASS[1:].var())
    assert_allclose(table.domain_score, DOMAIN, atol=1e-6)
    assert_allclose(table.class_score, CLASS, atol=1e-6)
    assert_allclose(table.transferability, share * DOMAIN + (1 - share) * CLASS, atol=1e-6)
    assert table.verdict.tolist() == [0, 1, 2, 2]
    assert table.estimated_zeta == 0.75


@pytest.mark.parametrize(("scores", "expected"), [("domain", DOMAIN), ("class", CLASS), ("none", np.ones(4))])
def test_ablations_of_the_scores(scores, expected):
    assert_allclose(filled_bank(transferability=scores).transferability, expected, atol=1e-6)


def test_the_adaptive_threshold_falls_in_the_gap():
    assert 0.6 < filled_bank(threshold_mode="adaptive").threshold < 0.85


def test_a_models_bank_follows_the_users_answers(build, lean, tmp_path):
    names = build().data.pool.names
    (tmp_path / "answers.csv").write_text(f"path,label\n{names[0]},unknown\n{names[1]},3\n")
    for threshold in (0, 1):  # Which alone would let every image in, or none.
        model = build(
            step=50, dataset="digits", answers=tmp_path / "answers.csv", threshold=threshold, **lean
        )
        model.bank.confidence.assign(np.full(500, 0.5))
        model.bank.refresh(model.pool_scores())
        assert model.bank.in_distribution.numpy()[:3].tolist() == [0, 1, 1 - threshold]


@pytest.mark.parametrize(("diagnosis", "reads"), [("SEPARATED", 5), ("CLEAN", 1), ("FOREIGN", 1)])
def test_only_a_separated_pool_is_read_again_and_drawn_by_the_verdict(
    build, lean, monkeypatch, diagnosis, reads
):
    model, callback, read = build(step=0, steps=400, pretrain_steps=0, **lean), toor_tf.PoolCallback(), []
    monkeypatch.setattr(pool_head, "diagnose", lambda *_: (Diagnosis[diagnosis], 0.5))
    monkeypatch.setattr(callback, "_write", lambda *_: None)
    model.bank.confidence.assign(np.linspace(0.2, 1, 500))
    model.detector.score.assign(np.linspace(0, 1, 500))
    monkeypatch.setattr(callback, "_score_pool", lambda *_: read.append(model.steps_done()))
    monkeypatch.setattr(model, "set_warming_up", lambda _: None)
    callback.set_model(model)
    callback._fill(0)
    for step in range(20, 401, 20):
        model.step.assign(step)
        callback.on_train_batch_end(0)
    assert read == [0, 40, 100, 200, 400][:reads]
    assert_array_equal(model.draw_plan.rejected, [(np.arange(500) < 250) & (reads > 1)] * 3)
