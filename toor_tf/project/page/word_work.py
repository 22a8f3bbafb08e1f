"""Runs the large model behind the page, in a thread of its own, so that no request waits for it."""

import logging
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from toor_tf.errors import ToorError
from toor_tf.networks.pretrained import siglip_files
from toor_tf.progress import reporting_to
from toor_tf.project.page.jobs import Step
from toor_tf.project.workspace import Workspace

_LOG = logging.getLogger(__name__)
_SECONDS_TO_STOP = 5.0


class WordWork:
    """It works on what is due whenever it is woken, but after a failure only once it is asked again."""

    def __init__(self, workspace: Workspace, on_change: Callable[[], None]) -> None:
        workspace.waits_for_words = False
        self._words, self._answers, self._on_change = workspace.words, workspace.answers, on_change
        self._model = workspace.words.model
        self._step: Step | None = None
        self._problem, self._wants_search = "", False
        self._searched = self._looked_at = ""  # The last search, and the last that got a closer look.
        self._closer_looks = 0
        self._order: tuple[str, np.ndarray, int] | None = None
        self._woken = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def wake(self) -> None:
        self._woken.set()

    def ask(self, *, may_download: bool, for_search: bool) -> None:
        self._words.may_download |= may_download
        self._wants_search |= for_search
        self._problem = ""
        self.wake()

    def stop(self) -> None:
        self._words.stop.set()
        self.wake()
        self._thread.join(_SECONDS_TO_STOP)

    @property
    def can_search(self) -> bool:
        return self._model.is_ready

    def order(self, text: str, *, afresh: bool) -> tuple[np.ndarray, int]:
        """A search's images, and the closer looks so far. Unless `afresh`, paging meets the same order."""
        if afresh or not (kept := self._order) or kept[0] != text:
            looks = self._closer_looks
            kept = self._order = text, self._words.search(text, closely=False), looks
            self._searched = text
            self.wake()
        return kept[1:]

    def status(self) -> dict[str, Any]:
        return {
            "isOn": bool(self._answers.classes.uses_words),
            "hasModel": self._words.has_model,
            "model": {"name": siglip_files.NAME, "size": siglip_files.SIZE},
            "canSearch": self.can_search,
            "behind": self._words.behind(self._answers.labels),
            "step": self._step and self._step._asdict(),
            "isBusy": self._woken.is_set() or bool(self._step),
            "closerLooks": self._closer_looks,
            "problem": self._problem,
        }

    def _run(self) -> None:
        def listen(description: str, done: int, total: int) -> None:
            self._step = Step(description, done, total)

        while self._woken.wait() and not self._words.stop.is_set():
            self._woken.clear()
            try:
                with reporting_to(listen):
                    self._work()
            except ToorError as error:
                self._problem = str(error)
                if not self._words.stop.is_set():
                    _LOG.warning("%s", error)
            except Exception as error:  # The page does without words.
                _LOG.exception("The model for words failed: %r", error)
                self._problem = f"The model for words failed: {error!r}."
            self._step = None

    def _work(self) -> None:
        words = self._words
        is_behind = bool(words.behind(self._answers.labels))
        if (
            self._problem
            or not (is_behind or self._wants_search)
            or not (words.may_download or words.has_model)
        ):
            return
        if not self.can_search:
            self._step = Step("Loading the model for words")
            words.prepare()
        if is_behind:
            self._step = Step("Looking for the classes' words")
            words.learn()
            self._on_change()
        if (text := self._searched) != self._looked_at:
            self._step = Step("Taking a closer look")
            self._closer_looks += self._model.look_closer(text)
            self._looked_at = text
