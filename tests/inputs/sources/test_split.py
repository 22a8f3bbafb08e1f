import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError
from toor_tf.inputs.sources.split import draw_pool, hold_out, largest_pool, split_known
from toor_tf.inputs.sources.task_loader import load_task
from toor_tf.inputs.task import NAMES

SEEDS = st.integers(0, 2**31 - 1)
LABELS = np.random.default_rng(0).permutation(np.repeat([-1, 0, 1, 2], [200, 60, 90, 120]))


@given(SEEDS, st.integers(1, 20), st.integers(1, 50), st.integers(1, 150), st.floats(0, 1))
def test_parts_are_disjoint_and_have_exact_counts(seed, per_class, validation, size, zeta):
    split = split_known(LABELS, "abc", per_class, validation, seed)
    pool = draw_pool(split.rest, np.flatnonzero(LABELS < 0), size, zeta, seed)
    assert np.bincount(LABELS[split.labeled]).tolist() == [per_class] * 3
    assert len(split.validation) == validation
    assert LABELS[split.validation].min() >= 0
    assert (len(pool), np.sum(LABELS[pool] < 0)) == (size, round(zeta * size))
    assert len({*split.labeled, *split.validation, *pool}) == 3 * per_class + validation + size


@given(st.integers(0, 300), st.integers(0, 300), st.floats(0, 1))
def test_the_largest_pool_can_be_drawn(known, unknown, zeta):
    size = largest_pool(known, unknown, zeta)
    assert len(draw_pool(np.arange(known), np.arange(unknown), size, zeta, 0)) == size


@given(SEEDS, st.lists(st.integers(1, 40), min_size=2, max_size=8))
def test_hold_out_is_stratified_and_leaves_each_class_an_image(seed, counts):
    labels = np.repeat(np.arange(len(counts)), counts)
    kept, held = hold_out(labels, seed)
    assert sorted([*kept, *held]) == list(range(len(labels)))
    assert set(labels[kept]) == set(labels)
    for label, count in enumerate(counts):
        assert (count > 1) <= np.sum(labels[held] == label) <= count / 5 + 1


@pytest.mark.parametrize("zeta", [0, 0.3, 1])
def test_digits_at_any_zeta(zeta):
    task, _ = load_task(Settings(zeta=zeta))
    data = task.training
    parts = [data.labeled.images, data.pool, data.validation.images, task.test.images]
    assert [len(part) for part in parts] == [60, 500, 120, 304]
    assert len({name for part in parts for name in part.names}) == 984
    assert np.sum(task.truly_known() == 0) == 500 * zeta


def test_the_seed_fixes_the_split_and_zeta_changes_the_pool_alone():
    first, again, reseeded, other_zeta = (
        load_task(Settings(**options))[0].fingerprint() for options in ({}, {}, {"seed": 1}, {"zeta": 0.2})
    )
    assert first == again
    assert {part for part in first if first[part] == reseeded[part]} == {"class names", "test images"}
    assert {part for part in first if first[part] != other_zeta[part]} == {"unlabeled images", NAMES}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"labels_per_class": 500}, "--labels_per_class=500 is impossible: class 0 has 128"),
        ({"labels_per_class": 120}, "too few for --num_validation=120"),
        ({"num_unlabeled": 5000}, "needs 2,500 images of known classes"),
        ({"known_classes": "0,1,2,3,4,5,6,7,8,9"}, "needs 250 images of unknown classes, and 0 are left"),
        ({"known_classes": "0,cat"}, "names 'cat', which the data set lacks"),
    ],
)
def test_impossible_splits_name_their_cause(options, message):
    with pytest.raises(ToorError, match=message):
        load_task(Settings(**options))
