"""A project's checks. Each batch of photos that joins the pool gets a round of its own."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from toor_tf.errors import ToorError
from toor_tf.inputs.task import NO_ANSWER
from toor_tf.project.answers import Answers
from toor_tf.project.batches import Batch, in_turns
from toor_tf.project.catalogue import Fingerprints, find_photos, look_up
from toor_tf.project.check_sets import SCREENFUL, CheckSet, follow_ups, present_set
from toor_tf.project.labels import Labels
from toor_tf.project.rounds import Round, draw_round

_BEGUN = 5  # A round with fewer checks than this may be drawn again when the model has moved on.


class Status(NamedTuple):
    done: int = 0  # The checks that were answered.
    skipped: int = 0
    answers_since: int = 0  # Other answers, since the first round was drawn.
    later_classes: Sequence[str] = ()  # Those that some round knows nothing of.
    unchecked: int = 0  # Unanswered images that no check speaks for, although there are checks.
    left_in_set: int = 0  # The open images of the present set, once a screenful has been checked.


class Sample(NamedTuple):
    images: np.ndarray  # Of the pool.
    weights: np.ndarray  # One over each one's inclusion probability.
    answers: np.ndarray  # A class, UNKNOWN, or NO_ANSWER if it was skipped.
    drawn_from: np.ndarray  # A mask of the pool: the images that these stand for.


def _copy_numbers(photos: np.ndarray) -> np.ndarray:
    """Tells the images of one photo apart, by counting them in their order."""
    order = np.argsort(photos, kind="stable")
    earlier = np.empty_like(photos)
    earlier[order] = np.arange(len(photos)) - np.searchsorted(photos[order], photos[order])
    return photos << 32 | earlier


class Checking:
    """Its `visits` are the index's, once that is there and has any. Checks then get follow-ups."""

    def __init__(self, answers: Answers, seed: int) -> None:
        self._answers, self._store, self._catalogue, self._seed = (
            answers,
            answers.store,
            answers.catalogue,
            seed,
        )
        self._pool = self._catalogue.photos[: self._catalogue.pool_size]
        self.visits: np.ndarray | None = None
        self._loaded: tuple[list[int], list[Batch]] = ([], [])

    @property
    def batches(self) -> list[Batch]:
        """Of the present rounds, which another command may have drawn."""
        with self._store.lock:
            ids = [each for (each,) in self._store.run("SELECT id FROM rounds WHERE is_current ORDER BY id")]
            if ids != self._loaded[0]:
                stored = (
                    self._store.run("SELECT content FROM rounds WHERE id = ?", each)[0][0] for each in ids
                )
                self._loaded = ids, self.laid_over_pool(list(map(Round.from_bytes, stored)))
            return self._loaded[1]

    @property
    def present(self) -> list[Batch]:
        """Those of `batches` that still have a photo in the pool."""
        return [batch for batch in self.batches if np.any(batch.images >= 0)]

    def laid_over_pool(self, rounds: Sequence[Round]) -> list[Batch]:
        """No pool image is in two batches."""
        if not rounds:
            return []
        parts = [*(each.population for each in rounds), *(each.examples for each in rounds)]
        found = find_photos(self._store, Fingerprints(*np.hstack(parts)))
        photos = np.split(found, np.cumsum([part.shape[1] for part in parts])[:-1])
        populations, examples = photos[: len(rounds)], photos[len(rounds) :]
        in_pool = np.arange(len(self._pool))
        images = look_up(_copy_numbers(np.concatenate(populations)), _copy_numbers(self._pool), in_pool, -1)
        shown = [self._catalogue.images_of(each) for each in examples]
        return list(
            map(
                Batch,
                rounds,
                populations,
                np.split(images, np.cumsum([len(each) for each in populations])[:-1]),
                [np.where(each < len(self._catalogue), each, -1) for each in shown],
            )
        )

    @property
    def skipped(self) -> np.ndarray:
        """For each pool image, whether a person could not tell."""
        return np.isin(self._pool, self._store.run("SELECT photo FROM skipped_checks"))

    def set_skipped(self, images: Sequence[int], skipped: bool) -> None:
        statement = (
            "REPLACE INTO skipped_checks VALUES (?)"
            if skipped
            else "DELETE FROM skipped_checks WHERE photo = ?"
        )
        if images:
            self._store.run_for_each(statement, ([int(self._pool[image])] for image in images))

    def undrawn(self, labels: Labels, batches: Sequence[Batch]) -> np.ndarray:
        """The images that are in none of `batches`, and whose class is open."""
        is_open = labels.pool == NO_ANSWER
        if labels.classes:
            is_open |= labels.unknown_before(int(labels.added_at.argmax()))
        for batch in batches:
            is_open[batch.images[batch.images >= 0]] = False
        return np.flatnonzero(is_open)

    def num_done(self, labels: Labels, batches: Sequence[Batch] | None = None) -> int:
        return self._tally(labels, self.batches if batches is None else batches)[0]

    def _tally(self, labels: Labels, batches: Sequence[Batch]) -> tuple[int, int]:
        """The photos that were checked, and those that were skipped."""
        skipped, done, passed = self.skipped if batches else self._pool[:0], set(), set()
        for batch in batches:
            rows = batch.sample(labels, skipped)[0]
            photos, is_done = self._pool[batch.listed[rows]], batch.answers(labels)[rows] != NO_ANSWER
            done.update(photos[is_done].tolist())
            passed.update(photos[~is_done].tolist())
        return len(done), len(passed)

    def status(self, labels: Labels) -> Status:
        if not (batches := self.present):
            return Status()
        done, skipped = self._tally(labels, batches)
        begun = [batch for batch in batches if len(batch.sample(labels, self.skipped)[0])]
        later = [
            name
            for label, name in enumerate(labels.classes)
            if not all(batch.targets_of(label, labels) for batch in batches)
        ]
        present = self.present_set(labels)
        asked = max(done, present.num_closed - skipped)
        left_in_set = len(present.images) if present.num_closed >= SCREENFUL else 0
        since = labels.num_answers + labels.num_archived - int(batches[0].round.num_answers) - asked
        unchecked = np.count_nonzero(labels.pool[self.undrawn(labels, begun)] == NO_ANSWER) if begun else 0
        return Status(done, skipped, max(0, since), later, int(unchecked), left_in_set)

    def next_images(self, labels: Labels, batches: Sequence[Batch] | None = None) -> list[int]:
        """The images that are still to be checked, in their order. Exact copies are listed once."""
        images, _, is_open = in_turns(self.batches if batches is None else batches, labels, self.skipped)
        return images[is_open].tolist()

    def present_set(self, labels: Labels) -> CheckSet:
        return present_set(self.batches, labels, self.skipped, self.visits)

    def open_follow_ups(self, labels: Labels) -> list[int]:
        """Other frames of the visits that checks have met. They come before the next checks."""
        if self.visits is None:
            return []
        skipped = self.skipped
        images = [each for each, _ in follow_ups(self.batches, labels, skipped, self.visits)]
        return [
            each
            for each in map(int, itertools.chain(*images))
            if labels.pool[each] == NO_ANSWER and not skipped[each]
        ]

    def sampled(self, labels: Labels) -> Sample:
        """The checks of all rounds together."""
        columns, weights, skipped = [np.zeros((2, 0), int)], [np.zeros(0)], self.skipped
        drawn_from = np.zeros(len(self._pool), bool)
        for batch in self.batches:
            rows, weight = batch.sample(labels, skipped)
            columns.append(np.stack([batch.listed[rows], batch.answers(labels)[rows]]))
            weights.append(weight)
            drawn_from[batch.images[batch.images >= 0]] = len(rows) > 0
        images, answers = np.hstack(columns)
        return Sample(images, np.concatenate(weights), answers, drawn_from)

    def _kept(self, labels: Labels, *, afresh: bool, renews_idle: bool) -> list[Batch]:
        """An idle round has hardly any checks, and was drawn before answers that have changed the model."""
        if afresh:
            return []

        def is_idle(batch: Batch) -> bool:
            done = sum(self._tally(labels, [batch]))
            since = labels.num_answers + labels.num_archived - int(batch.round.num_answers)
            is_whole = np.all(batch.images >= 0) and len(batch.open_rows(labels, self.skipped))
            # The first screenful is sorted out of a whole set, so it may hold none of the first rows.
            is_begun = done >= _BEGUN or present_set([batch], labels, self.skipped).num_closed >= SCREENFUL
            return bool(not is_begun and is_whole and since > self.num_done(labels))

        return [batch for batch in self.batches if not (renews_idle and is_idle(batch))]

    def needs_draw(self, labels: Labels, *, afresh: bool = False, renews_idle: bool = False) -> bool:
        return afresh or bool(
            len(self.undrawn(labels, self._kept(labels, afresh=afresh, renews_idle=renews_idle)))
        )

    def drawn(
        self, labels: Labels, found: np.ndarray, membership: np.ndarray, kept: Sequence[Batch] | None = None
    ) -> list[Round]:
        """The rounds of the `kept` batches, or of all, and a new one for the rest. None is saved."""
        kept = self.batches if kept is None else kept
        rounds = [batch.round for batch in kept]
        if len(images := self.undrawn(labels, kept)):
            fingerprints, moment = self._catalogue.fingerprints, self._store.next_moment()
            rounds.append(
                draw_round(images, labels, found, membership, fingerprints, moment=moment, seed=self._seed)
            )
        return rounds

    def draw(
        self,
        labels: Labels,
        found: np.ndarray,
        membership: np.ndarray | None,
        *,
        afresh: bool = False,
        renews_idle: bool = False,
    ) -> None:
        """Gives the images that have no round one. With `afresh`, earlier checks become ordinary answers."""
        if membership is None:
            raise ToorError("There is no class to count yet. Answer some images with a class first.")
        with self._store.transaction():
            self.save(
                self.drawn(
                    labels, found, membership, self._kept(labels, afresh=afresh, renews_idle=renews_idle)
                )
            )
            if afresh:
                self._store.run("DELETE FROM skipped_checks")

    def save(self, rounds: Sequence[Round]) -> None:
        """Makes these the present rounds. Others stay in the database."""
        with self._store.transaction():
            present = [batch.round for batch in self.batches]
            for number, each in zip(self._loaded[0], present, strict=True):
                if each not in rounds:
                    self._store.run("UPDATE rounds SET is_current = 0 WHERE id = ?", number)
            for each in rounds:
                if each not in present:
                    self._store.run("INSERT INTO rounds VALUES (NULL, 1, ?)", each.to_bytes())

    def adopt(self, rounds: Sequence[Round], labels: Labels) -> bool:
        """Takes over rounds that were drawn elsewhere. Of two on the same photos, the longer stays.

        Returns:
            Whether all of them that have checks are now the project's.
        """
        has_all = True
        with self._store.transaction():
            for batch in (self.laid_over_pool([each])[0] for each in rounds):
                if any(batch.round.is_same(own.round) for own in self.batches):
                    continue
                rivals = [own for own in self.batches if np.isin(own.photos, batch.photos).any()]
                if (done := self.num_done(labels, [batch])) > self.num_done(labels, rivals):
                    self.save([*(own.round for own in self.batches if own not in rivals), batch.round])
                else:
                    has_all &= not done
        return has_all

    def inherit(self, earlier: Answers) -> None:
        """The checks of an earlier answers file's project, unless this one has its own."""
        theirs = Checking(earlier, self._seed)
        with self._store.transaction():
            if theirs.batches and not self.batches:
                self.save([batch.round for batch in theirs.batches])
                self.set_skipped(np.flatnonzero(theirs.skipped).tolist(), True)
