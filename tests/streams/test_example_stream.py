"""`make_stream`, on a user's own sets."""

import keras
import numpy as np
import pytest
import tensorflow as tf
from numpy.testing import assert_array_equal

from toor_tf import ToorError, make_stream
from toor_tf.paper.streams import examples

INPUTS, LABELS = np.arange(30, dtype="float32").reshape(10, 3), np.arange(10) % 2
POOL = -np.arange(900, dtype="float32").reshape(300, 3)
SIZES = {"labeled_batch": 5, "unlabeled_batch": 20}
sliced = tf.data.Dataset.from_tensor_slices


def batches(stream, count):
    return list(stream.take(count).as_numpy_iterator())


def test_positions_name_the_items_and_each_pass_takes_each_item_once():
    stream = make_stream(sliced((INPUTS, LABELS)), sliced(POOL), lambda x: x + 1, strong_augment=abs, **SIZES)
    taken = batches(stream, 30)
    for batch in taken:
        assert_array_equal(batch["labels"], LABELS[batch["labeled_index"]])
        assert_array_equal(batch["labeled"], INPUTS[batch["labeled_index"]] + 1)
        assert_array_equal(batch["pool"], POOL[batch["pool_index"]] + 1)
        assert_array_equal(batch["pool_again"], POOL[batch["pool_index"]] + 1)
        assert_array_equal(batch["pool_strong"], -POOL[batch["pool_index"]])
    first, second = np.reshape([batch["pool_index"] for batch in taken], (2, 300))
    assert sorted(first) == sorted(second) == list(range(300)) and list(first) != list(second)


def test_the_order_follows_from_the_seed_and_the_step():
    def order(count, **options):
        stream = make_stream((INPUTS, LABELS[:, None]), POOL, **SIZES, **options)
        return [batch["pool_index"].tolist() for batch in batches(stream, count)]

    assert order(40)[21:] == order(19, first_step=21) != order(19, first_step=21, seed=1)


def test_autotuning_is_off_unless_the_user_turns_it_on():
    stream = make_stream((INPUTS, LABELS), POOL, **SIZES)
    further = stream.map(lambda batch: batch, tf.data.AUTOTUNE).prefetch(tf.data.AUTOTUNE)
    assert further.options().autotune.enabled is False
    assert_array_equal(batches(further, 3)[-1]["pool"], batches(stream, 3)[-1]["pool"])
    options = tf.data.Options()
    options.autotune.enabled = True
    assert further.with_options(options).options().autotune.enabled


def test_a_keras_layer_augments_in_training_mode_and_anew_for_each_view():
    (batch,) = batches(make_stream((INPUTS, LABELS), POOL, keras.layers.GaussianNoise(1, seed=0)), 1)
    assert np.std(batch["pool"] - batch["pool_again"]) == pytest.approx(2**0.5, rel=0.2)


def test_a_large_set_is_held_on_disk_and_read_once(monkeypatch):
    monkeypatch.setattr(examples, "_BYTES_IN_MEMORY", 3200)  # The first of its two batches is smaller.
    pool = sliced(POOL)
    held = examples.read_pool(pool)
    assert isinstance(held.columns, np.memmap) and examples.read_pool(pool) is held
    assert_array_equal(held.columns, POOL)
    assert (
        held.digest == examples.read_pool(POOL.astype(float)).digest != examples.read_pool(POOL[::-1]).digest
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (lambda: {"pool": sliced(POOL).shuffle(8)}, "changes its order"),
        (lambda: {"pool": sliced(POOL).repeat()}, "never ends"),
        (lambda: {"pool": sliced(POOL).batch(7)}, r"pool.unbatch\(\)"),
        (lambda: {"pool": sliced(POOL).batch(10)}, r"those of `pool` are float32 \(10, 3\)"),
        (lambda: {"pool": sliced((POOL, np.zeros(300)))}, "holds no labels"),
        (lambda: {"pool": POOL.astype("uint8")}, r"are float32 \(3,\), and those of `pool` are uint8"),
        (lambda: {"pool": sliced(POOL).take(0)}, "`pool` is empty"),
        (lambda: {"pool": "photos/"}, "an array with a row for each item"),
        (lambda: {"labeled": sliced(INPUTS)}, r"of \(input, label\)"),
        (lambda: {"labeled": sliced((INPUTS, LABELS)).batch(5)}, r"labeled.unbatch\(\)"),
        (lambda: {"labeled": (INPUTS, np.eye(2)[LABELS])}, "one-hot"),
        (lambda: {"labeled": (INPUTS, LABELS - 1)}, "whole numbers from 0"),
        (lambda: {"labeled": (INPUTS, LABELS.astype(str))}, "whole numbers from 0"),
        (lambda: {"labeled": (INPUTS, LABELS[:9])}, r"equally many rows. Received: \[9, 10\]"),
        (lambda: {"augment": lambda rows: rows[0]}, "must map a batch to a batch"),
        (lambda: {"labeled_batch": 0}, "`labeled_batch` must be a whole number from 1"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_mistake_is_named(arguments, message):
    with pytest.raises(ToorError, match=message):
        make_stream(**{"labeled": (INPUTS, LABELS), "pool": POOL} | arguments())
