import keras
import numpy as np
import pytest
import tensorflow as tf
from numpy.testing import assert_allclose

from toor_tf.paper.optimization import optimizers, schedules
from toor_tf.paper.optimization.optimizers import WeightAverage

RANDOM = np.random.default_rng(0)


def test_the_papers_schedules():
    steps = np.array([5000, 100_000, 200_000, 399_999, 400_000, 499_999])
    done = tf.constant(steps / 500_000, tf.float32)
    for length in (200_000, 400_000):
        expected = np.exp(-5 * (1 - np.minimum(steps / length, 1)) ** 2)
        assert_allclose(schedules.ramp(done, length / 500_000), expected, rtol=1e-5)
    expected = 2 / (1 + np.exp(-10 * (steps - 5000) / 400_000)) - 1
    assert_allclose(schedules.reversal_coefficient(done, 0.01, 0.8), expected, atol=1e-6)
    rate = schedules.LearningRate(1.0, "step", 500_000)
    assert_allclose(rate(steps), [1, 1, 1, 1, 0.2, 0.2])


@pytest.mark.parametrize(
    ("shape", "expected"),
    [
        ("cosine", np.cos(7 * np.pi / 16 * np.array([0.049, 0.2, 0.65, 1]))),
        ("trapezoid", [0.5, 1, 0.51, 0.01]),
    ],
)
def test_other_learning_rates(shape, expected):
    rate = schedules.LearningRate(1.0, shape, 1000)
    assert_allclose(rate(np.array([49, 200, 650, 1000])), expected, atol=1e-6)


def test_fused_adam_is_keras_adamw():
    start, gradients = RANDOM.normal(size=(3, 4)), RANDOM.normal(size=(5, 3, 4)).astype("float32")
    ends = []
    for optimizer in (optimizers.FusedAdam(0.1, decay=0.3), keras.optimizers.AdamW(0.1, 0.3, epsilon=1e-8)):
        weight = keras.Variable(start, dtype="float32")
        for gradient in gradients:
            optimizer.apply([tf.constant(gradient)], [weight])
        ends.append(weight.numpy())
    assert_allclose(*ends, atol=1e-5)


def test_muon_steps_along_the_gradients_polar_factor():
    gradient = RANDOM.normal(size=(3, 3, 8, 16)).astype("float32")
    weight = keras.Variable(np.zeros_like(gradient))
    optimizers.Muon(0.1, 0.0, "float32").apply([tf.constant(gradient)], [weight])
    left, _, right = np.linalg.svd(gradient.reshape(-1, 16), full_matrices=False)
    along = left.T @ (weight.numpy().reshape(-1, 16) / -0.1) @ right.T
    assert_allclose(along, np.diag(np.diag(along)), atol=1e-3)
    assert_allclose(np.diag(along), 1, atol=0.35)


def test_sgd_adds_l2_to_kernels_alone():
    kernel, bias = keras.Variable(np.ones((1, 1), "float32")), keras.Variable(np.ones(1, "float32"))
    optimizers.NesterovWithL2(0.1, 0.5).apply([tf.zeros((1, 1)), tf.zeros(1)], [kernel, bias])
    assert_allclose([kernel.numpy().item(), bias.numpy().item()], [1 - 0.1 * 0.5 * 1.9, 1], rtol=1e-6)


def test_the_weight_average_forgets_its_start_quickly():
    weight = keras.Variable([0.0])
    average = WeightAverage([weight], 0.999)
    weight.assign([1.0])
    average.update([weight], tf.constant(0))
    average.update([weight], tf.constant(10**6))
    assert_allclose(average.get_weights(), [[1 - 0.1 * 0.999]], rtol=1e-6)
