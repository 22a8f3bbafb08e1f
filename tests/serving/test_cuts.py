import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from toor_tf.frozen.solver.decision import centred
from toor_tf.inputs.task import NO_ANSWER, UNKNOWN
from toor_tf.serving.description import percentiles, usable_threshold
from toor_tf.serving.model_parts import Answered

SCORE = st.floats(0, 1, width=32)


def test_centring_by_hand():
    scores = np.array([0, 0.4, 0.8, 0.9, 1], np.float32)
    assert centred(scores, 0.8) == pytest.approx([0, 0.25, 0.5, 0.75, 1])


@given(st.lists(SCORE, min_size=1), SCORE)
def test_centring_keeps_the_order_and_the_side_of_every_score(values, wanted):
    threshold = np.float32(usable_threshold(wanted, percentiles(values)))
    neighbours = [np.nextafter(threshold, np.float32(end)) for end in (0, 1)]
    scores = np.sort(np.array([*values, threshold, *neighbours], np.float32))
    moved = centred(scores, float(threshold))
    assert (np.diff(moved) >= 0).all() and moved[0] >= 0 and moved[-1] <= 1
    assert ((moved > 0.5) == (scores > threshold)).all()


@pytest.mark.parametrize("threshold", [None, 0.0, 1.0])
def test_without_a_usable_threshold_95_percent_of_known_images_pass(threshold):
    scores = np.linspace(0.5, 1, 101, dtype=np.float32)
    assert np.sum(centred(scores, usable_threshold(threshold, percentiles(scores))) > 0.5) == 96


def test_an_answer_goes_before_the_silence_of_its_copy():
    largest = 2**64 - 1
    answered = Answered.of(
        np.array([5, largest, 5, 7], np.uint64), np.array([NO_ANSWER, UNKNOWN, 1, NO_ANSWER])
    )
    asked = np.array([5, 6, 7, largest, largest - 1], np.uint64)
    assert answered.answers_for(asked).tolist() == [1, NO_ANSWER, NO_ANSWER, UNKNOWN, NO_ANSWER]
    assert answered.in_pool(asked).tolist() == [True, False, True, True, False]
    assert Answered().answers_for(asked).tolist() == [NO_ANSWER] * 5
