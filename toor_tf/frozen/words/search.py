"""Scores a bounded part of the pool by texts, and from those scores ranks all of it."""

import threading
from collections.abc import Sequence

import numpy as np

from toor_tf.errors import ToorError
from toor_tf.frozen.embedded_task import EmbeddedTask
from toor_tf.frozen.solver.threads import one_blas_thread
from toor_tf.frozen.solver.vectors import map_rows
from toor_tf.frozen.solver.words import SAMPLE_SIZE
from toor_tf.frozen.words.model import WordModel
from toor_tf.inputs.task import WordScores
from toor_tf.progress import Progress

_CANDIDATES, _MOST_CANDIDATES = 64, 256  # For one text, and for all classes together.
_LARGE = 10  # A pool of so many samples may have classes that the sample misses.
_ROUND = 4  # Images for each core, between two saves and two chances to stop.


class Stopped(ToorError):
    """The search was told to stop."""


class WordSearch:
    """Several threads may use it at once. The slow methods report their progress.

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
            # The lowest digests are a fair sample, much of which stays when the pool grows.
            self._sample = self._embedded.by_content[1][:SAMPLE_SIZE]
            self._look_at(self._sample)
            self.is_ready = True

    def _look_at(self, images: np.ndarray) -> bool:
        """It tells whether any was new."""
        new, size = np.setdiff1d(images, list(self._seen)), _ROUND * self._model.streams
        pool, boxes = self._embedded.data.pool, self._embedded.boxes.get("pool")
        with Progress(len(new), "Embedding for words", "images") as progress:
            for some in (new[start : start + size] for start in range(0, len(new), size)):
                if self._stop.is_set():
                    raise Stopped("The search by words was stopped.")
                rows = self._model.of_images(pool.subset(some), None if boxes is None else boxes[some])
                self._seen.update(dict(zip(some.tolist(), rows, strict=True)))
                progress.advance(len(some))
        return bool(len(new))

    def _direct(self, images: np.ndarray, text: str) -> np.ndarray:
        """The large model's own scores."""
        return self._model.scores(np.array([self._seen[image] for image in images.tolist()]), text)

    @one_blas_thread()
    def _ranking(self, seen: np.ndarray, text: str) -> np.ndarray:
        """By the features, which learn the scores of the images that were `seen`. For those, both count."""
        index, direct = self._embedded.index, self._direct(seen, text)
        scores = map_rows(self._embedded.word_head(seen, direct).logits, index.features)
        scores[seen] = (scores[seen] + direct) / 2
        distinct = np.flatnonzero(index.copies == np.arange(len(index)))
        return distinct[np.argsort(-scores[distinct], kind="stable")]

    def _begin(self, texts: Sequence[str]) -> None:
        if not all(text.strip() for text in texts):
            raise ToorError("The text is blank. Give a few words, such as: red fox")
        self.prepare()

    def ranking(self, text: str) -> np.ndarray:
        """The distinct pool images, from the one that fits the text best."""
        self._begin([text])
        return self._ranking(np.sort(list(self._seen)), text)

    def look_closer(self, text: str) -> bool:
        """Shows the large model the best images of the ranking. It tells whether any was new to it."""
        return self._look_at(self.ranking(text)[:_CANDIDATES])

    def scores(self, texts: Sequence[str]) -> list[WordScores]:
        """Of the sample, and in a large pool of the texts' best candidates. No search changes them."""
        if not texts:
            return []
        self._begin(texts)
        pool_size = len(self._embedded.index)
        each = min(_CANDIDATES, _MOST_CANDIDATES // len(texts)) * (pool_size > _LARGE * SAMPLE_SIZE)
        best = [self._ranking(self._sample, text)[:each] for text in texts if each]
        self._look_at(images := np.concatenate([self._sample, *best]))
        contents, first = np.unique(self._embedded.data.pool.contents()[images], return_index=True)
        return [WordScores(contents, self._direct(images[first], text), pool_size) for text in texts]
