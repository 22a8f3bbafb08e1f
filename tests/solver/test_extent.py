"""The guard against images unlike the pool and the labels, on clusters that stand in for embeddings."""

import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from toor_tf.frozen.solver.extent import PoolExtent
from toor_tf.frozen.solver.index import build_index, cached_index
from toor_tf.frozen.solver.pool_verdicts import decide_pool
from toor_tf.frozen.solver.pooling import Pooling
from toor_tf.frozen.solver.solve import Solver, SolverOptions
from toor_tf.inputs.task import NO_ANSWER, UNKNOWN

WIDTH, PARTS = 48, (16, 32)
CENTRES = np.random.default_rng(0).normal(size=(100, WIDTH))
ELSEWHERE = 4 * CENTRES[99].astype(np.float32)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def draw(counts, seed, noise=0.7):
    classes = np.repeat(np.arange(len(counts)), counts)
    return (CENTRES[classes] + np.random.default_rng(seed).normal(0, noise, (len(classes), WIDTH))).astype(
        "f"
    )


def solved(pool, labeled, labels, answers=None, archived=None, **options):
    solver = Solver(build_index(pool, labeled, PARTS), labeled, options=SolverOptions(**options))
    return solver.solve(labels, labels.max() + 1, answers, archived=archived)


def strange(solution, rows):
    return solution.decision.decide(rows).known_score == 0


POOL, LABELED, LABELS = draw([100] * 6, 1), draw([10] * 3, 2), np.repeat(range(3), 10)
NEW = draw([100] * 6, 3)
FAR = 5 * draw([30] * 3, 4)  # In the classes' own directions, so their features look just like the classes'.


@pytest.fixture(scope="module")
def solution():
    return solved(POOL, LABELED, LABELS)


def test_far_images_are_unknown_and_nothing_else_changes(solution):
    unguarded = dataclasses.replace(solution.decision, guard=None)
    assert unguarded.decide(FAR).kept.mean() > 0.5
    assert strange(solution, FAR).all()
    assert_array_equal(solution.decision.decide(FAR).probabilities, unguarded.decide(FAR).probabilities)
    usual = ~strange(solution, NEW)
    assert usual.mean() > 0.99
    assert_array_equal(
        solution.decision.decide(NEW).known_score[usual], unguarded.decide(NEW).known_score[usual]
    )


@pytest.mark.parametrize("options", [{"detector": "softmax"}, {"threshold": 0.01}])
def test_no_other_detector_or_threshold_lets_them_in(options):
    assert strange(solved(POOL, LABELED, LABELS, **options), FAR).all()


