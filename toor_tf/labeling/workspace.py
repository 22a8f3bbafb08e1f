"""All that an open project holds. `Project` and the page are two ways to use it."""

import functools
import threading
from pathlib import Path
from typing import Any

import numpy as np

from toor_tf.config.resolution import check
from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError
from toor_tf.inputs.files.listing import other_columns
from toor_tf.inputs.images.decoding_rules import DecodingRules
from toor_tf.inputs.task import Task
from toor_tf.insight.review.review import Doubt
from toor_tf.labeling.answers import Answers
from toor_tf.labeling.answers_file import check_is_table
from toor_tf.labeling.catalogue import Catalogue
from toor_tf.labeling.checking import Checking
from toor_tf.labeling.notes import read_note, write_note
from toor_tf.labeling.parts import Columns, Divisions
from toor_tf.labeling.ranking import Embed, Ranker, Ranking
from toor_tf.labeling.trend import Trend
from toor_tf.solver.vectors import map_rows
from toor_tf.training.embedded_task import embed_task, image_sets
from toor_tf.training.embedding_precision import with_precision
from toor_tf.training.preparation import Arrays, offline_defaults, prepare_unanswered


class Workspace:
    """Images are named by their numbers in `catalogue`. Several threads may use it at once.

    Attributes:
        given: The settings as the user gave them, which a run on this project takes too.
        settings: The same, resolved.
        newest: The last ranking that was solved, which may be behind the answers. None before the first.
    """

    def __init__(self, given: Settings, task: Task, embed: Embed) -> None:
        """`task` is without answers, and `given.answers` names one file."""
        embedded = embed(task.training)
        self.given, self.task, self.settings, self.index = given, task, embedded.settings, embedded.index
        pool, copies = task.training.pool, self.index.copies
        self.catalogue = Catalogue(task.training)
        self.answers = Answers(Path(given.answers[0]), self.catalogue, copies, self.settings)
        self.checking = Checking(self.answers, pool.digests(), copies, self.settings.seed)
        self.divisions = Divisions(pool, self._manifest_columns)
        self.trend = Trend(self.answers.file.folder / "trend.json")
        self.newest: Ranking | None = None
        self._kept_path = self.answers.file.folder / "kept_labels.json"
        self._own_embeddings = embedded.embeddings["labeled"]
        self._ranker, self._solving = Ranker(embedded, embed), threading.Lock()

    def _manifest_columns(self) -> Columns:
        """The blank rows of a manifest of labels are a pool too, so that is read if there is no other."""
        settings = self.settings
        if not (source := (settings.unlabeled or [settings.labeled])[0]):
            return {}
        reading = {"encoding": settings.encoding, "cache_dir": settings.cache_dir}
        return other_columns(source, columns=settings.columns, rules=settings.pick(DecodingRules), **reading)

    def ranking(self) -> Ranking:
        """The ranking for all answers so far. It solves, or waits for the solver, if there is none yet."""
        with self._solving:
            labels = self.answers.current()
            if self.newest is None or self.newest.labels is not labels:
                ranking = self._ranker.rank(labels)
                self.trend.record(labels.num_answers, ranking.counts)
                self.newest = ranking
            return self.newest

    def rename(self, old: str, new: str) -> int:
        """Renames or merges a class, and returns the number of the change."""
        with self.answers.locked() as labels:
            change, name = self.answers.rename(old, new), self.answers.class_name(new)
            if name != old:
                self.trend.rename(old, name, merged=name in labels.classes)
            return change

    def counts(self, ranking: Ranking, by: str | None, *, distinct: bool) -> dict[str, list[Any]]:
        """A row for each part and class. With `distinct`, only the first of some exact copies counts."""
        parts = self.divisions.parts(by)
        return self.checking.table(ranking, parts.only(ranking.is_first_copy) if distinct else parts)

    def open_doubts(self, ranking: Ranking) -> list[Doubt]:
        """The ranking's doubts about labels that have been neither kept nor changed since."""
        kept, then, now = set(read_note(self._kept_path)), ranking.labels, self.answers.labels
        return [
            doubt
            for doubt in ranking.doubts
            if self.catalogue.location(doubt.image) not in kept
            and then.name(then.everything[doubt.image]) == now.name(now.everything[doubt.image])
        ]

    def set_kept(self, image: int, kept: bool) -> None:
        """A label that a person has looked at again is not doubted any more."""
        with self.answers.locked():
            location = self.catalogue.location(image)
            others = [each for each in read_note(self._kept_path) if each != location]
            write_note(self._kept_path, [*others, location] if kept else others)

    def similar(self, image: int, count: int) -> np.ndarray:
        """The distinct pool images that look most like an image of the catalogue, the nearest first."""
        if image < self.catalogue.pool_size:
            return self.index.similar(image, count)
        row, projection = image - self.catalogue.pool_size, self.index.projection
        query = projection.project(self._own_embeddings[row : row + 1])[0]
        similarity = map_rows(lambda rows: rows @ query, self.index.features)
        distinct = np.unique(self.index.copies)
        return distinct[np.argsort(-similarity[distinct], kind="stable")[:count]]


def checked_settings(given: Settings, arrays: Arrays = None) -> Settings:
    """Refuses what can't be labeled live, before any image is read, and makes the paths absolute."""
    if given.dataset or not (given.labeled or given.unlabeled or arrays):
        raise ToorError("Labeling needs a pool of your own images. Give --unlabeled a folder or a manifest.")
    if given.recipe not in (None, "transfer"):
        raise ToorError(
            f"Labeling needs a pretrained backbone, and not --recipe={given.recipe}. Leave it out."
        )
    if len(given.answers or ()) != 1:
        raise ToorError("Give --answers one file. To go on from several, paste their rows into one.")
    given = given.with_absolute_sources().with_defaults(recipe="transfer")
    check_is_table(path := Path(given.answers[0]))
    for part, source in given.given("source").items():
        if (
            part != "answers"
            and path.resolve() == Path(source[0] if part == "unlabeled" else source).resolve()
        ):
            raise ToorError(f"--answers={path} is also --{part}, which is never changed. Give another file.")
    if not arrays:
        check(given)
    return given


def open_workspace(given: Settings, arrays: Arrays = None) -> Workspace:
    """Reads and embeds what the cache lacks. `given` comes from `checked_settings`."""
    # A run on these answers must take the same backbone, also if the network is back by then.
    given = given.with_defaults(**offline_defaults(given, arrays))
    task, settings = prepare_unanswered(given, arrays)
    if not task.training.pool:
        raise ToorError("Labeling needs a pool. Give --unlabeled a folder or a manifest of images.")
    settings = with_precision(settings, image_sets(task.training))
    return Workspace(given, task, functools.partial(embed_task, settings))
