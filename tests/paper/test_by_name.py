"""Every method on a user's own backbone and stream, and its export."""

import keras
import numpy as np
import pytest
import tensorflow as tf
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax

import toor_tf
from toor_tf import ToorError, export_model, make_model, make_stream
from toor_tf.config.catalog import METHODS
from toor_tf.paper.streams.example_stream import with_views_for
from toor_tf.training.cluster import _mirrored

RANDOM = np.random.default_rng(0)
CENTRES = np.vstack([3 * np.eye(3, 6), [0, 0, 0, 1, 1, 1]])  # The last class is unknown.
NAMES = ["ash", "beech", "cedar"]
SIZES = {"labeled_batch": 12, "unlabeled_batch": 20}


def blobs(count, classes=3):
    labels = RANDOM.permutation(count) % classes
    return (CENTRES[labels] + RANDOM.normal(0, 0.5, (count, 6))).astype("float32"), labels


LABELED, VALIDATION, (POOL, POOL_TRUTH) = blobs(30), blobs(100), blobs(200, 4)


def model_of(method, backbone=None, pool=POOL, **options):
    keras.utils.set_random_seed(0)
    options = {"steps": 80, "validation": VALIDATION, "discriminator_width": 8} | options
    return make_model(method, backbone or keras.layers.Dense(16, "relu"), 3, pool, **options)


def served(version, **inputs):
    signature = tf.saved_model.load(version).signatures["serving_default"]
    outputs = signature(**{name: tf.constant(rows) for name, rows in inputs.items()})
    return {name: rows.numpy() for name, rows in outputs.items()}


@pytest.mark.parametrize("method", METHODS)
def test_each_method_learns_from_the_one_stream_and_is_saved_and_exported(method, tmp_path):
    model = model_of(method, weight_ema=0.9)
    model.compile(keras.optimizers.Adam(0.05), metrics=["accuracy"])
    weak, strong = (keras.layers.GaussianNoise(size, seed=0) for size in (0.2, 0.5))
    model.fit(make_stream(LABELED, POOL, weak, strong_augment=strong, **SIZES), verbose=0)
    table = model.pool_table()
    assert np.mean((table.predicted_class == POOL_TRUTH)[POOL_TRUTH < 3]) > 0.95

    model.save(tmp_path / "model.keras")
    loaded = keras.saving.load_model(tmp_path / "model.keras")
    loaded.set_data(POOL, VALIDATION)
    assert_array_equal(loaded.pool_table().verdict, table.verdict)
    outputs = served(export_model(loaded, tmp_path / "export", NAMES), inputs=VALIDATION[0])
    assert_allclose(outputs["probabilities"], model(VALIDATION[0]), atol=1e-6)
    known, likeliest = outputs["known_score"] > 0.5, np.take(NAMES, outputs["probabilities"].argmax(1))
    assert_array_equal(outputs["answer"].astype(str), np.where(known, likeliest, "unknown"))
    if method == "toor":  # Eq. 2, 3 and 5.
        assert_array_equal(known, softmax(np.log(outputs["probabilities"]) / 0.8, 1).max(1) > 0.9)
    else:
        assert known.sum() in (95, 96)  # The cut is the fifth lowest score, and rounding decides that item.


def test_a_method_has_its_own_loss_weights_and_shares_the_rest():
    own = {method: model_of(method).options for method in METHODS}
    assert [own[method].regularizer_weight for method in ("plain", "mtcf")] == [20, 75]
    assert [own[method].confidence_threshold for method in ("openmatch", "iomatch")] == [0, 0.95]
    assert {(each.optimizer, each.learning_rate) for each in own.values()} == {("adam", 0.003)}
    assert model_of("plain", regularizer="vat").options.regularizer_weight == 0.3
    assert model_of("mtcf", regularizer_weight=5).options.regularizer_weight == 5
    short, full = (
        toor_tf.ToorModel(keras.layers.Dense(4), 3, POOL, steps).options for steps in (80, 500_000)
    )
    assert short.adversarial_weight == own["toor"].adversarial_weight < 0.01
    assert short.regularizer_weight == own["toor"].regularizer_weight < 0.01
    assert (full.adversarial_weight, full.regularizer_weight, full.learning_rate) == (1, 1, 3e-4)


