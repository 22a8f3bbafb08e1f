"""Trains runs one after another, each in a process of its own."""

import contextlib
import logging
import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from types import FrameType

import filelock

from toor_tf.progress import duration_text
from toor_tf.training.experiments.plan import Run

_LOG = logging.getLogger(__name__)
TRAIN_COMMAND = (sys.executable, "-m", "toor_tf.train")


class Runner:
    """Afterwards, `failed` holds the runs that failed, and `stop_signal` what ended it early."""

    def __init__(self, command: Sequence[str] = TRAIN_COMMAND) -> None:
        self.failed: list[Run] = []
        self.stop_signal: int | None = None
        self._command = command
        self._child: subprocess.Popen[bytes] | None = None

    def train(self, runs: Sequence[Run]) -> None:
        finished = sum(run.state == "finished" for run in runs)
        _LOG.info("Runs: %d finished, %d to train.", finished, len(runs) - finished)
        waiting = [run for run in runs if _needs_train(run)]
        with self._catching_signals():
            for number, run in enumerate(waiting, start=1):
                if self.stop_signal:
                    break
                _LOG.info("[%d/%d] %s", number, len(waiting), run.label)
                self._train_unless_taken(run)

    def _train_unless_taken(self, run: Run) -> None:
        lock = filelock.FileLock(run.log.with_name(f".{run.name}.lock"), blocking=False)
        run.log.parent.mkdir(parents=True, exist_ok=True)
        try:
            with lock:
                if not _needs_train(run):
                    _LOG.info("  Another process has finished it.")
                else:
                    self._train(run)
        except filelock.Timeout:
            _LOG.info("  Another process is training it.")

    def _train(self, run: Run) -> None:
        doing = {"new": "Training", "started": "Resuming", "finished": "Checking its images"}[run.state]
        _LOG.info("  %s; the log is %s", doing, run.log)
        started = time.monotonic()
        with run.log.open("ab") as log:
            log_start = log.tell()
            # In its own session the child gets Ctrl-C once, from us, and not from the terminal too.
            child = subprocess.Popen(
                [*self._command, *run.settings.as_flags()],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )
        self._child = child
        if self.stop_signal:  # It came while the child was being started.
            child.terminate()
        code = child.wait()
        self._child = None
        if code == 0 and run.state == "finished":
            _LOG.info("  Finished in %s.", duration_text(time.monotonic() - started))
        elif not self.stop_signal:
            self.failed.append(run)
            ending = f"signal {-code}" if code < 0 else f"exit code {code}"
            _LOG.warning("%s failed with %s. Its log ends:\n%s", run.label, ending, _log_end(run, log_start))

    @contextlib.contextmanager
    def _catching_signals(self) -> Iterator[None]:
        numbers = [signal.SIGINT, signal.SIGTERM]
        # A closed terminal must not leave the child behind. Under nohup, both carry on.
        if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
            numbers.append(signal.SIGHUP)
        previous = {number: signal.signal(number, self._stop) for number in numbers}
        try:
            yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler)

    def _stop(self, number: int, frame: FrameType | None) -> None:
        self.stop_signal = self.stop_signal or number
        if self._child:
            if os.name != "nt":  # There the console signals the child, and terminate() would kill it.
                self._child.terminate()
            _LOG.info("Stopping once the run has saved.")


def _needs_train(run: Run) -> bool:
    """A run's name covers only the paths of a user's files, so `train` must say if they have changed."""
    return run.state != "finished" or bool(run.settings.data_paths())


def _log_end(run: Run, start: int) -> str:
    """The last lines that were logged from the offset `start`."""
    with run.log.open("rb") as log:
        log.seek(max(start, run.log.stat().st_size - 4096))
        lines = log.read().decode(errors="replace").strip().splitlines()
    return "\n".join(f"    {line}" for line in lines[-4:] or ["(nothing)"])
