"""A second process that loads TensorFlow and runs functions in it, while this one goes on with other work.

With its embeddings cached, a transfer run needs TensorFlow only to export. Importing it and tracing the
model take as long as all the rest, and hold Python's lock, so a thread would gain nothing.
"""

import contextlib
import gc
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from typing import IO, Any, Self, TypeVar

from toor_tf.cores import core_count
from toor_tf.training.hardware import configure_runtime

Result = TypeVar("Result")
_OPTIONAL_FOR_KERAS = ("matplotlib", "pandas", "sklearn")


class TensorFlowProcess:
    """Runs functions that need TensorFlow: in the second process once that is started, and otherwise here.

    If a call fails there in any way, it is made again here, where its error takes the usual course. So a
    function must be safe to repeat.
    """

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None

    def start(self, threads: int | None) -> None:
        """Starts the second process, unless it could not save any time."""
        if "tensorflow" in sys.modules or min(threads or core_count(), core_count()) < 2:
            return
        with contextlib.suppress(OSError):
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str(threads or 0)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(path or os.curdir for path in sys.path)},
            )

    def submit(self, function: Callable[..., Result], *arguments: Any) -> Callable[[], Result]:
        """Begins a call, and returns what waits for its result. That must be called before the next call."""
        if self._process and self._process.stdin:
            with contextlib.suppress(OSError):  # Waiting for the result finds that the process is gone.
                request = pickle.dumps((function, arguments))
                self._process.stdin.write(len(request).to_bytes(8) + request)
                self._process.stdin.flush()

        def result() -> Result:
            if self._process and self._process.stdout:
                with contextlib.suppress(EOFError, pickle.UnpicklingError):
                    return pickle.load(self._process.stdout)
            self.stop()
            return function(*arguments)

        return result

    def call(self, function: Callable[..., Result], *arguments: Any) -> Result:
        return self.submit(function, *arguments)()

    def stop(self) -> None:
        """Ends the second process. Later calls run here."""
        process, self._process = self._process, None
        if process:
            with contextlib.suppress(OSError), process:  # Leaving it closes the pipes and waits.
                process.kill()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self.stop()


def _receive(requests: IO[bytes], calls: queue.SimpleQueue[bytes]) -> None:
    """Reads at all times, so that the first process never waits to write, and its end is noticed at once."""
    while size := int.from_bytes(requests.read(8)):
        calls.put(requests.read(size))
    os._exit(0)


def _import_keras_alone() -> None:
    """Keras imports some libraries if it finds them. No export uses those, and they take over a second."""
    sys.modules.update(dict.fromkeys(_OPTIONAL_FOR_KERAS))  # type: ignore[arg-type]
    import keras  # noqa: F401 (it loads TensorFlow too)

    for name in _OPTIONAL_FOR_KERAS:
        del sys.modules[name]


def _serve(threads: int) -> None:
    results = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What a library prints must not get among the results.
    calls: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_receive, args=(os.fdopen(os.dup(0), "rb"), calls), daemon=True).start()
    gc.disable()  # The process is short-lived, and TensorFlow makes a great many objects to search.
    _import_keras_alone()
    configure_runtime(threads)
    while True:
        function, arguments = pickle.loads(calls.get())
        pickle.dump(function(*arguments), results)
        results.flush()


if __name__ == "__main__":
    _serve(int(sys.argv[1]))
