import dataclasses

import keras
import numpy as np
import pytest
import tensorflow as tf
from numpy.testing import assert_allclose, assert_array_equal

import toor_tf
from toor_tf.config.settings import Settings
from toor_tf.networks.backbones import Architecture, FusedBatchNormalization, build_backbone
from toor_tf.paper.toor.reversal import GradientReversal
from toor_tf.serving.run_export import export_run
from toor_tf.serving.saved_model import ShippedModel

MAPS = np.random.default_rng(0).normal(2, 3, (8, 10, 10, 4)).astype("float32")


def test_reversal_is_the_identity_forward_and_negates_backward():
    inputs = tf.Variable([1.0, 2.0])
    with tf.GradientTape() as tape:
        outputs = GradientReversal()(tf.identity(inputs), tf.constant(0.25))
        loss = tf.reduce_sum(outputs * [3, 4])
    assert_array_equal(outputs, [1, 2])
    assert_array_equal(tape.gradient(loss, inputs), [-0.75, -1])


def test_reversal_works_in_a_users_own_model_and_is_saved_with_it(tmp_path):
    inputs = keras.Input((2,))
    keras.Model(inputs, GradientReversal(0.5)(inputs)).save(tmp_path / "model.keras")
    rows = tf.Variable([[1.0, 2.0]])
    layers = {-0.5: keras.saving.load_model(tmp_path / "model.keras"), -1: GradientReversal()}
    layers[-3] = lambda values: GradientReversal()(values, 3)
    for factor, layer in layers.items():
        with tf.GradientTape() as tape:
            loss = tf.reduce_sum(layer(tf.identity(rows)) * [3, 4])
        assert_array_equal(tape.gradient(loss, rows), [[3 * factor, 4 * factor]])


def test_fused_batch_norm_matches_keras():
    results = []
    for layer in (FusedBatchNormalization(0.9), keras.layers.BatchNormalization(momentum=0.9)):
        inputs = tf.constant(MAPS)
        with tf.GradientTape() as tape:
            tape.watch(inputs)
            outputs = layer(inputs, training=True)
            loss = tf.reduce_sum(tf.sin(outputs))
        results.append([outputs, tape.gradient(loss, inputs), layer(inputs), *layer.get_weights()])
    for ours, theirs in zip(*results, strict=True):
        assert_allclose(ours, theirs, rtol=2e-3, atol=1e-4)


def test_a_frozen_pass_uses_the_batch_and_leaves_the_averages(build):
    classifier, images = build().classifier, tf.constant(MAPS[:, :8, :8, :3])
    before = classifier.get_weights()
    frozen = classifier.frozen(images).logits
    for old, new in zip(before, classifier.get_weights(), strict=True):
        assert_array_equal(old, new)
    assert_array_equal(frozen, classifier(images, training=True).logits)
    assert not np.allclose(frozen, classifier(images).logits, atol=0.01)


def test_wrn_28_2_has_the_papers_size():
    network = build_backbone(Architecture("wrn-28-2", None, 32, 0.999, "features", "float32"))
    assert network.output.shape == (None, 128)
    assert sum(np.prod(weight.shape) for weight in network.trainable_weights) == 1_466_320


def test_an_application_gets_its_own_scaling_and_the_saved_weights(tmp_path):
    reference = keras.applications.VGG16(include_top=False, weights=None, input_shape=(32, 32, 3))
    reference.save_weights(tmp_path / "vgg.weights.h5")
    settings = Settings(
        backbone="vgg16", image_size=32, backbone_weights=tmp_path / "vgg.weights.h5", precision="float32"
    )
    pixels = np.random.default_rng(0).integers(0, 256, (2, 32, 32, 3)).astype("float32")
    expected = reference(pixels[..., ::-1] - np.float32([103.939, 116.779, 123.68])).numpy()[:, 0, 0]
    assert_allclose(
        build_backbone(settings.pick(Architecture))(pixels / 127.5 - 1), expected, rtol=1e-3, atol=1e-5
    )


def test_the_export_computes_what_a_backbone_with_saved_statistics_does(build, tmp_path):
    """EfficientNet's first layer keeps its input scaling in weights, and works from a copy of them."""
    layers = [keras.Input((8, 8, 3)), scaling := keras.layers.Normalization(), keras.layers.Flatten()]
    network = keras.Sequential(layers)
    network.save(tmp_path / "blank.keras")
    scaling.adapt(MAPS[:, :8, :8, :3] * 40)
    network.save(tmp_path / "adapted.keras")
    model = build(backbone=tmp_path / "adapted.keras", method="supervised")
    blank = dataclasses.replace(model.settings, backbone=tmp_path / "blank.keras")
    shipped = ShippedModel(blank, model.data.classes, model.normalizer)
    shipped.set_weights(model.classifier.get_weights())
    pixels = model.data.pool.pixels(np.arange(4))
    assert_allclose(shipped.serve(pixels)["probabilities"], model(pixels), atol=1e-5)


def test_a_keras_file_trains_and_exports_after_the_file_is_gone(train, tmp_path, result_of):
    layers = [keras.layers.Conv2D(16, 3), keras.layers.BatchNormalization(momentum=0.9), keras.layers.ReLU()]
    layers += [keras.layers.Flatten(), keras.layers.Dropout(0.1)]
    keras.Sequential([keras.Input((12, 12, 3)), *layers]).save(tmp_path / "mine.keras")
    run = train(backbone=tmp_path / "mine.keras", image_size=12, precision="mixed_bfloat16")
    assert result_of(run)["test_accuracy"] > 0.7
    (tmp_path / "mine.keras").unlink()
    assert toor_tf.TrainedClassifier(export_run(run, None)[0]).image_size == 12


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"backbone": "MobileNetV22"}, "Did you mean MobileNetV2"),
        ({"backbone": "VGG16"}, "for images of 8 pixels"),
        ({"backbone": "VGG16", "backbone_weights": "nowhere.h5"}, "neither imagenet nor a file"),
        ({"backbone": "nowhere.keras"}, "does not exist"),
    ],
)
def test_bad_backbones_name_the_cause(build, options, message):
    with pytest.raises(toor_tf.ToorError, match=message):
        build(**options)


def test_a_keras_file_with_code_in_it_is_not_run(build, tmp_path):
    keras.Sequential([keras.Input((8, 8, 3)), keras.layers.Lambda(lambda x: x * 2)]).save(
        tmp_path / "code.keras"
    )
    with pytest.raises(toor_tf.ToorError, match="built-in layers"):
        build(backbone=tmp_path / "code.keras")
