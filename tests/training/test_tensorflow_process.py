import multiprocessing.connection
import os
import signal
import sys
import time
import types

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
            patch.setitem(sys.modules, "__main__", types.ModuleType("__main__"))
            process.start(None)
        yield process


def test_results_and_errors_come_back_without_chatter(started, capfd):
    assert started.call(os.getpid) != os.getpid()
    assert started.call(bytes.upper, b"a" * 10**6) == b"A" * 10**6
    with pytest.raises(ValueError, match="invalid literal"):
        started.call(int, "one")
    assert "chatter" not in capfd.readouterr().out


def test_calls_run_here_once_it_is_killed(started):
    os.kill(started.call(os.getpid), signal.SIGKILL)
    assert [started.call(os.getpid) for _ in range(2)] == [os.getpid()] * 2


def test_it_ends_in_the_middle_of_a_call(started):
    pid = started.call(os.getpid)
    (child,) = (each for each in multiprocessing.active_children() if each.pid == pid)
    started.submit(time.sleep, 600)
    started.stop()
    assert multiprocessing.connection.wait([child.sentinel], 60)


def test_none_is_started_from_a_users_script(monkeypatch, tmp_path):
    monkeypatch.setattr(tensorflow_process, "core_count", lambda: 2)
    monkeypatch.delitem(sys.modules, "tensorflow")
    monkeypatch.setitem(sys.modules, "__main__", types.SimpleNamespace(__file__=str(tmp_path / "mine.py")))
    with TensorFlowProcess() as process:
        process.start(None)
        assert process.call(os.getpid) == os.getpid()


def test_none_is_started_once_tensorflow_is_loaded():
    with TensorFlowProcess() as process:
        process.start(2)
        assert process.call(os.getpid) == os.getpid()
