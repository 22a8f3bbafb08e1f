"""Against pools that are simulated from a known curve."""

from types import SimpleNamespace

import numpy as np
import pytest

from toor_tf.frozen.solver import precision
from toor_tf.frozen.solver.neighbours import Graph
from toor_tf.frozen.solver.precision import fit_precision, log_conductance
from toor_tf.frozen.solver.vectors import unit_rows
from toor_tf.inputs.task import UNKNOWN

RANKS = np.arange(3000.0)


@pytest.fixture(autouse=True)
def usual_borders(monkeypatch):
    """There is no graph here, so no rank is a better border than another."""
    monkeypatch.setattr(
        precision, "log_conductance", lambda graphs, ranks, cuts, images: 0 * cuts[:, None] - 1
    )


def true_curve(middle):
    """With a fifth as many again anywhere in the pool."""
    curve = 0.85 / (1 + (RANKS / middle) ** 3)
    return curve + 0.2 * curve.mean()


def fitted(make_nodes, truth, seed, num_labels, num_answers=0, reach=3000):
    """The labels are a sample of the class's images among the first `reach`."""
    rng = np.random.default_rng(seed)
    own = rng.choice(RANKS[:reach], num_labels, p=truth[:reach] / truth[:reach].sum())
    asked = np.geomspace(3, 2999, num_answers).astype(int)  # Far from a random sample.
    nodes = make_nodes([0] * num_labels, 3000, np.where(rng.random(num_answers) < truth[asked], 0, UNKNOWN))
    return curves_for(np.concatenate([own, RANKS, asked]), nodes)


def curves_for(ranks, nodes):
    ranks = np.tile(ranks[:, None, None], (1, 6, 1))
    around = SimpleNamespace(graphs=(), hubness=np.zeros(nodes.own.sum()))
    scores = np.where(nodes.own[:, None, None], 0.6, np.ones_like(ranks))  # With no sign of picking.
    return fit_precision(scores, ranks, nodes, around)


def share_of_the_best_f1(truth, curves):
    f1 = 2 * truth.cumsum() / (RANKS + 1 + truth.sum())
    return f1[[round(each.cut_ranks[0]) - 1 for each in curves]].mean() / f1.max()


@pytest.mark.parametrize("middle", [30, 400])
def test_answers_recover_the_curve(make_nodes, middle):
    truth = true_curve(middle)
    curves = [fitted(make_nodes, truth, seed, 2, 400) for seed in range(10)]
    found = np.mean([each.at(RANKS[:, None])[:, 0] for each in curves], axis=0)
    assert (np.diff(found) <= 1e-7).all()
    assert found.sum() == pytest.approx(truth.sum(), rel=0.25)
    assert np.abs(found - truth).max() < 0.15
    assert sum(each.sizes[0] <= truth.sum() <= each.sizes[2] for each in curves) >= 6


@pytest.mark.parametrize("middle", [30, 400])
def test_ten_labels_alone_give_a_fair_cut(make_nodes, middle):
    """They may have been picked, so they leave the last fifth to the graphs and the answers."""
    truth = true_curve(middle)
    assert share_of_the_best_f1(truth, [fitted(make_nodes, truth, seed, 10) for seed in range(20)]) > 0.75


def test_a_dozen_answers_outweigh_any_number_of_picked_labels(make_nodes):
    truth = true_curve(400)
    curves = [fitted(make_nodes, truth, seed, 300, 12, reach=40) for seed in range(10)]
    assert share_of_the_best_f1(truth, curves) > 0.85 and all(each.looks_picked for each in curves)


def test_labels_that_could_not_be_held_out_say_nothing(make_nodes):
    nodes = make_nodes([0] * 10, 3000)
    nodes.fold[:] = -1
    first, last = (curves_for(np.append([rank] * 10, RANKS), nodes) for rank in (0, 2999))
    assert np.array_equal(first.probability, last.probability) and not first.looks_picked


def test_conductance_is_the_share_of_links_that_cross_a_rank_against_chance():
    rng = np.random.default_rng(0)
    graph = Graph.of(unit_rows(rng.normal(size=(80, 8))).astype(np.float32))
    ranks, images, links = rng.permutation(80), rng.integers(1, 9, 80), np.zeros((80, 80))
    for node, (similarities, neighbours) in enumerate(zip(*graph.neighbours, strict=True)):
        links[node, neighbours] = images[node] * similarities.clip(0) ** 3 / np.arange(1, 21)
    links, cuts = links + links.T, np.array([10, 40])
    for cut, found in zip(
        cuts, log_conductance([graph.neighbours], ranks[:, None], cuts, images), strict=True
    ):
        above = ranks <= cut
        by_chance = links[above].sum() * links[~above].sum() / links.sum()
        assert np.exp(found[0]) - 0.1 == pytest.approx(links[above][:, ~above].sum() / by_chance, rel=0.01)
