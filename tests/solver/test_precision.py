"""Against pools that are simulated from a known curve."""

import numpy as np
import pytest

from toor_tf.frozen.solver import precision
from toor_tf.frozen.solver.neighbours import Graph
from toor_tf.frozen.solver.precision import fit_precision, log_conductance
from toor_tf.frozen.solver.vectors import unit_rows
from toor_tf.inputs.task import UNKNOWN

RANKS = np.arange(3000.0)


@pytest.fixture(autouse=True)
def even_prior(monkeypatch):
    """The prior against large classes offsets the conductance's liking for them, and here is no graph."""
    monkeypatch.setattr(precision, "_SIZE_POWER", 0)


def true_curve(middle):
    """With a fifth as many again anywhere in the pool."""
    curve = 0.85 / (1 + (RANKS / middle) ** 3)
    return curve + 0.2 * curve.mean()


def fitted(make_nodes, truth, seed, num_labels, num_answers=0):
    rng = np.random.default_rng(seed)
    own = rng.choice(RANKS, num_labels, p=truth / truth.sum())
    asked = np.geomspace(3, 2999, num_answers).astype(int)  # Far from a random sample.
    nodes = make_nodes([0] * num_labels, 3000, np.where(rng.random(num_answers) < truth[asked], 0, UNKNOWN))
    return fit_precision(in_every_label_set(np.concatenate([own, RANKS, asked])), nodes, graphs=())


def in_every_label_set(ranks):
    return np.tile(ranks[:, None, None], (1, 6, 1))


@pytest.mark.parametrize("middle", [30, 400])
@pytest.mark.parametrize(("num_labels", "num_answers"), [(300, 0), (2, 400)])
def test_labels_or_answers_recover_the_curve(make_nodes, middle, num_labels, num_answers):
    truth = true_curve(middle)
    curves = [fitted(make_nodes, truth, seed, num_labels, num_answers) for seed in range(10)]
    found = np.mean([each.at(RANKS[:, None])[:, 0] for each in curves], axis=0)
    assert (np.diff(found) <= 1e-7).all()
    assert found.sum() == pytest.approx(truth.sum(), rel=0.25)
    assert np.abs(found - truth).max() < 0.15


@pytest.mark.parametrize("middle", [30, 400])
def test_ten_labels_give_a_cut_with_nearly_the_best_f1(make_nodes, middle):
    truth = true_curve(middle)
    f1 = 2 * truth.cumsum() / (RANKS + 1 + truth.sum())
    curves = [fitted(make_nodes, truth, seed, 10) for seed in range(20)]
    kept = np.array([round(each.cut_ranks[0]) for each in curves])
    assert f1[kept - 1].mean() > 0.9 * f1.max()


def test_labels_that_could_not_be_held_out_say_nothing(make_nodes):
    nodes = make_nodes([0] * 10, 3000)
    nodes.fold[:] = -1
    first, last = (
        fit_precision(in_every_label_set(np.append([rank] * 10, RANKS)), nodes, ()) for rank in (0, 2999)
    )
    assert np.array_equal(first.probability, last.probability)


def test_conductance_is_the_share_of_links_that_cross_a_rank_against_chance():
    rng = np.random.default_rng(0)
    graph = Graph.of(unit_rows(rng.normal(size=(80, 8))).astype(np.float32))
    links, ranks = graph.walk.toarray() * graph.degree[:, None], rng.permutation(80)
    for cut, found in zip(
        (10, 40), log_conductance([graph], ranks[:, None], np.array([10, 40])), strict=True
    ):
        above = ranks <= cut
        by_chance = links[above].sum() * links[~above].sum() / links.sum()
        assert np.exp(found[0]) - 0.1 == pytest.approx(links[above][:, ~above].sum() / by_chance, rel=0.01)
