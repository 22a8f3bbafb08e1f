"""How each class's found count has moved with the answers, which tells when to stop."""

import contextlib
from collections.abc import Mapping
from typing import Literal, NamedTuple

from toor_tf.project.store import NotSaved, Store

WINDOW = 30  # Answers. A class's movement is judged over this many.
_RANKINGS = 3  # And over at least this many new rankings, since one screenful alone fills the window.
_MOST_POINTS = 300
_SHARP_FACTOR, _SHARP_IMAGES = 1.5, 10  # A jump or a collapse is by this factor, and by this many images.
_STEADY_SHARE, _STEADY_IMAGES = 0.05, 2  # A steady count stays within the larger of these.

Movement = Literal["early", "moving", "steady", "jumped", "collapsed"]


class ClassTrend(NamedTuple):
    points: list[tuple[int, int]]  # The number of answers, and the count that was found then.
    movement: Movement
    before: int  # The count when the window began.
    answers: int  # The answers since then.


class Trend:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._points: list[tuple[int, dict[str, int]]] = store.fact("trend", [])

    def record(self, num_answers: int, found: Mapping[str, int]) -> None:
        """Points with as many answers or more belong to answers that were undone, and are dropped."""
        earlier = [point for point in self._points if point[0] < num_answers]
        self._points = [*earlier, (num_answers, dict(found))][-_MOST_POINTS:]
        with contextlib.suppress(NotSaved):  # A full disk shows when the next answer is saved.
            self._store.set_fact("trend", self._points)

    def restart(self) -> None:
        """For a pool that has changed, so that a new card does not pass for a jump."""
        self._points = []
        self._store.set_fact("trend", [])

    def rename(self, old: str, new: str, *, merged: bool) -> None:
        """A merged class starts a new line, so that the merge does not pass for a jump."""
        points = []
        for answers, found in self._points:
            others = {name: count for name, count in found.items() if name != new}
            points.append((answers, others if merged or old not in found else others | {new: found[old]}))
        self._points = points

    def of_class(self, name: str) -> ClassTrend:
        points = [(answers, found[name]) for answers, found in self._points if name in found]
        if not points:
            return ClassTrend([], "early", 0, 0)
        latest, now = points[-1]
        start = max((at for at, (answers, _) in enumerate(points) if answers <= latest - WINDOW), default=0)
        start = max(0, min(start, len(points) - 1 - _RANKINGS))
        counts, span = [count for _, count in points[start:]], latest - points[start][0]
        before = counts[0]
        movement: Movement = "moving"
        if now >= max(_SHARP_FACTOR * before, before + _SHARP_IMAGES):
            movement = "jumped"
        elif before >= max(_SHARP_FACTOR * now, now + _SHARP_IMAGES):
            movement = "collapsed"
        elif span < WINDOW or len(counts) <= _RANKINGS:
            movement = "early"
        elif max(counts) - min(counts) <= max(_STEADY_IMAGES, _STEADY_SHARE * now):
            movement = "steady"
        return ClassTrend(points, movement, before, span)
