"""An open project. The page, `Project` and the commands are all thin layers on it."""

import dataclasses
import functools
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, cast

import numpy as np

from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError
from toor_tf.frozen.embedded_task import EmbeddedTask, embed_task
from toor_tf.frozen.solver.index import PoolIndex
from toor_tf.frozen.solver.vectors import map_rows
from toor_tf.inputs.files.cache import cache_root
from toor_tf.inputs.files.listing import Listing
from toor_tf.inputs.sources.own_images import fewest_classes
from toor_tf.inputs.task import Task
from toor_tf.project.activity import Panel, panel_of
from toor_tf.project.answers import Answers
from toor_tf.project.archive import Archive
from toor_tf.project.checks import Checking
from toor_tf.project.class_names import NONE_OF_THEM
from toor_tf.project.counts import count_notes, count_table
from toor_tf.project.findings import project_detections
from toor_tf.project.labels import Labels, with_answers
from toor_tf.project.next_commands import from_here
from toor_tf.project.outputs import Output, Outputs, check_is_no_input
from toor_tf.project.parts import Divisions, Parts
from toor_tf.project.pool_columns import solution_columns, with_further_columns
from toor_tf.project.ranking import Ranker, Ranking
from toor_tf.project.remembered import DEFAULT_ANSWERS, REMEMBERED, WITH_THE_CLASSES
from toor_tf.project.review import Doubt
from toor_tf.project.trend import Trend
from toor_tf.project.visit_counts import VisitCounter
from toor_tf.project.words import Words
from toor_tf.serving.sorting import Sorted, checked_folder, sort_files
from toor_tf.shell import command_line
from toor_tf.storage.pool_table import COLUMNS, DISCARDED, VERDICTS, rounded_boxes


