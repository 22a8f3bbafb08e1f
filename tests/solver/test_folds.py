import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from toor_tf.frozen.solver.folds import NEVER, assign_folds, group_near_copies, has_near_copy
from toor_tf.frozen.solver.vectors import unit_rows
from toor_tf.inputs.task import NO_ANSWER, UNKNOWN

SEEDS = st.integers(0, 2**16)
IMAGES = st.lists(st.tuples(st.sampled_from([NO_ANSWER, UNKNOWN, 0, 1, 2]), st.integers(0, 12)), min_size=1)


def same(numbers):
    return numbers[:, None] == numbers


@given(IMAGES, SEEDS)
def test_no_group_is_split_and_no_fold_takes_a_whole_class(images, seed):
    labels, groups = np.array(images).T  # A group may hold several classes.
    folds = assign_folds(labels, groups, seed)
    held = folds != NEVER
    assert not held[labels == NO_ANSWER].any()
    assert same(folds[held])[same(groups[held])].all()
    assert set(folds[held]) == set(range(folds.max() + 1))
    for label in set(labels[held & (labels >= 0)]):
        assert len(set(folds[labels == label])) > 1
    assert np.array_equal(folds, assign_folds(labels, groups, seed))


@given(st.lists(st.integers(1, 14), min_size=1, max_size=5), SEEDS)
def test_each_class_is_dealt_out_evenly_unless_it_has_one_image(counts, seed):
    labels = np.random.default_rng(seed).permutation(np.repeat(np.arange(len(counts)), counts))
    folds = assign_folds(labels, np.arange(len(labels)), seed)
    for label, count in enumerate(counts):
        if count == 1:
            assert folds[labels == label] == NEVER
        else:
            assert np.ptp(np.bincount(folds[labels == label], minlength=5)) <= 1


@given(st.lists(st.integers(1, 8), min_size=8, max_size=16), SEEDS)
def test_the_frames_of_a_scene_are_one_group_and_no_two_scenes_are(frames, seed):
    rng = np.random.default_rng(seed)
    scenes = rng.permutation(np.repeat(np.arange(len(frames)), frames))
    embeddings = rng.normal(size=(len(frames), 64))[scenes] + rng.normal(0, 0.1, (len(scenes), 64))
    groups = group_near_copies(embeddings, scenes % 2, np.arange(len(scenes)))
    assert np.array_equal(same(groups), same(scenes))


def test_a_long_burst_is_one_group():
    rng = np.random.default_rng(0)
    scenes = np.repeat(np.arange(8), 40)
    embeddings = rng.normal(size=(8, 64))[scenes] + rng.normal(0, 0.1, (320, 64))
    assert np.array_equal(same(group_near_copies(embeddings, scenes % 2, np.arange(320))), same(scenes))


def test_what_all_classes_share_does_not_chain_a_classs_groups_together():
    rng, photos, turns = np.random.default_rng(0), np.repeat(np.arange(24), 5), np.tile(np.arange(5), 24)
    embeddings = rng.normal(size=(5, 64))[turns] + rng.normal(0, 0.4, (24, 64))[photos]
    assert np.array_equal(same(group_near_copies(embeddings, photos % 2, photos)), same(photos))


def test_whitened_features_join_copies_unless_the_pool_has_their_like():
    rng, photos = np.random.default_rng(0), np.repeat(np.arange(24), 2)
    centres, embeddings = rng.normal(size=(24, 128)), rng.normal(size=(48, 128))
    own, pool = (centres[photos] + rng.normal(0, 0.6, (48, 128)) for _ in range(2))
    joined, apart = (
        group_near_copies(embeddings, photos % 2, np.arange(48), (own, p)) for p in (pool[:0], pool)
    )
    assert np.array_equal(same(joined), same(photos)) and len(set(apart)) > 44


def test_given_groups_span_classes_and_chain_with_copies():
    embeddings = np.random.default_rng(0).normal(size=(12, 64))
    embeddings[3] = embeddings[1]
    groups = group_near_copies(embeddings, np.arange(12) % 2, np.array([7, 7, *range(20, 30)]))
    assert np.array_equal(same(groups), same(np.array([0, 0, 2, 0, *range(4, 12)])))


@given(SEEDS)
def test_the_labeled_images_with_a_near_copy_among_others_are_found(seed):
    rng = np.random.default_rng(seed)
    own, others = unit_rows(rng.normal(size=(20, 128))), unit_rows(rng.normal(size=(30, 128)))
    others[:5] = unit_rows(own[:5] + rng.normal(0, 0.01, (5, 128)))
    assert np.array_equal(has_near_copy(own, np.arange(20) % 2, others), np.arange(20) < 5)
    assert not has_near_copy(own, np.arange(20) % 2, others[:0]).any()
