import dataclasses

import keras
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax

from toor_tf.frozen.solver.decision import ClassCuts, Decision, Guard, LinearHead, Projection, SoftmaxScore
from toor_tf.inputs.task import UNKNOWN


def made(seed, detector=None, threshold=0.5):
    rng = np.random.default_rng(seed)

    def normal(*shape):
        return rng.normal(size=shape).astype(np.float32)

    projection = Projection(normal(10), normal(10, 7), (3, 4))
    detector = detector or ClassCuts(normal(7, 3), normal(3), normal(3))
    return Decision(projection, LinearHead(5 * normal(7, 3), normal(3)), detector, threshold), normal(200, 10)


@given(st.integers(0, 2**16))
def test_an_image_is_known_if_it_passes_the_cut_of_its_likeliest_class(seed):
    decision, embeddings = made(seed)
    projection, head, detector = decision.projection, decision.class_head, decision.detector
    blocks = np.split((embeddings - projection.mean) @ projection.matrix, [3], axis=1)
    features = np.hstack([block / np.linalg.norm(block, axis=1, keepdims=True) for block in blocks])
    logits, verdicts = features @ head.kernel + head.bias, decision.decide(embeddings)
    margins = (features @ detector.kernel + detector.bias - detector.cuts)[np.arange(200), logits.argmax(1)]
    clear = (np.diff(np.sort(logits))[:, -1] > 0.7) & (abs(margins) > 0.01)
    assert_allclose(verdicts.probabilities, softmax(logits, 1), atol=1e-4)
    assert_array_equal(verdicts.answer[clear], np.where(margins > 0, logits.argmax(1), UNKNOWN)[clear])
    assert 0 < verdicts.known_score.min() <= verdicts.known_score.max() < 1


def test_a_fixed_threshold_on_the_softmax_score_becomes_one_half():
    decision, embeddings = made(0, SoftmaxScore(0.8), threshold=0.9)
    verdicts = decision.decide(embeddings)
    score = softmax(np.log(verdicts.probabilities) / 0.8, 1).max(1)
    assert_allclose(verdicts.known_score, np.interp(score, [0, 0.9, 1], [0, 0.5, 1]), atol=1e-4)


@pytest.mark.parametrize("options", [{}, {"detector": SoftmaxScore(0.8), "threshold": 0.7}])
def test_the_stored_function_gives_the_same_on_tensors(options):
    decision, embeddings = made(1, **options)
    guard = Guard(embeddings[0], embeddings[1], embeddings[2:9], np.array([3, 4, 5], np.float32))
    decision = dataclasses.replace(decision, guard=guard)
    nearest = np.linalg.norm(guard.scaled(embeddings)[:, None] - guard.prototypes, axis=2).min(1)
    verdicts = decision.decide(embeddings)
    assert_array_equal(verdicts.known_score == 0, nearest > guard.radii[verdicts.predicted])
    assert 0.1 < np.mean(verdicts.known_score == 0) < 0.9
    restored = Decision.from_arrays(decision.to_arrays())
    given = restored.apply(keras.ops.convert_to_tensor(embeddings), keras.ops)
    for tensor, array in zip(given, decision.decide(embeddings), strict=True):
        assert_allclose(tensor, array, atol=1e-4)