class Workspace:
    """Images are named by their numbers in `catalogue`. Several threads may use it at once.

    Attributes:
        given: The settings that the user gave, with those that the project remembers.
        settings: The same, resolved.
        task: The images, before any answers.
        archive: None for a network that is trained from scratch, which has no use for embeddings.
        made: What has been sorted and trained.
        waits_for_words: Whether a ranking first has the large model look for new words. The page does that in
            the background instead.
        newest: The last ranking that was solved, which may be behind the answers. None before the first.
    """

    def __init__(
        self, given: Settings, settings: Settings, task: Task, answers: Answers, archive: Archive | None
    ) -> None:
        self.given, self.settings, self.task, self.answers, self.archive = (
            given,
            settings,
            task,
            answers,
            archive,
        )
        self.catalogue, self._store = answers.catalogue, answers.store
        self.checking, self.made, self.trend = (
            Checking(answers, settings.seed),
            Outputs(answers),
            Trend(self._store),
        )
        self.divisions = Divisions(task.training.pool, task.pool_columns)
        self.words = Words(answers, given, lambda: self._embedded)
        self.waits_for_words = True
        self.newest: Ranking | None = None
        self._solving = threading.Lock()
        answers.listeners += [*([archive.keep] if archive else []), self.made.mark_runs]

    @functools.cached_property
    def _embedded(self) -> EmbeddedTask:
        assert self.archive
        embedded = embed_task(self.settings, self.task.training)
        self.archive.embed_pool = embedded.embeddings["pool"].__getitem__
        return embedded

    @functools.cached_property
    def _ranker(self) -> Ranker:
        assert self.archive
        return Ranker(self._embedded, functools.partial(embed_task, self.settings), self.archive)

    @property
    def index(self) -> PoolIndex:
        """The first use embeds and indexes the pool."""
        return self._embedded.index

    def ranking(self) -> Ranking:
        """The ranking for all answers so far. It solves, or waits for the solver, if there is none yet."""
        with self._solving:
            if self.waits_for_words:
                self.words.catch_up()
            labels = self.answers.current()
            if self.newest is None or self.newest.labels is not labels:
                ranking = self._ranker.rank(labels)
                self.trend.record(labels.num_answers, ranking.counts)
                self.newest = ranking
                self.checking.visits = ranking.index.visits if ranking.index.has_visits else None
            return self.newest

    def answered_task(self, labels: Labels) -> Task:
        """What a run learns from."""
        archived = self.archive.teaching(labels) if self.archive else None
        if self.settings.recipe != "transfer":
            labels = dataclasses.replace(labels, words={})
        fewest = fewest_classes(self.settings.recipe == "transfer", self.task.training.pool)
        return with_answers(self.task, labels, archived, self.answers.classes.renames, fewest)

    def rename(self, old: str, new: str) -> int:
        """Renames or merges a class, and returns the number of the change."""
        with self.answers.locked() as before:
            change = self.answers.rename(old, new)
            added = set(self.answers.labels.classes) - set(before.classes)
            if old not in self.answers.labels.classes:
                name = next(iter(added), None) or self.answers.classes.renames.get(old, old)
                self.trend.rename(old, name, merged=not added)
            return change

    def similar(self, image: int, count: int) -> np.ndarray:
        """The distinct pool images that look most like an image of the catalogue, the nearest first."""
        if image < self.catalogue.pool_size:
            return self.index.similar(image, count)
        row, projection = image - self.catalogue.pool_size, self.index.projection
        query = projection.project(self._embedded.embeddings["labeled"][row : row + 1])[0]
        similarity = map_rows(lambda rows: rows @ query, self.index.features)
        distinct = np.unique(self.index.copies)
        return distinct[np.argsort(-similarity[distinct], kind="stable")[:count]]

    def box(self, image: int) -> list[float] | None:
        """The corners of an image's subject, as fractions. None if the encoder takes whole images."""
        part = "pool" if image < self.catalogue.pool_size else "labeled"
        boxes = self._embedded.boxes.get(part)
        return None if boxes is None else rounded_boxes(boxes[[self.catalogue.place(image)[1]]])[0]

    # Doubts.

    def open_doubts(self, ranking: Ranking) -> list[Doubt]:
        """The ranking's doubts about labels that have been neither kept nor changed since."""
        kept, then, now = (
            dict(self._store.run("SELECT * FROM kept_labels")),
            ranking.labels,
            self.answers.labels,
        )
        return [
            doubt
            for doubt in ranking.doubts
            if then.name(then.everything[doubt.image]) == now.name(now.everything[doubt.image])
            and kept.get(int(self.catalogue.photos[doubt.image])) != self._class_key(doubt.image, now)
        ]

    def _class_key(self, image: int, labels: Labels) -> int:
        return labels.keys[labels.classes[label]] if (label := labels.everything[image]) >= 0 else -1

    def set_kept(self, image: int, kept: bool) -> None:
        """A label that a person has looked at again is not doubted, for as long as it stays."""
        with self.answers.locked() as labels:
            self._store.run(
                "DELETE FROM kept_labels WHERE photo = ?", photo := int(self.catalogue.photos[image])
            )
            if kept:
                self._store.run(
                    "INSERT INTO kept_labels VALUES (?, ?)", photo, self._class_key(image, labels)
                )

    # Checks and counts.

    def needs_draw(self, afresh: bool, *, renews_idle: bool = True) -> bool:
        return self.checking.needs_draw(self.answers.labels, afresh=afresh, renews_idle=renews_idle)

    def begin_checks(self, ranking: Ranking, afresh: bool, *, renews_idle: bool = True) -> None:
        """Draws a round for the images that have none. `renews_idle` replaces one that was hardly begun."""
        if self.needs_draw(afresh, renews_idle=renews_idle) or not ranking.solution:
            membership = ranking.solution.membership if ranking.solution else None
            self.checking.draw(
                ranking.labels, ranking.found, membership, afresh=afresh, renews_idle=renews_idle
            )

    def next_checks(self) -> list[int]:
        """The images that are still to be checked, in their order."""
        if self.newest is None and not np.isnan(self.task.training.pool.times).all():
            self.ranking()  # It brings the visits.
        labels = self.answers.labels
        return list(dict.fromkeys(self.checking.open_follow_ups(labels) + self.checking.next_images(labels)))

    def counts(
        self, ranking: Ranking, by: str | Sequence[str] | None, *, distinct: bool
    ) -> dict[str, list[Any]]:
        """A row for each part and class. With `distinct`, only the first of some exact copies counts."""
        return self._counts(ranking, self.divisions.parts(by), distinct)

    def _counts(self, ranking: Ranking, parts: Parts, distinct: bool) -> dict[str, list[Any]]:
        labels, index, checking = ranking.labels, ranking.index, self.checking
        counted = parts.only(ranking.is_first_copy) if distinct else parts
        table = count_table(labels, ranking.found, self.index.copies, counted, checking)
        if not index.has_visits:
            return table
        counter = VisitCounter(labels, ranking.found, index.visits, checking.present, checking.skipped)
        return table | counter.columns(parts.of_first_frames(index.visits, self.task.training.pool.times))

    def activity(self, ranking: Ranking, by: str | None = None, *, distinct: bool) -> list[Panel]:
        """What a plot shows: the counts by each of these divisions, or else by hour and over the days."""
        return [
            panel_of(name, self._counts(ranking, parts, distinct))
            for name, parts in self.divisions.plotted(by).items()
        ]

    def count_notes(self, ranking: Ranking) -> list[str]:
        return count_notes(ranking.labels, self.checking)

    # What a person takes away.

    def outputs(self) -> list[Output]:
        return self.made.all()

    def command(self, name: str, **flags: object) -> str:
        """One of our commands on this project, to be typed in the working folder."""
        answers = from_here(self.answers.path or DEFAULT_ANSWERS)
        own = [
            f"--{flag}={text}"
            for flag, text in self.given.flag_values()
            if flag in self.given.given("result") and flag not in (*REMEMBERED, "recipe")
        ]
        is_default = answers == DEFAULT_ANSWERS and name != "train"
        return command_line(name, *own, answers=None if is_default else answers, **flags)

    def pool_table(self) -> dict[str, list[Any]]:
        """The columns of the pool.csv that a run on the present answers would write."""
        ranking, task, boxes = self.ranking(), self.task, self._embedded.boxes.get("pool")
        if ranking.solution:
            data = dataclasses.replace(task.training, classes=ranking.labels.classes)
            return solution_columns(
                dataclasses.replace(task, training=data), ranking.index, ranking.solution, boxes
            )
        size = len(ranking.found)
        columns: dict[str, list[Any]] = {name: [None] * size for name in COLUMNS} | {
            "image": list(task.training.pool.names),
            "verdict": [VERDICTS[DISCARDED]] * size,
            "group": (ranking.index.groups.group + 1).tolist(),
            "answer": [ranking.labels.unknown] * size,
        }
        return with_further_columns(columns, task, boxes)

    def detection_lines(self) -> Iterator[str]:
        """The present answers and verdicts in MegaDetector's format."""
        return project_detections(self.task, self.ranking(), self._embedded.boxes.get("pool"))

    def sorting_target(self, folder: str, *, link: bool) -> Path:
        """Refuses a folder that the pool can't be sorted into."""
        pool, target = self.task.training.pool, checked_folder(folder, images="")
        if pool.paths is None:
            raise ToorError("This pool is arrays, and only files can be sorted. Use pool_table() instead.")
        check_is_no_input(target, self.given)
        cache = str(cache_root(self.given.cache_dir).resolve())
        if link and any(path.startswith(cache) for path in pool.paths):
            raise ToorError("Links can't point into an archive. Unpack the pool, or sort without links.")
        return target

    def sort(self, folder: str, *, link: bool, keep_folders: bool) -> Sorted:
        """Makes the folder match the present answers, with a sub-folder for each."""
        target, pool = self.sorting_target(folder, link=link), self.task.training.pool
        ranking = self.ranking()
        with self.answers.locked() as now:
            state = (
                self.made.state() if now is ranking.labels else self.made.state()._replace(answers="earlier")
            )
            said = self.answers.said()
        labels = ranking.labels
        names = [*labels.classes, labels.unknown]
        archived = {
            digest % 2**64: labels.unknown if said[photo] == NONE_OF_THEM else said[photo]
            for digest, photo in (self._store.run("SELECT * FROM digests") if labels.num_archived else ())
            if photo in said
        }
        result = sort_files(
            target,
            Listing(
                list(pool.paths or ()),
                list(pool.names),
                None,
                (self.given.unlabeled or [self.given.labeled])[0],
            ),
            dict(zip(pool.names, map(names.__getitem__, ranking.found.clip(-1).tolist()), strict=True)),
            link=link,
            keep_folders=keep_folders,
            classes=[labels.unknown, *labels.classes],
            contents=dict(zip(pool.names, pool.contents().tolist(), strict=True)),
            archived=archived,
            renamed=self.answers.classes.renames,
        )
        self.made.record("sort", target, state, link=link, keep_folders=keep_folders)
        return result

    def training_settings(self) -> Settings:
        """Those of `train` on this project."""
        if not self.answers.current().all_classes:
            raise ToorError("There is no class to train on yet. Answer some images with a class first.")
        return dataclasses.replace(self.given, **dict.fromkeys(WITH_THE_CLASSES, cast(Any, None)))
