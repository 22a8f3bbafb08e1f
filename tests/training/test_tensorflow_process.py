import os
import sys
import time

import pytest

from toor_tf.training import tensorflow_process
from toor_tf.training.tensorflow_process import TensorFlowProcess


@pytest.fixture
def started(monkeypatch, tmp_path):
    """A second process, in which an empty module stands in for Keras so that it starts at once."""
    (tmp_path / "keras.py").write_text("print('chatter', flush=True)")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(tensorflow_process, "core_count", lambda: 2)
    with TensorFlowProcess() as process:
        with monkeypatch.context() as patch:
            patch.delitem(sys.modules, "tensorflow")
            process.start(None)
        yield process


def test_a_call_that_fails_there_is_repeated_here_and_raises_here(started):
    assert started.call(os.getpid) != os.getpid()
    assert started.call(bytes.upper, b"a" * 10**6) == b"A" * 10**6
    with pytest.raises(ValueError, match="invalid literal"):
        started.call(int, "one")
    assert started.call(os.getpid) == os.getpid()


def test_it_ends_in_the_middle_of_a_call_when_its_parent_is_gone(started):
    started.submit(time.sleep, 600)
    started._process.stdin.close()
    assert started._process.wait(60) == 0


def test_none_is_started_once_tensorflow_is_loaded():
    with TensorFlowProcess() as process:
        process.start(2)
        assert process.call(os.getpid) == os.getpid()
