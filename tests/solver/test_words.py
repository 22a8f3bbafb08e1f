"""Words in the solver, on clusters that overlap. A class's text points at its centre, or somewhere else."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import Ridge
from sklearn.metrics import f1_score

from toor_tf.frozen.solver import words
from toor_tf.frozen.solver.index import build_index
from toor_tf.frozen.solver.solve import Solver
from toor_tf.frozen.solver.words import LEAST_WEIGHT, WordRidge, Words
from toor_tf.inputs.task import NO_ANSWER, UNKNOWN

CENTRES = np.random.default_rng(0).normal(size=(8, 48))

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


class Task:
    """Classes from 3 on are unknown."""

    def __init__(self, seed=0, labels=5, noise=2.0, size=40):
        rng = np.random.default_rng(seed)
        self.kinds, self.labels = np.repeat(np.arange(8), size), np.repeat(np.arange(3), labels)
        self.pool, own = (rng.normal(CENTRES[each], noise).astype("f") for each in (self.kinds, self.labels))
        self.truth, self.index = np.where(self.kinds < 3, self.kinds, UNKNOWN), build_index(self.pool, own)
        self.solver = Solver(self.index, own)

    def solve(self, meanings=None, answers=None):
        """`meanings` has the cluster that each class's text describes, or None."""
        texts = np.array([0 * CENTRES[0] if each is None else CENTRES[each] for each in meanings or [None]])
        kernel = WordRidge(self.index.features).fit(self.pool @ texts.T.astype("f")).kernel
        return self.solver.solve(self.labels, 3, answers, words=meanings and Words(kernel))

    def f1(self, solution):
        return f1_score(self.truth, solution.found, labels=range(3), average="macro")


def test_the_ridge_is_scikit_learns():
    features, scores = np.hsplit(np.random.default_rng(0).normal(1, 1, (30, 14)).astype("f"), [12])
    expected = Ridge(words._PENALTY).fit(features, scores).predict(features)
    assert_allclose(WordRidge(features).fit(scores).logits(features), expected, atol=1e-4)


def test_right_names_help_and_wrong_ones_are_ignored():
    gains, weights = [], []
    for task in (Task(seed, labels=10) for seed in range(4)):
        plain, right, shuffled, other = (task.solve(each) for each in (None, [0, 1, 2], [1, 2, 0], [5, 6, 7]))
        assert plain.word_weights is None and right.word_weights.min() > 0.3
        weights += [shuffled.word_weights, other.word_weights]
        gains.append([task.f1(each) - task.f1(plain) for each in (right, shuffled, other)])
    right, *wrong = np.mean(gains, axis=0)
    assert right > 0.05 and min(wrong) > -0.01 and np.mean(weights) < LEAST_WEIGHT


def test_each_class_has_its_own_weight():
    right, wrong, without = Task(labels=10).solve([0, 6, None]).word_weights
    assert right > 0.3 and wrong < LEAST_WEIGHT and without == 0


def test_names_alone_find_their_classes_and_a_class_with_nothing_is_never_found():
    task = Task(labels=0, noise=1.2)
    assert task.f1(task.solve([0, 1, 2])) > 0.8
    solution = task.solve([0, None, 2])
    assert set(solution.found) == {0, 2, UNKNOWN}
    assert_array_equal(solution.decision.decide(task.pool).answer, solution.found)


def test_a_rare_class_with_only_a_name_is_not_stretched_to_all_its_relatives():
    rng, kinds = np.random.default_rng(0), np.repeat(np.arange(8), [30, 90, 90, 90, 90, 90, 90, 90])
    centres = CENTRES * 0.6 + 3 * np.where(np.arange(8)[:, None] < 4, 1, -1) * rng.normal(size=48)
    pool = rng.normal(centres[kinds], 1.5).astype("f")
    index = build_index(pool, pool[:0])
    kernel = WordRidge(index.features).fit(1.0 * (kinds == 0)[:, None] + 0.2 * (kinds < 4)[:, None]).kernel

    def finds(shares):
        return np.sum(
            Solver(index, pool[:0]).solve([], 1, words=Words(kernel.astype("f"), shares)).found == 0
        )

    assert finds(None) > 150
    assert 15 < finds(np.array([words.described_share(np.where(kinds[::2] == 0, 0, -0.1))])) < 70


def test_answers_overrule_a_misleading_name():
    task = Task(labels=0, noise=1.2)
    assert set(task.kinds[task.solve([0, 1, 7]).found == 2]) >= {7}
    asked = np.isin(task.kinds, [2, 7]) & (np.arange(len(task.kinds)) % 8 == 0)
    solution = task.solve([0, 1, 7], np.where(asked, task.truth, NO_ANSWER))
    assert solution.word_weights[2] < LEAST_WEIGHT and task.f1(solution) > 0.8


@pytest.mark.parametrize("size", [1, 3, 40])
@pytest.mark.parametrize("answer", [NO_ANSWER, UNKNOWN, 0])
def test_any_pool_and_answers_give_finite_numbers(size, answer):
    task = Task(labels=0, size=size)
    solution = task.solve([0, 0, 1], np.full(8 * size, answer))
    for values in (*solution.decision.to_arrays().values(), solution.membership, solution.word_weights):
        assert np.isfinite(values).all()