@pytest.mark.parametrize(("pool_size", "classes"), [(0, 3), (0, 1), (6, 3), (60, 1)])
def test_a_tiny_pool_or_one_class_is_enough(pool_size, classes):
    pool = POOL[:: 600 // pool_size] if pool_size else POOL[:0]
    solution = solved(pool, LABELED[: 10 * classes], LABELS[: 10 * classes])
    assert strange(solution, FAR).all() and strange(solution, NEW[: 100 * classes]).mean() < 0.03


def test_one_image_shows_no_extent_so_nothing_is_strange():
    assert not strange(solved(POOL[:0], LABELED[[0, 0]], LABELS[:2]), FAR).any()


def test_the_labels_own_source_passes_though_it_varies_more_than_the_pool():
    solution = solved(POOL, draw([10] * 3, 2, noise=1.5) + ELSEWHERE, LABELS)
    assert strange(solution, draw([100] * 3, 5, noise=1.5) + ELSEWHERE).mean() < 0.03
    assert strange(solution, NEW).mean() < 0.01 and strange(solution, NEW - ELSEWHERE).all()


def test_a_rare_class_in_the_pools_fringe_is_not_strange():
    rare = draw([118], 5, noise=1.6)
    labeled, labels = np.vstack([LABELED[10:], rare[:15]]), np.append(LABELS[:20], [2] * 15)
    solution = solved(np.vstack([POOL, rare[15:18]]), labeled, labels)
    guard, verdicts = solution.decision.guard, solution.decision.decide(rare[18:])
    assert guard.radii[2] > 1.3 * guard.radii[0]
    assert (verdicts.known_score[verdicts.predicted == 2] == 0).mean() < 0.05


def test_an_odd_pool_image_is_strange_until_an_answer_gives_it_a_class():
    odd, its_like = NEW[:1] + ELSEWHERE, NEW[:1] + ELSEWHERE + 0.2
    pool = np.vstack([POOL, odd])
    solver = Solver(build_index(pool, LABELED, PARTS), LABELED)
    for answer, is_strange in ((NO_ANSWER, True), (UNKNOWN, True), (0, False), (NO_ANSWER, True)):
        solution = solver.solve(LABELS, 3, np.append([NO_ANSWER] * len(POOL), answer))
        assert (solution.pool.known_score[-1] == 0) == strange(solution, its_like)[0] == is_strange
        assert_allclose(solution.decision.decide(pool).known_score, solution.pool.known_score, atol=0.02)
    assert not strange(solver.solve(LABELS, 3, archived=(odd, np.array([0]))), its_like)[0]


def extent_of(pool):
    return PoolExtent.of(pool, pool, PARTS, seed=0)


def test_new_tracks_pass_though_the_pool_is_all_near_copies():
    def tracks(count, seed):
        rng = np.random.default_rng(seed)
        return (
            np.repeat(rng.normal(size=(count, WIDTH)), 20, 0) + rng.normal(0, 0.05, (20 * count, WIDTH))
        ).astype("f")

    guard = extent_of(tracks(30, 0)).guard
    assert (guard.distance(tracks(100, 1)) > guard.radii).mean() < 0.03
    assert (guard.distance(FAR) > guard.radii).all()


@pytest.mark.parametrize("count", [1, 60, 900])
def test_a_dead_cameras_frames_in_the_pool_do_not_widen_the_radius(count):
    dead = draw([count], 5, noise=0.01) + 5 * ELSEWHERE
    assert extent_of(np.vstack([POOL, dead])).guard.radii < 1.3 * extent_of(POOL).guard.radii


@pytest.mark.parametrize("is_strange", [True, False])
def test_one_odd_image_in_a_clean_pool_does_not_set_the_cuts(solution, is_strange):
    """It is far from all else, or it is of a class that has no label."""
    decision = solution.decision

    def decided(pool):
        index = build_index(POOL[:300], LABELED, PARTS)
        extent = PoolExtent.of(pool, POOL, PARTS, seed=0)
        index = dataclasses.replace(index, features=decision.projection.project(pool, np.float16))
        guarded = extent.taught([], np.full(len(pool), NO_ANSWER), 3)
        alone = Pooling(np.arange(len(pool)), np.arange(len(pool)))
        return decide_pool(
            index, decision.class_head, decision.detector, guarded, alone, SolverOptions(), is_clean=True
        )[:2]

    odd = -FAR[:1] if is_strange else CENTRES[4:5].astype(np.float32)
    (clean, verdicts), (mixed, with_odd) = decided(POOL[:300]), decided(np.vstack([POOL[:300], odd]))
    is_usual = verdicts.known_score > 0  # The guard takes the outermost few in a thousand of any pool.
    assert is_usual.mean() > 0.99 and verdicts.kept.tolist() == is_usual.tolist()
    assert with_odd.kept.tolist() == [*is_usual, False]
    assert (with_odd.known_score[-1] == 0) == is_strange
    assert_allclose(mixed.detector.cuts, clean.detector.cuts, atol=1e-5)


def test_after_fine_tuning_the_guard_follows_the_new_embeddings(solution):
    retaught = solution.retaught(solution.decision.class_head, LABELED + ELSEWHERE, POOL + ELSEWHERE, PARTS)
    assert strange(solution, NEW + ELSEWHERE).all() and strange(retaught, NEW).all()
    assert strange(retaught, NEW + ELSEWHERE).mean() < 0.01


def test_a_cached_index_has_the_same_extent(tmp_path):
    pool = np.vstack([POOL, FAR[:1]])
    built, loaded = (cached_index(tmp_path, "key", pool, LABELED, PARTS).extent for _ in range(2))
    assert_array_equal(loaded.outliers[-1], FAR[0])
    assert_array_equal(loaded.distance, built.distance)
    assert_array_equal(loaded.guard.distance(NEW), built.guard.distance(NEW))
