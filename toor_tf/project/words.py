"""The large model at work for a project: on its searches, and on the words of its classes.

What it says of a class's words is stored in the project, so solving never needs it.
"""

import functools
import logging
import threading
from collections.abc import Callable

import numpy as np

from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError
from toor_tf.frozen.embedded_task import EmbeddedTask
from toor_tf.frozen.words.search import WordSearch
from toor_tf.networks.pretrained import siglip_files
from toor_tf.project.answers import Answers
from toor_tf.project.class_names import checked_words
from toor_tf.project.labels import Labels

_LOG = logging.getLogger(__name__)
_NAMES_SHOWN = 3


def _some(names: list[str]) -> str:
    return ", ".join(map(repr, names[:_NAMES_SHOWN])) + (" and more" if names[_NAMES_SHOWN:] else "")


def search_words(typed: object) -> str:
    if not (text := checked_words(typed)):
        raise ToorError("Give some words to search for, such as 'a deer at night'.")
    return text


class Words:
    """Its slow calls report through `Progress`.

    Attributes:
        may_download: Whether a person has just asked for words. That a project remembers them is not enough.
        stop: Ends a slow call.
    """

    def __init__(self, answers: Answers, settings: Settings, embedded: Callable[[], EmbeddedTask]) -> None:
        self._answers, self._folder, self._embedded = answers, settings.words_model, embedded
        self.may_download, self.stop = bool(settings.words), threading.Event()
        self._is_stale = functools.lru_cache(1024)(lambda scores: embedded().is_stale(scores))
        self._given_up_on: list[str] = []

    @functools.cached_property
    def model(self) -> WordSearch:
        return WordSearch(self._embedded(), self.stop)

    @property
    def has_model(self) -> bool:
        return siglip_files.is_at_hand(self._folder)

    def prepare(self) -> None:
        if self.may_download and not self.has_model:
            siglip_files.download()
        self.model.prepare()

    def search(self, typed: object, *, closely: bool) -> np.ndarray:
        """The distinct pool images, the best first."""
        text = search_words(typed)
        self.prepare()
        if closely:
            self.model.look_closer(text)
        return self.model.ranking(text)

    def behind(self, labels: Labels) -> list[str]:
        """The classes whose present words the large model has yet to look for in the present pool."""
        classes = self._answers.classes
        return [
            name
            for name in (labels.all_classes if classes.uses_words else ())
            if (scores := classes.scores.get(labels.text_of(name))) is None or self._is_stale(scores)
        ]

    def learn(self) -> None:
        """Brings the classes that are `behind` up to date. Answers can be saved meanwhile."""
        if self.behind(self._answers.current()):
            self.prepare()
            labels = self._answers.current()
            if texts := sorted(set(map(labels.text_of, self.behind(labels)))):
                self._answers.keep_scores(dict(zip(texts, self.model.scores(texts), strict=True)))

    def catch_up(self, *, on_opening: bool = False) -> None:
        """As `learn`, but without the large model it goes on with what the project has stored.

        Raises:
            ToorError: `on_opening`, if words were asked for, and there are none to be had.
        """
        if (behind := self.behind(labels := self._answers.current())) == self._given_up_on:
            return
        try:
            self.learn()
        except ToorError as error:
            cause = f"{error}\nTo go on without words, give --nowords."
            if on_opening and self.may_download and not labels.words:
                raise ToorError(cause) from error
            self._given_up_on = behind
            stored = " What the project has stored goes on teaching." * bool(labels.words)
            _LOG.warning("The words of %s could not be looked for.%s %s", _some(behind), stored, cause)

    def waiting_notice(self) -> str:
        if not (waiting := self._answers.labels.waiting):
            return ""
        cure = "Answer an image of each"
        if not self._answers.classes.uses_words:
            cure += f", or give --words to find them by their names, with a model of {siglip_files.SIZE}"
        return f"No image is known of {_some(list(waiting))}, so none can be found. {cure}."
