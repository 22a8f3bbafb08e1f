"""Each baseline's loss, against NumPy."""

import numpy as np
import pytest
import tensorflow as tf
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import expit, softmax

from toor_tf.paper.baselines import mixmatch
from toor_tf.paper.baselines.mtcf import head_loss
from toor_tf.paper.baselines.uasd import distillation_loss
from toor_tf.paper.optimization.image_memory import RecentMean, global_visits
from toor_tf.paper.streams.batches import second_views

LOGITS = np.random.default_rng(0).normal(0, 4, (32, 6)).astype("float32")
P = softmax(LOGITS, 1)


def f32(values):
    return tf.constant(values, tf.float32)


def predictions(model, images):
    return softmax(model.classifier.frozen(images).logits.numpy(), 1)


def test_uasd_distils_the_confident_ensembles():
    ensemble = np.float32([[0.75, 0.25], [0.4, 0.6], [0, 0], [0.1, 0.9]])
    logits = f32(np.log([[0.5, 0.5], [0.5, 0.5], [0.5, 0.5], [0.2, 0.8]]))
    expected = (np.log(2) - 0.1 * np.log(0.2) - 0.9 * np.log(0.8)) / 2
    assert_allclose(distillation_loss(logits, ensemble, 0.75), expected, rtol=1e-6)
    assert distillation_loss(logits, ensemble, 0.95) == 0


def test_uasds_threshold_is_the_validation_ensembles_confidence(build):
    model, seen = build(method="uasd"), []
    for _ in range(2):
        model.classifier.class_head.kernel.assign(-3 * model.classifier.class_head.kernel)
        seen.append(softmax(model.inspector.outputs(model.data.validation.images).logits, 1))
        model.update_threshold()
    assert_allclose(model.threshold.numpy(), np.mean(seen, 0).max(1).mean(), rtol=1e-5)


def test_recent_mean_keeps_the_last_ten_and_merges_repeats():
    memory = RecentMean(3, 1)
    for value in range(12):
        memory.record(*global_visits(tf.constant([0, 0]), f32([[value], [value + 2]])))
    memory.record(tf.constant([1]), f32([[5]]))
    assert_allclose(memory.mean(tf.range(3)), [[7.5], [5], [0]])


def test_ds3l_inner_loss(build):
    model = build(step=20, method="ds3l")
    batch = model.with_target(next(iter(model.stream())))
    hidden, hidden_bias, last, last_bias = model.weight_net.get_weights()
    weights = expit(np.maximum(P[16:] @ hidden + hidden_bias, 0) @ last + last_bias)[:, 0]
    errors = ((P - predictions(model, second_views(batch))) ** 2).mean(1)[16:]
    supervised = -np.log(P[np.arange(16), batch["labels"]]).mean()
    expected = supervised / 2 + 10 * np.exp(-1.25) * np.average(errors, weights=weights)
    assert_allclose(model.inner_losses(f32(LOGITS), batch)["losses/total"], expected, rtol=1e-5)


def test_ds3l_bi_level_gradient_matches_finite_differences(build):
    model = build(step=100, method="ds3l")
    batch = model.with_target(next(iter(model.stream())))
    for weight in model.weight_net.trainable_weights:
        weight.assign(3 * weight)
    rate = 0.05  # Large enough for the difference to show in float32.
    gradients = [gradient.numpy() for gradient in model.weight_net_gradients(batch, rate)]
    norm = np.sqrt(sum((gradient**2).sum() for gradient in gradients))
    start = model.weight_net.get_weights()

    def outer_loss(distance):
        model.weight_net.set_weights([w + distance * g / norm for w, g in zip(start, gradients, strict=True)])
        return float(model.outer_loss(batch, rate))

    assert (outer_loss(0.01) - outer_loss(-0.01)) / 0.02 == pytest.approx(norm, rel=0.03)


def test_mtcf_head_loss():
    loss = head_loss(f32([np.log(3)]), f32([0, np.log(4)]), f32([0, 0.25]))
    expected = -np.log(0.75) + (np.log(2) - 0.25 * np.log(0.8) - 0.75 * np.log(0.2)) / 2
    assert_allclose(loss, expected, rtol=1e-6)


def test_mtcf_keeps_the_visited_images_above_otsus_threshold(build):
    model = build(step=50, method="mtcf")
    model.recorded.record(tf.range(4), f32([[0.1], [0.2], [0.8], [0.9]]))
    model.update_curriculum()
    assert np.flatnonzero(model.uses()).tolist() == [2, 3]
    assert_allclose(model.scores.numpy()[:5], [0.1, 0.2, 0.8, 0.9, 0])


@pytest.mark.parametrize(
    ("options", "augmentation", "top"),
    [({}, "weak", 10), ({"regularizer_weight": 4}, "weak", 4), ({"recipe": "paper"}, "weak", 75)],
    ids=str,
)
def test_mtcf_is_gentler_under_the_fast_recipe(build, options, augmentation, top):
    model = build(step=50, method="mtcf", steps=100, **options)
    assert model.views().pool == (augmentation,) * 2
    assert_allclose(model.objective(next(iter(model.stream())))["schedules/lambda"], top / 2)


def test_mixmatch_guess_and_losses():
    guess = mixmatch.guessed_labels(f32(np.log([[0.9, 0.1]])), f32(np.log([[0.6, 0.4]])))
    assert_allclose(guess, [[0.9, 0.1]], rtol=1e-6)  # The mean, 3 to 1, squared.
    logits, targets = (
        f32(np.log([[0.8, 0.2], [0.5, 0.5], [0.1, 0.9]])),
        f32([[0.75, 0.25], [0.9, 0.1], [1, 0]]),
    )
    supervised, unlabeled = mixmatch.losses(logits, targets, f32([1, 1, 0]), 1)
    assert_allclose(supervised, -0.75 * np.log(0.8) - 0.25 * np.log(0.2), rtol=1e-6)
    assert_allclose(unlabeled, 0.16, rtol=1e-5)


def test_mixmatch_mixes_kept_rows_only_by_a_folded_beta():
    kept = np.arange(30) % 3 != 1
    partners = mixmatch.partners(f32(kept), tf.constant([1, 2])).numpy()
    assert_array_equal(np.sort(partners[kept]), np.flatnonzero(kept))
    assert not np.array_equal(partners[kept], np.flatnonzero(kept))
    shares = [float(mixmatch.mixing_share(tf.constant([0, seed]))) for seed in range(500)]
    assert stats.kstest(shares, lambda share: 2 * stats.beta(0.75, 0.75).cdf(share) - 1).pvalue > 0.01