@pytest.mark.parametrize(
    ("method", "regularizer", "added"),
    [
        ("toor", "pi", [1, 1]),
        ("plain", "fixmatch", [1, 2]),
        ("mtcf", None, [1, 1]),
        ("iomatch", None, [2, 1]),
        ("openmatch", None, [2, 1, 1]),
    ],
)
def test_a_method_gets_the_strong_view_only_where_it_has_one(method, regularizer, added):
    stream = make_stream(LABELED, POOL, lambda rows: rows + 1, strong_augment=lambda rows: rows + 2)
    batch = next(iter(with_views_for(stream, model_of(method, regularizer=regularizer).views())))
    for name, number in zip(("pool", "pool_again", "pool_again_again"), added, strict=False):
        assert_array_equal(batch[name], POOL[batch["pool_index"]] + number)


def test_mtcf_adds_the_backbones_penalty():
    def supervised_term(penalty):
        keras.utils.set_random_seed(0)
        model = model_of("mtcf", keras.layers.Dense(4, kernel_regularizer=keras.regularizers.L2(penalty)))
        model.compile()
        logs = model.objective(next(iter(make_stream(LABELED, POOL, **SIZES))))
        return logs["losses/supervised"], np.sum(model.classifier.backbone.kernel.numpy() ** 2)

    (without, _), (penalised, squares) = supervised_term(0.0), supervised_term(0.5)
    assert_allclose(penalised - without, 0.5 * squares, rtol=1e-5)


def test_text_and_several_inputs_are_exported_under_their_keys(tmp_path):
    def described(rows):
        return {"word": np.array([f"w{row.argmax()}" for row in rows], object), "size": rows[:, :2]}

    inputs = {"word": keras.Input((), dtype="string", name="word"), "size": keras.Input((2,), name="size")}
    tokens = keras.layers.StringLookup(vocabulary=[f"w{n}" for n in range(6)])(inputs["word"])
    features = keras.layers.Concatenate()([keras.layers.Embedding(7, 4)(tokens), inputs["size"]])
    pool, validation = described(POOL), (described(VALIDATION[0]), VALIDATION[1])
    model = model_of("ds3l", keras.Model(inputs, features), pool, validation=validation, steps=5)
    model.compile()
    model.fit(make_stream((described(LABELED[0]), LABELED[1]), pool, **SIZES), verbose=0)
    version = export_model(model, tmp_path)
    outputs = served(version, **pool)
    assert_allclose(outputs["confidence"], model.pool_table().confidence, atol=1e-6)
    assert_array_equal(outputs["answer"] != b"unknown", model.pool_table().found >= 0)
    with pytest.raises(ToorError, match="no image files"):
        toor_tf.TrainedClassifier(tmp_path)


def test_the_export_of_a_backbone_that_takes_pixels_is_the_commands(tmp_path):
    pixels = RANDOM.integers(0, 256, (40, 8, 8, 3), np.uint8)
    backbone = keras.Sequential([keras.layers.Rescaling(1 / 255), keras.layers.Flatten()])
    model = model_of("openmatch", backbone, pixels, validation=(pixels, np.arange(40) % 3))
    predictions = list(toor_tf.TrainedClassifier(export_model(model, tmp_path, NAMES)).predict(pixels))
    assert_allclose([each.probabilities for each in predictions], model(pixels), atol=1e-5)
    assert [each.answer for each in predictions].count("unknown") in (1, 2)


def test_a_mistake_is_named(tmp_path):
    tokens = {
        "backbone": keras.layers.CategoryEncoding(4, "count"),
        "pool": np.ones((9, 2), int),
        "validation": None,
    }
    mistakes = {
        "Did you mean openmatch": lambda: model_of("open_match"),
        "Did you mean vat": lambda: model_of("plain", regularizer="vatt"),
        "Give `validation`": lambda: model_of("uasd", validation=None),
        "floating-point": lambda: model_of("mtcf", **tokens),
        "float16": lambda: model_of("ds3l", precision="mixed_float16"),
        "Give `make_model` a `validation`": lambda: export_model(
            model_of("plain", validation=None), tmp_path
        ),
        "3 different names": lambda: export_model(model_of("plain"), tmp_path, ["ash", "ash", "cedar"]),
    }
    for message, mistake in mistakes.items():
        with pytest.raises(ToorError, match=message):
            mistake()
    with _mirrored("CPU").scope(), pytest.raises(ToorError, match="one device"):
        model_of("ds3l")
