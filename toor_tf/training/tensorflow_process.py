"""A second process that loads TensorFlow and runs functions in it, while this one goes on with other work.

With its embeddings cached, a transfer run needs TensorFlow only to export. Importing it and tracing the
model take as long as all the rest, and hold Python's lock, so a thread would gain nothing.
"""

import contextlib
import gc
import multiprocessing
import multiprocessing.connection
import os
import signal
import sys
import threading
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from pathlib import Path
from typing import Any, Self, TypeVar

from toor_tf.config.hardware import configure_runtime
from toor_tf.processor import core_count

Result = TypeVar("Result")
_OPTIONAL_FOR_KERAS = ("matplotlib", "pandas", "sklearn")


class TensorFlowProcess:
    """Runs functions that need TensorFlow: in the second process once that is started, and otherwise here.

    If that process is killed, the call is made again here. So a function must be safe to repeat.
    """

    def __init__(self) -> None:
        self._executor: ProcessPoolExecutor | None = None

    def start(self, threads: int | None) -> None:
        """Starts the second process, unless it could not save any time."""
        if "tensorflow" in sys.modules or min(threads or core_count(), core_count()) < 2 or _in_a_script():
            return
        watched, self._keep_alive = multiprocessing.Pipe(duplex=False)
        context = multiprocessing.get_context("spawn")
        self._executor = ProcessPoolExecutor(1, context, _load_tensorflow, (watched, threads))
        self._executor.submit(int)  # The process starts with its first call.

    def submit(self, function: Callable[..., Result], *arguments: Any) -> Callable[[], Result]:
        """Begins a call, and returns what waits for its result."""
        future = None
        with contextlib.suppress(BrokenExecutor):
            future = self._executor.submit(function, *arguments) if self._executor else None

        def result() -> Result:
            with contextlib.suppress(BrokenExecutor):
                if future:
                    return future.result()
            return function(*arguments)

        return result

    def call(self, function: Callable[..., Result], *arguments: Any) -> Result:
        return self.submit(function, *arguments)()

    def stop(self) -> None:
        """Ends the second process. Later calls run here."""
        executor, self._executor = self._executor, None
        if executor:
            self._keep_alive.close()
            executor.shutdown(wait=False)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self.stop()


def _in_a_script() -> bool:
    """A new process imports the main module again, and so would run a user's script a second time."""
    main = getattr(sys.modules["__main__"], "__file__", None)
    return main is not None and not Path(main).is_relative_to(Path(__file__).parents[1])


def _end_with(watched: multiprocessing.connection.Connection) -> None:
    """The pipe closes when the first process stops this one, and also when it dies."""
    multiprocessing.connection.wait([watched])
    os._exit(0)


def _load_tensorflow(watched: multiprocessing.connection.Connection, threads: int | None) -> None:
    threading.Thread(target=_end_with, args=(watched,), daemon=True).start()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The first process answers Ctrl-C.
    for stream in (1, 2):  # Errors come back as exceptions. All else is TensorFlow's chatter.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    gc.disable()  # The process is short-lived, and TensorFlow makes a great many objects to search.
    # Keras imports some libraries if it finds them. No export uses those, and they take over a second.
    hidden = [name for name in _OPTIONAL_FOR_KERAS if name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    import keras  # noqa: F401 (it loads TensorFlow too)

    for name in hidden:
        del sys.modules[name]
    configure_runtime(threads)
