"""A command's process, forked from a server that has loaded TensorFlow. That saves each command seconds."""

import gc
import multiprocessing
import os
import runpy
import signal
import sys
import tempfile
from pathlib import Path

_CONTEXT = multiprocessing.get_context("forkserver")
# None of these runs an operation. The threads that TensorFlow would start for it don't survive a fork.
_CONTEXT.set_forkserver_preload(
    [
        "toor_tf.training.run",
        "toor_tf.training.scratch_run",
        "toor_tf.training.transfer_run",
        "toor_tf.training.report.page",
        "sklearn.datasets",
        "sklearn.manifold",
    ]
)


def _run_as_main(module, arguments, cwd, environment, outputs):
    gc.freeze()
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    for stream, path in enumerate(outputs, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT), stream)
    sys.argv[1:] = arguments
    runpy.run_module(module, run_name="__main__", alter_sys=True)


class ForkedCommand:
    """Has the members of `subprocess.Popen` that the tests use, but its output is read only at the end."""

    def __init__(self, module, arguments, cwd, environment):
        self.args = [module, *map(str, arguments)]
        self._folder = tempfile.TemporaryDirectory()
        self._outputs = [Path(self._folder.name, name) for name in ("stdout", "stderr")]
        given = module, self.args[1:], cwd, environment, self._outputs
        self._process = _CONTEXT.Process(target=_run_as_main, args=given)
        self._process.start()

    @property
    def returncode(self):
        return self._process.exitcode

    def poll(self):
        return self.returncode

    def send_signal(self, number):
        if self.returncode is None:
            os.kill(self._process.pid, number)

    def kill(self):
        self.send_signal(signal.SIGKILL)

    def communicate(self, timeout=None):
        self._process.join(timeout)
        assert self.returncode is not None, f"{self.args} did not end."
        with self._folder:
            return tuple(path.read_text() for path in self._outputs)
