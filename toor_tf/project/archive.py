"""The embeddings of answered photos, by which they go on teaching once their files are gone."""

import logging
from collections.abc import Callable, Sequence

import numpy as np

from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.inputs.task import Archived
from toor_tf.project.answers import Answers
from toor_tf.project.catalogue import Fingerprints, identify
from toor_tf.project.labels import Labels
from toor_tf.storage.locating import Locator

_LOG = logging.getLogger(__name__)
_AT_ONCE = 4096


class Archive:
    """For one encoder, in any precision.

    Attributes:
        embed_pool: From pool images' numbers to their embeddings.
    """

    def __init__(self, answers: Answers, encoder: str, embed: Callable[[ImageSet], np.ndarray]) -> None:
        self._answers, self._store, self._encoder, self._embed = answers, answers.store, encoder, embed
        pool = answers.catalogue.sets[0]
        self.embed_pool: Callable[[np.ndarray], np.ndarray] = lambda images: embed(pool.subset(images))
        self._last: tuple[bytes, np.ndarray, np.ndarray] | None = None

    def _lacking(self, photos: Sequence[int]) -> np.ndarray:
        query = "SELECT photo FROM embeddings WHERE encoder = ?"
        if len(photos) == 1:
            return np.array(
                photos[: 1 - len(self._store.run(f"{query} AND photo = ?", self._encoder, *photos))], int
            )
        return np.setdiff1d(np.array(photos, int), np.array(self._store.run(query, self._encoder), int))

    def _add(self, photos: np.ndarray, embeddings: np.ndarray) -> None:
        rows = zip(photos.tolist(), embeddings, strict=True)
        self._store.run_for_each(
            "INSERT OR IGNORE INTO embeddings VALUES (?, ?, ?, ?)",
            ((photo, self._encoder, row.dtype.str, row.tobytes()) for photo, row in rows),
        )

    def keep(self, photos: Sequence[int]) -> None:
        """Those that are in the pool, and not kept yet."""
        catalogue, lacking = self._answers.catalogue, self._lacking(photos)
        images = catalogue.images_of(lacking)
        in_pool = np.flatnonzero((images >= 0) & (images < catalogue.pool_size))
        for start in range(0, len(in_pool), _AT_ONCE):
            part = in_pool[start : start + _AT_ONCE]
            self._add(lacking[part], self.embed_pool(images[part]))

    def fill(self, earlier: Sequence[Answers], read: Callable[[list[str]], ImageSet]) -> None:
        """Gets what it lacks from the pool, from `earlier` projects, and from files that still exist."""
        answers = self._answers
        self.keep(list(answers.said()))
        for each in earlier if len(self._lacking(answers.labels.archived_photos.tolist())) else ():
            theirs = each.labels.archived_photos.tolist()
            ours = identify(self._store, Fingerprints.parse([each.fingerprint_of(photo) for photo in theirs]))
            held, embeddings = Archive(each, self._encoder, self._embed).stored(np.array(theirs, int))
            self._add(ours[held], embeddings)
        lacking = self._lacking(answers.labels.archived_photos.tolist())
        locator = Locator(answers.path.parent) if answers.path else None
        paths = [answers.path_of(photo) for photo in lacking.tolist()]
        if files := [
            found for path in paths if locator and locator.is_file(path) and (found := locator.find(path))
        ]:
            images = read(files)
            photos = identify(self._store, Fingerprints.of(images))
            if len(
                wanted := np.flatnonzero(np.isin(photos, lacking))
            ):  # Others have taken some of the paths.
                self._add(photos[wanted], self._embed(images.subset(wanted)))

    def stored(self, photos: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which of these photos are kept, and the embeddings of those."""
        if not self._last or self._last[0] != photos.tobytes():
            query = "SELECT type, vector FROM embeddings WHERE encoder = ? AND photo = ?"
            found = [self._store.run(query, self._encoder, photo) for photo in photos.tolist()]
            rows = [np.frombuffer(vector, kind) for each in found for kind, vector in each]
            self._last = photos.tobytes(), np.array(list(map(bool, found)), bool), np.array(rows)
        return self._last[1:]

    def teaching(self, labels: Labels) -> Archived | None:
        held, embeddings = self.stored(labels.archived_photos)
        return (
            Archived(embeddings, labels.archived[held], labels.archived_photos[held]) if held.any() else None
        )

    def notice(self, labels: Labels) -> str:
        if not (lost := int(np.sum(~self.stored(labels.archived_photos)[0]))):
            return ""
        return (
            f"{lost:,} answer(s) don't teach this model: their photos are gone, and were never embedded with "
            "this backbone and image size. They are kept, and count again once their photos are back."
        )
