"""`ToorModel` as a Keras user meets it: with their own backbone, sets and callbacks."""

import re
import subprocess
import sys
from pathlib import Path

import keras
import numpy as np
import pytest
import tensorflow as tf
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import log_softmax
from sklearn.metrics import roc_auc_score

import toor_tf
from toor_tf import ToorError, ToorModel, make_stream
from toor_tf.config.catalog import REGULARIZERS
from toor_tf.training.cluster import _mirrored

RANDOM = np.random.default_rng(0)
CENTRES = np.vstack([3 * np.eye(3, 6), [0, 0, 0, 1, 1, 1]])  # The last class is unknown.


def blobs(count, classes=3):
    labels = RANDOM.permutation(count) % classes
    return CENTRES[labels] + RANDOM.normal(0, 0.5, (count, 6)), labels


LABELED, VALIDATION, (POOL, POOL_TRUTH) = blobs(30), blobs(120), blobs(400, 4)
SIZES = {"labeled_batch": 12, "unlabeled_batch": 20}


def dense(**options):
    return keras.Sequential([keras.layers.Dense(16, "relu", **options)])


def model_of(backbone=None, pool=POOL, **options):
    keras.utils.set_random_seed(0)
    options = {"num_classes": 3, "steps": 200, "discriminator_width": 8} | options
    return ToorModel(dense() if backbone is None else backbone, pool=pool, **options)


def stream():
    return make_stream(LABELED, POOL, keras.layers.GaussianNoise(0.2, seed=0), **SIZES)


