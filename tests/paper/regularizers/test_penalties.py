"""Each regulariser's loss, against NumPy."""

import numpy as np
import pytest
import tensorflow as tf
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import softmax

from toor_tf.paper.regularizers import vat
from toor_tf.paper.streams.batches import first_views, second_views

LOGITS = np.random.default_rng(0).normal(0, 4, (32, 6)).astype("float32")
P = softmax(LOGITS, 1)


def f32(values):
    return tf.constant(values, tf.float32)


@pytest.fixture
def plain(build):
    def make(regularizer, **options):
        # The strong augmentation takes longer to trace than all the rest.
        model = build(method="plain", regularizer=regularizer, **{"augmentation": "weak"} | options)
        return model, next(iter(model.stream()))

    return make


def predictions(model, images):
    return softmax(model.classifier.frozen(images).logits.numpy(), 1)


def penalties(model, batch, logits=LOGITS):
    return model.regularizer.penalty(model.first_pass(batch, f32(logits))).losses.numpy()


def test_pi_model(plain):
    model, batch = plain("pi")
    expected = ((P - predictions(model, second_views(batch))) ** 2).mean(1)
    assert_allclose(penalties(model, batch), expected, atol=1e-6)


def test_mean_teacher(plain):
    model, batch = plain("mean_teacher")
    expected = ((P - predictions(model, second_views(batch))) ** 2).mean(1)
    start = [weight.numpy() for weight in model.classifier.trainable_weights]
    for weight in model.classifier.trainable_weights:
        weight.assign(weight + 1)
    assert_allclose(penalties(model, batch), expected, atol=1e-6)  # The teacher has not moved.
    model.step.assign(1000)
    model.after_update()
    for teacher, first in zip(model.regularizer.teacher.get_weights(), start, strict=True):
        assert_allclose(teacher, first + 0.05, atol=1e-6)


def test_temporal_ensembling(plain):
    model, batch = plain("temporal_ensembling")
    assert not penalties(model, batch).any()  # Nothing has been seen yet.
    assert_allclose(penalties(model, batch, -LOGITS), ((softmax(-LOGITS, 1) - P) ** 2).mean(1), atol=1e-6)
    ensemble = (0.6 * 0.4 * P + 0.4 * softmax(-LOGITS, 1)) / (1 - 0.6**2)
    assert_allclose(penalties(model, batch, 0 * LOGITS), ((1 / 6 - ensemble) ** 2).mean(1), atol=1e-6)


def test_pseudo_label(plain):
    expected = np.where(P.max(1) > 0.95, -np.log(P.max(1)), 0)
    assert 0 < np.count_nonzero(expected) < 32
    assert_allclose(penalties(*plain("pseudo_label", confidence_threshold=0.95)), expected, atol=1e-6)


@pytest.mark.parametrize(("augmentation", "threshold"), [("weak", 0.95), ("strong", 0.25)])
def test_fixmatch_labels_the_strong_view_by_the_weak_one(plain, augmentation, threshold):
    model, batch = plain(
        "fixmatch", augmentation=augmentation, confidence_threshold=threshold, teacher="network"
    )
    views = dict(zip(model.views().pool, (P[16:], predictions(model, batch["pool_again"])), strict=True))
    weak, strong = views["weak"], views["strong"]
    expected = np.where(weak.max(1) >= threshold, -np.log(strong[np.arange(16), weak.argmax(1)]), 0)
    assert 0 < np.count_nonzero(expected) < 16
    assert_allclose(penalties(model, batch), np.r_[np.zeros(16), expected], atol=1e-5)


@pytest.mark.parametrize("augmentation", ["weak", "strong"])
def test_fixmatch_can_take_its_labels_from_the_averaged_weights(plain, augmentation):
    model, batch = plain("fixmatch", augmentation=augmentation, teacher="average")
    weak = predictions(model, batch["pool" if augmentation == "weak" else "pool_again"])
    model.classifier.class_head.kernel.assign(-model.classifier.class_head.kernel)  # The average stays.
    teacher = model.regularizer.penalty(model.first_pass(batch, f32(LOGITS))).teacher_outputs
    assert_allclose(softmax(teacher.logits, 1), weak, atol=1e-6)


def test_vat_is_the_divergence_at_the_set_distance(plain, monkeypatch):
    model, batch = plain("vat", vat_norm=3.0)
    direction = np.full((32, 8, 8, 3), 192**-0.5, "float32")
    monkeypatch.setattr(vat, "adversarial_direction", lambda *_: direction)
    expected = stats.entropy(P, predictions(model, first_views(batch) + 3 * direction), axis=1)
    assert_allclose(penalties(model, batch), expected, rtol=1e-4)


@pytest.mark.parametrize("precision", ["float32", "mixed_bfloat16", "mixed_float16"])
def test_vats_direction_beats_a_random_one(plain, precision):
    model, batch = plain("vat", precision=precision)
    images = first_views(batch)
    logits = model.classifier.frozen(images).logits
    found = vat.adversarial_direction(model.classifier, images, logits, model.seed())
    random = tf.math.l2_normalize(tf.random.stateless_normal(images.shape, [1, 2]), [1, 2, 3])
    assert_allclose(np.linalg.norm(found.numpy().reshape(32, -1), axis=1), 1, rtol=1e-4)
    found_upset, random_upset = (
        np.mean(vat.divergence(logits, model.classifier.frozen(images + 0.5 * step).logits))
        for step in (found, random)
    )
    assert found_upset > 2 * random_upset
