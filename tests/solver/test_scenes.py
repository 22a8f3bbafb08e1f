"""What the solver does for small subjects in whole scenes, on made-up embeddings."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from toor_tf.frozen.solver.index import build_index
from toor_tf.frozen.solver.nodes import Nodes
from toor_tf.frozen.solver.scoring import without_empty_frames
from toor_tf.frozen.solver.solve import Solver
from toor_tf.inputs.task import NO_ANSWER

WIDTH, SPECIES, SITES, EMPTY = 96, 4, 24, -1


def frames(species, sites, seed):
    """A site's backdrop weighs more than the animal. An empty frame is its backdrop, seen diffusely."""
    looks = np.random.default_rng(0).normal(size=(SPECIES + 1 + SITES, WIDTH))
    is_empty, random = species[:, None] == EMPTY, np.random.default_rng(seed)
    rows = np.where(is_empty, 0.3 * looks[SPECIES], 0.6 * looks[species]) + looks[SPECIES + 1 + sites]
    rows += random.normal(0, 0.7, rows.shape)
    return np.hstack([random.random((len(rows), 4)), np.where(is_empty, 0.5, 0.15), rows], dtype="f")


def solved(labeled, labels, pool, *, in_scenes):
    labeled, pool = (rows if in_scenes else rows[:, -WIDTH:] for rows in (labeled, pool))
    return Solver(build_index(pool, labeled, (WIDTH,)), labeled).solve(labels, labels.max() + 1)


@pytest.fixture(scope="module")
def season():
    """Each class is labeled at two sites, where most frames are empty."""
    random = np.random.default_rng(1)
    sites = random.integers(SITES, size=700)
    species = np.where(
        random.random(700) < np.where(sites < 4, 0.7, 0.2), EMPTY, random.integers(SPECIES, size=700)
    )
    labels, labeled_sites = np.repeat([0, 1], 10), np.repeat(np.arange(4), 5)
    task = frames(labels, labeled_sites, 2), labels, frames(species, sites, 3)
    return species, labeled_sites, solved(*task, in_scenes=True), solved(*task, in_scenes=False)


def test_empty_frames_of_the_labels_sites_stay_unknown(season):
    species, _, in_scenes, otherwise = season
    assert np.sum(in_scenes.found[species == EMPTY] >= 0) < 0.5 * np.sum(
        otherwise.found[species == EMPTY] >= 0
    )


def test_a_class_does_not_end_at_the_labels_sites(season):
    species, _, in_scenes, otherwise = season
    known = np.isin(species, [0, 1])
    recall, before = (np.mean(each.found[known] == species[known]) for each in (in_scenes, otherwise))
    assert recall > before + 0.1


def test_the_labels_of_one_site_are_held_out_together(season):
    _, sites, in_scenes, _ = season
    assert ((in_scenes.groups[:, None] == in_scenes.groups) == (sites[:, None] == sites)).all()


def test_diffuse_frames_lose_their_scores_but_for_a_class_of_such_frames():
    labels, diffuseness = np.array([0, 1, *[NO_ANSWER] * 3]), np.array([0.1, 0.5, 0.3, 0.4, 0.6])
    nodes = Nodes(labels, labels >= 0, 2, np.full(5, -1), (labels < 0) * 1.0)
    lowered = without_empty_frames(np.full((5, 1, 2), 2.5, np.float32), diffuseness, nodes)
    assert_allclose(lowered[2:, 0], [[2.5, 2.5], [1, 2.5], [-0.5, 2.5]], atol=1e-5)