def test_the_manuals_page_runs(tmp_path, monkeypatch):
    page = (Path(__file__).parents[3] / "docs/keras.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    names = {}
    for example in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(example, names)
    assert names["history"].history["val_accuracy"][-1] > 0.85
    assert (
        roc_auc_score(names["digits"][600:] < 6, names["table"].known_score) > 0.6
    )  # It is a weak detector.


def test_the_command_trains_this_class(build, lean):
    assert type(build(**lean)) is ToorModel


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fitted")
    model = model_of(regularizer="temporal_ensembling", adversarial_weight=0.1, weight_ema=0.9)
    model.compile(keras.optimizers.Adam(0.02), "sparse_categorical_crossentropy", metrics=["accuracy"])
    callbacks = [
        toor_tf.PoolCallback(),
        keras.callbacks.ModelCheckpoint(folder / "{epoch}.keras"),
        keras.callbacks.LearningRateScheduler(lambda epoch, rate: 0.9 * rate),
        keras.callbacks.EarlyStopping("val_loss", patience=8, restore_best_weights=True),
        keras.callbacks.CSVLogger(folder / "log.csv"),
        keras.callbacks.TensorBoard(folder / "board"),
    ]
    model.fit(stream(), epochs=8, validation_data=VALIDATION, callbacks=callbacks, verbose=0)
    return model, model.history.history, folder


def test_fit_evaluate_and_predict_agree(fitted):
    model, history, _ = fitted
    assert {len(values) for values in history.values()} == {8}
    assert np.isnan(history["losses/adversarial"]).tolist() == [True] + [False] * 7
    assert np.isnan(history["pool/threshold"]).tolist() == [True] + [False] * 7
    shares = [history[f"pool/{name}"][-1] for name in ("in_distribution", "recyclable", "discarded")]
    assert sum(shares) == pytest.approx(1) and 0 < shares[0] < 1
    assert history["schedules/learning_rate"][-1] == pytest.approx(0.02 * 0.9**8)
    assert min(history["accuracy"][-1], history["val_accuracy"][-1]) > 0.95
    probabilities = model.predict(VALIDATION[0], verbose=0)
    expected = -np.log(probabilities[np.arange(120), VALIDATION[1]]).mean()
    loss, accuracy = model.evaluate(*VALIDATION, batch_size=50, verbose=0)
    assert loss == pytest.approx(expected, rel=1e-3) == min(history["val_loss"])
    assert accuracy == pytest.approx(np.mean(probabilities.argmax(1) == VALIDATION[1]))
    assert roc_auc_score(POOL_TRUTH < 3, model.pool_table().known_score) > 0.8


def test_a_saved_model_answers_alike_and_goes_on_training(fitted, tmp_path):
    model = fitted[0]
    model.save(tmp_path / "model.keras")
    loaded = keras.saving.load_model(tmp_path / "model.keras")
    assert loaded.get_config()["regularizer"] == "temporal_ensembling"
    assert_array_equal(loaded(POOL), model(POOL))
    assert_array_equal(loaded.pool_table().transferability, model.pool_table().transferability)
    assert loaded.evaluate(*VALIDATION, verbose=0) == model.evaluate(*VALIDATION, verbose=0)
    for ours, theirs in zip(loaded.optimizers(), model.optimizers(), strict=True):
        assert_array_equal(ours.variables[-1], theirs.variables[-1])
    ensemble = loaded.regularizer.ensemble
    loaded.fit(stream(), steps_per_epoch=10, verbose=0)
    assert loaded.steps_done() == model.steps_done() + 10 and loaded.regularizer.ensemble is ensemble


def test_keras_exports_it(fitted, tmp_path):
    model, _, folder = fitted
    model.export(tmp_path / "trained", verbose=False)
    served = tf.saved_model.load(tmp_path / "trained")
    assert_allclose(served.serve(POOL.astype("float32")), model(POOL), atol=1e-6)

    loaded = keras.saving.load_model(folder / "1.keras")
    with pytest.raises(ToorError, match="input_signature"):
        loaded.export(tmp_path / "loaded")
    loaded.export(tmp_path / "loaded", verbose=False, input_signature=[tf.TensorSpec([None, 6])])
    served = tf.saved_model.load(tmp_path / "loaded")
    assert_allclose(served.serve(POOL.astype("float32")), loaded(POOL), atol=1e-6)


def test_a_model_that_a_release_saved_still_loads():
    """The file is never regenerated. It learnt these classes, as the model of `fitted` does."""
    model = keras.saving.load_model(Path(__file__).parent / "stored/version-1.keras")
    assert model(CENTRES[:3]).numpy().argmax(1).tolist() == [0, 1, 2]
    assert model.steps_done() == 200 and len(model.pool_table().known_score) == 400
    with pytest.raises(ToorError, match="Upgrade toor_tf"):
        ToorModel.from_config(model.get_config() | {"format_version": 99})


def test_importing_the_package_after_keras_lets_keras_find_the_classes():
    names = {"toor_tf>ToorModel", "toor_tf>GradientReversal", "toor_tf>Uasd"}
    code = f"import keras, toor_tf; assert {names} <= set(keras.saving.get_custom_objects())"
    subprocess.run(
        [sys.executable, "-c", code], check=True, cwd=Path(__file__).parents[3], capture_output=True
    )


def test_a_model_saved_during_pre_training_asks_for_its_pool(fitted):
    loaded = keras.saving.load_model(fitted[2] / "1.keras")
    assert loaded.pool_table() is None
    with pytest.raises(ToorError, match="set_data"):
        loaded.fit(stream(), steps_per_epoch=20, verbose=0)
    with pytest.raises(ToorError, match="differs from the one"):
        loaded.set_data(POOL[::-1])
    loaded.set_data(POOL)
    loaded.fit(stream(), steps_per_epoch=1, verbose=0)
    assert len(loaded.pool_table().known_score) == 400


def test_a_stream_that_runs_out_ends_the_epoch_as_in_keras():
    model = model_of()
    model.compile("adam")
    with pytest.warns(UserWarning, match="ran out of data"):
        model.fit(stream().take(3), steps_per_epoch=5, verbose=0)
    assert model.steps_done() == 3


def test_backup_and_restore_resumes_after_pre_training(tmp_path):
    class Crash(keras.callbacks.Callback):
        def on_epoch_begin(self, epoch, logs=None):
            if epoch == 2:
                raise KeyboardInterrupt

    def trained(*callbacks, first_step=0):
        model = model_of(steps=60, regularizer="pseudo_label")
        model.compile()
        batches = make_stream(LABELED, POOL, first_step=first_step, **SIZES)
        backup = keras.callbacks.BackupAndRestore(tmp_path / "backup")
        model.fit(batches, epochs=4, callbacks=[backup, *callbacks], verbose=0)
        return model

    whole = trained()
    with pytest.raises(KeyboardInterrupt):
        trained(Crash())
    for ours, theirs in zip(trained(first_step=30).get_weights(), whole.get_weights(), strict=True):
        assert_array_equal(ours, theirs)


@pytest.mark.parametrize(
    ("loss", "factor"),
    [
        (None, 1),
        (keras.losses.SparseCategoricalCrossentropy(from_logits=True), 1),
        (lambda labels, p: 3 * keras.losses.sparse_categorical_crossentropy(labels, p), 3),
    ],
)
def test_the_supervised_term_is_the_compiled_loss_and_the_backbones_penalty(loss, factor):
    model = model_of(dense(kernel_regularizer=keras.regularizers.L2(0.1)))
    model.compile("sgd", loss)
    batch = next(iter(stream()))
    kernel, bias, head, head_bias = model.classifier.get_weights()[1:]
    logits = np.maximum(batch["labeled"].numpy() @ kernel + bias, 0) @ head + head_bias
    expected = -factor * log_softmax(logits, 1)[np.arange(12), batch["labels"]].mean() + 0.1 * np.sum(
        kernel**2
    )
    assert_allclose(model.train_step(batch)["loss"], expected, rtol=1e-5)


def words(rows):
    return np.array([" ".join(f"w{column}" for column in np.argsort(-row)[:2]) for row in rows])


def text_backbone():
    split = keras.layers.TextVectorization(vocabulary=[f"w{n}" for n in range(6)], output_sequence_length=2)
    return keras.Sequential([keras.Input((), dtype="string"), split, *token_backbone().layers])


def token_backbone():
    return keras.Sequential([keras.layers.Embedding(8, 8), keras.layers.Dropout(0.1), keras.layers.Flatten()])


def two_input_backbone():
    inputs = {"left": keras.Input((2,)), "right": keras.Input((4,))}
    return keras.Model(inputs, dense()(keras.layers.Concatenate()(list(inputs.values()))))


KINDS = {
    "tokens": (token_backbone, lambda rows: np.argsort(-rows)[:, :2]),
    "text": (text_backbone, words),
    "dict": (two_input_backbone, lambda rows: {"left": rows[:, :2], "right": rows[:, 2:]}),
    "vectors": (dense, lambda rows: rows),
}
CASES = [("tokens", "mean_teacher"), ("text", "pi"), ("dict", "fixmatch"), ("vectors", "vat")]


@pytest.mark.parametrize(("kind", "regularizer"), CASES)
def test_inputs_of_any_shape_and_type_train_and_are_saved(kind, regularizer, tmp_path):
    backbone, convert = KINDS[kind]
    labeled, pool = map(
        tf.data.Dataset.from_tensor_slices, [(convert(LABELED[0]), LABELED[1]), convert(POOL)]
    )
    model = model_of(backbone(), pool, regularizer=regularizer, steps=100, learning_rate=0.03, vat_norm=0.3)
    model.compile(steps_per_execution=10)
    model.fit(make_stream(labeled, pool, **SIZES), verbose=0)
    model.save(tmp_path / "model.keras")
    predicted = (
        keras.saving.load_model(tmp_path / "model.keras").predict(pool.batch(400), verbose=0).argmax(1)
    )
    for classes in (predicted, model.pool_table().predicted_class):
        assert np.mean((classes == POOL_TRUTH)[POOL_TRUTH < 3]) > 0.9


def test_every_regularizer_has_been_fitted_here():
    assert {case[1] for case in CASES} | {"temporal_ensembling", "pseudo_label"} == set(REGULARIZERS)


def test_two_devices_with_metrics_and_the_pool_head():
    with _mirrored("CPU").scope():
        model = model_of(
            detector="pool_head", validation=VALIDATION, discriminator="labeled_vs_pool", adversarial_weight=1
        )
        model.compile(keras.optimizers.Adam(0.02), metrics=["accuracy"])
    history = model.fit(stream(), validation_data=VALIDATION, verbose=0).history
    assert history["val_accuracy"][0] > 0.95
    assert history["val_loss"][0] == pytest.approx(
        -np.log(model(VALIDATION[0]).numpy()[np.arange(120), VALIDATION[1]]).mean(), rel=1e-3
    )
    assert model.pool_table().estimated_zeta == pytest.approx(0.25, abs=0.1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (lambda: {"backbone": keras.Sequential([keras.layers.Dense(3, "softmax")])}, "ends in a softmax"),
        (lambda: {"backbone": keras.layers.Reshape((2, 3))}, r"one vector of features.*\(8, 2, 3\)"),
        (lambda: {"backbone": keras.Sequential([keras.Input((5,)), dense()])}, r"which are float32 \(6,\)"),
        (lambda: {"backbone": "resnet50"}, "must be a Keras model or layer"),
        (lambda: {"pool": tf.data.Dataset.from_tensor_slices(POOL).shuffle(400)}, "changes its order"),
        (lambda: {"num_classes": 1}, "`num_classes` must be"),
        (lambda: {"regularizer": "mean-teacher"}, "Did you mean mean_teacher"),
        (lambda: {"regularizer": "label_spreading"}, "Use one of: pi"),
        (lambda: {"treshold": 0.5}, "Did you mean threshold"),
        (lambda: {"threshold": 2}, "^threshold=2 is out of range"),
        (lambda: {"pretrain_steps": 200}, "must be below steps=200"),
        (lambda: {"detector": "pool_head"}, "Give the model `validation`"),
        (lambda: {"unlabeled_batch": 8}, "Give it to `make_stream`"),
        (
            lambda: {"backbone": token_backbone(), "pool": np.ones((9, 2), int), "regularizer": "vat"},
            "floating",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_mistake_in_the_arguments_is_named(arguments, message):
    with pytest.raises(ToorError, match=message):
        model_of(**arguments())


def test_a_mistake_in_the_stream_is_named():
    model = model_of()
    model.compile()
    mistakes = {
        "differs from the model's": make_stream(LABELED, POOL[::-1]).prefetch(1),
        "has the label 3": make_stream((POOL, POOL_TRUTH), POOL),
        "all of its batches' keys": stream().as_numpy_iterator(),
        "batched already": stream().batch(4),
        "Pass it `toor_tf.make_stream": tf.data.Dataset.from_tensor_slices(LABELED).batch(4),
        "labeled and pool items together": LABELED[0],
    }
    for message, batches in mistakes.items():
        with pytest.raises(ToorError, match=message):
            model.fit(batches)
    with pytest.raises(ToorError, match="gets its stream from `make_stream`"):
        model.stream()
