"""What the solver makes of one set of labels, in the forms that a person works through."""

import dataclasses
import functools
import itertools
from collections.abc import Callable

import numpy as np

from toor_tf.frozen.embedded_task import EmbeddedTask
from toor_tf.frozen.solver.index import PoolIndex
from toor_tf.frozen.solver.solution import Solution
from toor_tf.inputs.sources.groups import group_numbers
from toor_tf.inputs.task import NO_ANSWER, UNKNOWN, TrainingData
from toor_tf.project.archive import Archive
from toor_tf.project.labels import Labels
from toor_tf.project.review import Doubt, Request, doubts_for, requests_for

Embed = Callable[[TrainingData], EmbeddedTask]
_USUAL_REQUESTS = 50


class Ranking:
    """It never changes, so it can be read while a newer one is being solved.

    Attributes:
        solution: None while no class exists.
        found: For each pool image a class or UNKNOWN: a person's answer, or else the verdict.
    """

    def __init__(self, labels: Labels, index: PoolIndex, solution: Solution | None) -> None:
        self.labels, self.index, self.solution = labels, index, solution
        self.found = solution.found if solution else np.full(len(index), UNKNOWN)
        self.is_first_copy = index.copies == np.arange(len(index))
        self.counts = self._tally(self.found)
        self.distinct_counts = self._tally(self.found[self.is_first_copy])
        self._orders: dict[int, np.ndarray] = {}
        self._requests: list[Request] = []
        self._num_requested = 0

    def _tally(self, found: np.ndarray) -> dict[str, int]:
        counts = np.bincount(found[found >= 0], minlength=len(self.labels.classes))
        return dict(zip(self.labels.classes, counts.tolist(), strict=True))

    @property
    def word_weights(self) -> dict[str, float]:
        """How far the words count, from 0 to 1, for each class that has any."""
        if not self.solution or self.solution.word_weights is None:
            return {}
        weights = zip(self.labels.classes, self.solution.word_weights.tolist(), strict=True)
        return {name: weight for name, weight in weights if name in self.labels.words}

    def order(self, label: int) -> np.ndarray:
        """The distinct images: those found as this class from the surest on, and then the nearest misses."""
        if label not in self._orders:
            images = np.flatnonzero(self.is_first_copy)
            membership = self.solution.membership[images, label] if self.solution else np.zeros(len(images))
            self._orders[label] = images[np.lexsort((-membership, self.found[images] != label))]
        return self._orders[label]

    def frames_with(self, image: int) -> np.ndarray:
        """The distinct frames of an image's visit, in the order in which they were taken."""
        index = self.index
        if image >= len(index) or not index.has_visits:
            return np.array([image])
        frames = np.flatnonzero((index.visits == index.visits[image]) & self.is_first_copy)
        frames[frames == index.copies[image]] = image
        return frames[np.argsort(index.times[frames], kind="stable")]

    def requests(self, count: int = _USUAL_REQUESTS) -> list[Request]:
        """The images that are most worth an answer, best first."""
        if count > self._num_requested:
            wanted = max(count, _USUAL_REQUESTS)
            if self.solution:
                self._requests = requests_for(self.index, self.solution, self.labels.classes, wanted)
            else:
                self._requests = self._typical_images(wanted)
            self._num_requested = wanted
        return self._requests[:count]

    def _typical_images(self, count: int) -> list[Request]:
        """Without a class to look for, the groups take turns to show what the pool holds."""
        unanswered = self.labels.pool == NO_ANSWER
        if (firsts := unanswered & (self.index.visits == np.arange(len(self.index)))).any():
            unanswered = firsts
        groups = [members[unanswered[members]][:count].tolist() for members in self.groups.values()]
        images = (image for turn in itertools.zip_longest(*groups) for image in turn if image is not None)
        reason = "Typical of a group of look-alikes; name it if you want more of it"
        return [Request(image, UNKNOWN, reason) for image in itertools.islice(images, count)]

    @functools.cached_property
    def groups(self) -> dict[int, np.ndarray]:
        """Each group's distinct images that are of no class, from the most typical. The largest is first."""
        groups = self.index.groups
        images = np.flatnonzero((self.found < 0) & self.is_first_copy)
        images = images[np.lexsort((-groups.typicality[images], groups.group[images]))]
        numbers, starts = np.unique(groups.group[images], return_index=True)
        members = zip(numbers.tolist(), np.split(images, starts[1:]), strict=False)
        return dict(sorted(members, key=lambda group: -len(group[1])))

    @functools.cached_property
    def doubts(self) -> list[Doubt]:
        """The labels that the other labels speak against, with their images numbered as in the catalogue."""
        if not self.solution:
            return []
        own = len(self.index) + np.flatnonzero(self.labels.own >= 0)
        images = np.append(own, np.flatnonzero(self.labels.given >= 0)).tolist()
        doubts = doubts_for(self.index, self.solution)
        return [doubt._replace(image=images[doubt.image]) for doubt in doubts if doubt.doubtful]


class Ranker:
    """Gives the solver what `train --answers` would give it. It is not for several threads at once."""

    def __init__(self, embedded: EmbeddedTask, embed: Embed, archive: Archive) -> None:
        """`embedded` is the task before any answers, and `embed` gives it again with fewer labeled images."""
        self._whole, self._embed, self._archive = embedded, embed, archive
        self._embedded, self._solver = embedded, embedded.solver()
        self._kept = np.ones(len(embedded.data.labeled), bool)

    def _leave_out(self, kept: np.ndarray) -> None:
        """A run drops the labeled images that were answered unknown before it builds its index."""
        data = self._whole.data
        labeled = data.labeled.subset(np.flatnonzero(kept))
        labeled = dataclasses.replace(labeled, groups=group_numbers(labeled.images))
        self._embedded = (
            self._whole if kept.all() else self._embed(dataclasses.replace(data, labeled=labeled))
        )
        self._solver, self._kept = self._embedded.solver(), kept

    def rank(self, labels: Labels) -> Ranking:
        archived = self._archive.teaching(labels)
        if not np.array_equal(kept := labels.own >= 0, self._kept):
            self._leave_out(kept)
        words = self._embedded.placed(labels.words_of(labels.classes))
        highest = max(labels.everything.max(initial=-1), archived.answers.max() if archived else -1)
        if highest < 0 and words is None:
            return Ranking(labels, self._whole.index, None)
        validation = None
        if len(rows := np.flatnonzero(labels.validation >= 0)):
            validation = (self._embedded.embeddings["validation"][rows], labels.validation[rows])
        answers = labels.given if labels.num_answers else None
        solution = self._solver.solve(
            labels.own[kept],
            len(labels.classes),
            answers,
            validation,
            archived and (archived.embeddings, archived.answers),
            labels.ages(labels.classes),
            words=words,
        )
        return Ranking(labels, self._embedded.index, solution)
