"""Scores a bounded part of the pool by texts, and from those scores ranks all of it."""

import threading
from collections.abc import Sequence

import numpy as np

from toor_tf.errors import ToorError
from toor_tf.frozen.embedded_task import EmbeddedTask
from toor_tf.frozen.solver.threads import one_blas_thread
from toor_tf.frozen.solver.vectors import map_rows
from toor_tf.frozen.solver.words import WordRidge
from toor_tf.frozen.words.model import WordModel, plain_words
from toor_tf.inputs.task import WordScores
from toor_tf.progress import Progress

SAMPLE_SIZE = 1000
_CANDIDATES, _MOST_CANDIDATES = 64, 256  # For a search, and for all classes together.
_ROUND = 4  # Images for each core, between two saves and two chances to stop.


class Stopped(ToorError):
    """The search was told to stop."""


class WordSearch:
    """Images are numbered as in `EmbeddedTask.images`. The slow methods report their progress.

    Args:
        embedded: The task. Its labels play no part.
        stop: Once it is set, the slow methods raise `Stopped`.
    """

    def __init__(self, embedded: EmbeddedTask, stop: threading.Event | None = None) -> None:
        self._embedded, self._stop = embedded, stop or threading.Event()
        self._preparing, self._seen = threading.Lock(), dict[int, np.ndarray]()
        self.is_ready = False

    def prepare(self) -> None:
        """Loads the model, and embeds the sample."""
        with self._preparing:
            if self.is_ready:
                return
            self._model = WordModel(self._embedded.settings)
            # The lowest digests are a fair sample, most of which stays when the pool grows.
            self._sample = self._embedded.by_content[1][:SAMPLE_SIZE]
            self._look_at(self._sample)
            self.is_ready = True

    def _look_at(self, images: np.ndarray) -> bool:
        """Whether any was new."""
        new, embedded = np.setdiff1d(images, list(self._seen)), self._embedded
        size = _ROUND * self._model.streams
        with Progress(len(new), "Embedding for words", "images") as progress:
            for some in (new[start : start + size] for start in range(0, len(new), size)):
                if self._stop.is_set():
                    raise Stopped("The search by words was stopped.")
                rows = self._model.of_images(embedded.images.subset(some))
                self._seen = self._seen | dict(zip(some.tolist(), rows, strict=True))
                progress.advance(len(some))
        return bool(len(new))

    def _direct(self, images: np.ndarray, texts: Sequence[str]) -> np.ndarray:
        """[images, texts], by the large model."""
        rows = np.array([self._seen[image] for image in images.tolist()], np.float32)
        return rows @ np.array([self._model.of_text(text) for text in texts]).T

    @one_blas_thread()
    def _pool_scores(self, images: np.ndarray, texts: Sequence[str]) -> np.ndarray:
        """[pool images, texts], by the features, which learn from the large model's scores of `images`."""
        head = WordRidge(self._embedded.features(images)).fit(self._direct(images, texts))
        return map_rows(head.logits, self._embedded.index.features)

    def _distinct_by(self, scores: np.ndarray) -> np.ndarray:
        distinct = np.unique(self._embedded.index.copies)
        return distinct[np.argsort(-scores[distinct], kind="stable")]

    def _begin(self, texts: Sequence[str]) -> None:
        if not all(map(plain_words, texts)):
            raise ToorError("The text is blank. Give a few words, such as: red fox")
        self.prepare()

    def ranking(self, text: str) -> np.ndarray:
        """The distinct pool images, from the one that fits the text best."""
        self._begin([text])
        seen = np.array(sorted(self._seen))
        scores = self._pool_scores(seen, [text])[:, 0]
        return self._distinct_by(scores)

    def look_closer(self, text: str) -> bool:
        """Shows the large model the best images of the ranking. It tells whether any was new to it."""
        return self._look_at(self.ranking(text)[:_CANDIDATES])

    def scores(self, texts: Sequence[str]) -> list[WordScores]:
        """Of the sample, and of the best candidates for these texts. No earlier search changes them."""
        if not texts:
            return []
        self._begin(texts)
        each = min(_CANDIDATES, _MOST_CANDIDATES // len(texts))
        best = [self._distinct_by(scores)[:each] for scores in self._pool_scores(self._sample, texts).T]
        self._look_at(images := np.unique(np.concatenate([self._sample, *best])))
        contents, pool_size = self._embedded.images.contents()[images], len(self._embedded.index)
        with one_blas_thread():
            return [WordScores(contents, scores, pool_size) for scores in self._direct(images, texts).T]
