"""Opens a project behind the page, and keeps ranking it so that no request has to."""

import logging
import threading
import time
from collections.abc import Callable

from toor_tf.errors import ToorError
from toor_tf.progress import reporting_to
from toor_tf.project.page.jobs import Jobs, Step
from toor_tf.project.page.word_work import WordWork
from toor_tf.project.ranking import Ranking
from toor_tf.project.workspace import Workspace

_LOG = logging.getLogger(__name__)
_PATIENCE = 1.2  # Seconds that a new screenful waits for a ranking, if the solver is that quick.
_IDLE_SECONDS = 0.5  # After so long without an answer, it looks at the file and judges the labels.
_SECONDS_TO_SHOW_FAILURE = (
    10.0  # How long the command outlives a failure for a browser that is still starting.
)


class NotReady(Exception):
    """There is nothing to show yet, and the page should ask again."""


class Session:
    """What the requests share with the thread that ranks.

    Attributes:
        step: How far the opening has come.
        problem: Why the project could not be opened or ranked, or an empty text.
        shown: The newest ranking, with its suggestions worked out. None before the first.
        judged: The newest ranking whose doubts are worked out.
    """

    def __init__(self) -> None:
        self.step, self.problem, self.jobs = Step("Reading the images"), "", Jobs()
        self.shown: Ranking | None = None
        self.judged: Ranking | None = None
        self.visited = False  # Whether a browser has asked for the page.
        self.failure_shown = threading.Event()
        self._workspace: Workspace | None = None
        self._word_work: WordWork | None = None
        self._changed, self._stopped = threading.Event(), threading.Event()
        self._ranked, self._seconds_to_rank = threading.Condition(), 0.0

    @property
    def workspace(self) -> Workspace:
        if self._workspace is None:
            raise NotReady
        return self._workspace

    @property
    def word_work(self) -> WordWork:
        if self._word_work is None:
            raise NotReady
        return self._word_work

    def open(self, open_workspace: Callable[[], Workspace]) -> None:
        def listen(description: str, done: int, total: int) -> None:
            self.step = Step(description, done, total) if done < total else Step("Getting the pool ready")

        try:
            with reporting_to(listen):
                self._workspace = open_workspace()
        except Exception as error:
            self.problem = str(error) or repr(error)
            raise
        self._word_work = WordWork(self._workspace, self.note_change)
        self.step = Step("Ranking the pool")

    def wait_until_failure_is_shown(self, *, page_expected: bool) -> None:
        """After `open` has failed, lets the page fetch the message before the command ends."""
        if self.visited or page_expected:
            self.failure_shown.wait(_SECONDS_TO_SHOW_FAILURE)

    def keep_ranking(self) -> None:
        """Runs until `stop`. Answers that arrive during one solve are all taken by the next."""
        labels = failed = None
        while not self._stopped.is_set():
            self._changed.clear()
            try:
                labels = self.workspace.answers.current()
                if labels is not failed:
                    self.problem = ""
                    if self.shown is None or self.shown.labels is not labels:
                        self._rank()
                        self.word_work.wake()
                    if not self._changed.wait(_IDLE_SECONDS):
                        self.judge()
                    continue
            except ToorError as error:  # Such as a file that is open elsewhere, so it is tried again.
                self.problem = str(error)
            except Exception as error:  # Answers can still be saved and undone, so the page stays up.
                _LOG.exception("The pool could not be ranked: %r", error)
                failed, self.problem = labels, f"The pool could not be ranked on these answers: {error!r}."
            self._changed.wait(_IDLE_SECONDS)

    def _rank(self) -> None:
        started = time.monotonic()
        ranking = self.workspace.ranking()
        ranking.requests()
        with self._ranked:
            self.shown, self._seconds_to_rank = ranking, time.monotonic() - started
            self._ranked.notify_all()

    def judge(self) -> Ranking:
        """Works out the doubts of the newest ranking, and returns that."""
        ranking = self.ranking()
        _ = ranking.doubts
        self.judged = ranking
        return ranking

    def note_change(self) -> None:
        self._changed.set()

    def stop(self) -> None:
        self._stopped.set()
        self._changed.set()
        self.jobs.stop()
        if self._word_work:
            self._word_work.stop()

    def is_current(self) -> bool:
        return self.shown is not None and self.shown.labels is self.workspace.answers.labels

    def ranking(self) -> Ranking:
        """The newest ranking, however far it is behind the answers."""
        if self.shown is None:
            raise NotReady
        return self.shown

    def current_ranking(self) -> Ranking:
        """The ranking of all answers so far, for what would mislead if it were behind them."""
        with self._ranked:
            if self._ranked.wait_for(self.is_current, _PATIENCE):
                return self.ranking()
        raise ToorError(self.problem) if self.problem else NotReady

    def recent_ranking(self) -> Ranking:
        """A ranking of the present classes, which has all answers too if that takes only a moment."""
        if self._seconds_to_rank < _PATIENCE:
            with self._ranked:
                self._ranked.wait_for(self.is_current, _PATIENCE)
        if (ranking := self.ranking()).labels.classes != self.workspace.answers.labels.classes:
            raise NotReady
        return ranking
