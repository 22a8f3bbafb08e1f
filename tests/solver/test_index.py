import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from toor_tf.frozen.solver import index as indexing
from toor_tf.frozen.solver import neighbourhood
from toor_tf.frozen.solver.index import build_index, cached_index
from toor_tf.frozen.solver.neighbourhood import Neighbourhood
from toor_tf.frozen.solver.solve import Solver
from toor_tf.inputs.task import NO_ANSWER

RAW = np.random.default_rng(0).normal(size=(700, 60)).astype(np.float32)


def test_the_scale_of_a_part_is_ignored_and_each_block_has_unit_length():
    rescaled = RAW * np.repeat(np.float32([1000, 1]), [20, 40])
    first, second = (build_index(raw[10:50], raw[:10], (20, 40)) for raw in (RAW, rescaled))
    for block in first.projection.blocks:
        one, other = (each.features[:, block].astype("f") for each in (first, second))
        assert_allclose(np.linalg.norm(one, axis=1), 1, atol=1e-3)
        assert_allclose(one @ one.T, other @ other.T, atol=0.01)


def test_the_index_of_a_pool_does_not_depend_on_the_labeled_images():
    first, second = (build_index(RAW[100:], labeled) for labeled in (RAW[:10], RAW[10:100]))
    assert_array_equal(first.features, second.features)


def test_the_cache_builds_once_for_each_key_and_again_after_damage(tmp_path, monkeypatch):
    built = []
    monkeypatch.setattr(indexing, "build_index", lambda *given: built.append(1) or build_index(*given))

    def scores(key):
        index = cached_index(tmp_path, key, RAW[10:], RAW[:10])
        return Solver(index, RAW[:10]).solve(np.arange(10) % 2, 2).pool.known_score

    first = scores("a")
    assert_array_equal(scores("a"), first)
    assert len(built) == 1
    (features,) = tmp_path.glob("*/features.npy")
    features.write_bytes(features.read_bytes()[:999])
    assert_array_equal(scores("a"), first)
    features.write_bytes(features.read_bytes()[:-999] + bytes(999))
    assert_array_equal(scores("a"), first)
    scores("b")
    assert len(built) == 4


def test_similar_images_are_the_nearest_and_copies_are_listed_once():
    pool = np.vstack([RAW[:100], RAW[7] + 0.1 * RAW[200], RAW[7] + 0.1 * RAW[200], RAW[7]])
    similar = build_index(pool, RAW[:0]).similar(7, 5).tolist()
    assert similar[0] == 100 and len(similar) == 5 and not {7, 101, 102} & set(similar)


def test_a_rare_class_survives_sampling_the_sample_is_unbiased_and_answers_leave_it_alone(monkeypatch):
    monkeypatch.setattr(indexing, "SAMPLE_SIZE", 1000)
    monkeypatch.setattr(neighbourhood, "_MOST_NEAREST", 300)
    rng = np.random.default_rng(0)
    classes = np.append([0] * 5, rng.permutation(np.repeat(np.arange(3), [20, 6000, 13_980])))
    rows = (8 * np.eye(16)[classes] + rng.normal(size=(len(classes), 16))).astype("f")
    index, classes = build_index(rows[5:], rows[:5]), classes[5:]
    around = Neighbourhood.of(index, index.projection.project(rows[:5]))
    images, weights = around.images[:-5], around.stands_for(index.copies, classes > NO_ANSWER)[:-5]
    assert len(images) <= 1300 and np.sum(classes[images] == 0) == 20
    assert weights.sum() == pytest.approx(20_000)
    assert_allclose(np.bincount(classes[images], weights), np.bincount(classes), rtol=0.08)
    outside = np.setdiff1d(np.arange(20_000), images)[:1]
    answered = around.with_answered(index, np.append(images[0], outside))
    assert_array_equal(answered.images, np.append(around.images, outside))
