import numpy as np
import pytest
import tensorflow as tf
from numpy.testing import assert_allclose

import toor_tf
from toor_tf.paper.toor.discriminator import Discriminator


@pytest.mark.parametrize("precision", ["float32", "mixed_bfloat16", "mixed_float16"])
def test_per_class_an_image_is_judged_by_the_heads_of_its_classes(precision):
    discriminator = Discriminator(4, 8, precision, heads=3)
    kernel, _ = discriminator.last.get_weights()
    discriminator.last.set_weights([0 * kernel, np.array([1.0, 10.0, 100.0])])
    classes = tf.Variable([[0.0, 1.0, 0.0], [0.5, 0.0, 0.5]])
    with tf.GradientTape() as tape:
        judged = discriminator(tf.ones([2, 4]), classes=classes)
    assert_allclose(judged, [10, 50.5])
    assert tape.gradient(judged, classes) is None  # Or F could fool D by changing its prediction.


@pytest.mark.parametrize(("alignment", "reached"), [("features", 7), ("early_features", 4)])
def test_the_reversed_gradient_reaches_the_convolutions_below_the_aligned_layer(build, alignment, reached):
    model = build(step=90, alignment=alignment, regularizer="pi", augmentation="weak")
    model.bank.transferability.assign(np.ones(500))
    kernels = [weight.value for weight in model.classifier.trainable_weights if weight.ndim == 4]
    with tf.GradientTape() as tape:
        loss = model.objective(next(iter(model.stream())))["losses/adversarial"]
    gradients = tape.gradient(loss, kernels, unconnected_gradients="zero")
    assert [bool(np.any(gradient)) for gradient in gradients] == [n < reached for n in range(7)]


@pytest.mark.parametrize(
    ("length", "gamma", "reversal"), [(0, 1, 1), (0.5, np.exp(-0.8), np.tanh(1)), (0.25, 1, np.tanh(2))]
)
def test_the_ramp_sets_when_alignment_starts(build, lean, length, gamma, reversal):
    model = build(step=30, adversarial_weight=1, adversarial_ramp=length, pretrain_steps=20, **lean)
    logs = model.objective(next(iter(model.stream())))
    assert_allclose([logs["schedules/gamma"], logs["schedules/reversal"]], [gamma, reversal], rtol=1e-5)


@pytest.mark.parametrize("alignment", ["early_features", "per_class"])
def test_a_run_exports_what_it_trained(build, tmp_path, alignment):
    model = build(alignment=alignment, steps=30, pretrain_steps=0, regularizer="pi", augmentation="weak")
    model.fit(model.stream(), steps_per_epoch=30, verbose=0)
    images = next(iter(model.data.validation.images.batches()))
    served = [
        answer.probabilities for answer in toor_tf.export_model(model, tmp_path).predict(np.array(images))
    ]
    assert_allclose(served, model(images), atol=1e-4)
    assert model.bank.domain_similarity.numpy().std() > 0
