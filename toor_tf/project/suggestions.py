"""Chooses the pool images that are most worth labeling: those on each class's border, and unexplored groups.

The probabilities allow for every size that a class may have. While that is in doubt, the images of even odds
lie far down its ranking, and each answer halves the span in which the class may end.
"""

import dataclasses
import enum
from collections.abc import Sequence

import numpy as np

from toor_tf.frozen.solver.groups import Groups
from toor_tf.frozen.solver.neighbours import centred
from toor_tf.frozen.solver.vectors import sample
from toor_tf.inputs.task import NO_ANSWER, UNKNOWN

_CANDIDATES, _ANSWERED_SAMPLE = 3000, 2000  # Images.
_RARITY = 0.6  # A class's share of the rows falls with its size to this power,
_SIZE_OFFSET = 10  # counted from this many images.
_MOST_UNEVEN = 6  # No class counts as more than this many times the smallest, lest it starve.
_MOST_AHEAD = 3  # Turns.
_LEAST_DOUBT = 0.05  # A class with no doubtful image left waits longer for its turn, up to five times.
_TORN = 0.25  # The probability from which a second class is a rival.
_LARGE_SHARE, _LARGE_SIZE, _MOST_GROUPS = 0.04, 10, 8
_GROUP_STRIDE = 8  # Answers from one group's image to the next.
_MOST_DOUBTFUL = 0.4  # The probability at which a question pays most. A yes teaches more than a no.


class Reason(enum.Enum):
    GROUP = enum.auto()
    BORDERLINE = enum.auto()
    TORN = enum.auto()


@dataclasses.dataclass(frozen=True)
class Suggestion:
    index: int  # In the pool.
    label: int  # A class, or UNKNOWN.
    reason: Reason
    rival: int  # The runner-up for TORN, and otherwise the likeliest class.
    group_size: int = 0

    def explain(self, class_names: Sequence[str]) -> str:
        rival = class_names[self.rival]
        if self.reason is Reason.GROUP:
            return (
                f"One of {self.group_size:,} look-alikes that fit no class; perhaps {rival}, or a new class"
            )
        if self.reason is Reason.TORN:
            return f"Could be {class_names[self.label]} or {rival}"
        return f"Could be {rival}, or none of the classes"


def suggest(
    features: np.ndarray,
    membership: np.ndarray,
    kept: np.ndarray,
    *,
    groups: Groups,
    labeled: np.ndarray | None = None,
    answers: np.ndarray | None = None,
    distinct: np.ndarray | bool = True,
    count: int = 200,
    seed: int = 0,
) -> list[Suggestion]:
    """Unanswered images, best first, so that any first rows are a varied batch.

    `membership` is [pool images, classes]: the probability of each class, where an image may be of none.
    `labeled` has the features of the user's own labeled images.
    """
    answers = np.full(len(kept), NO_ANSWER) if answers is None else answers
    if not (unanswered := (answers == NO_ANSWER) & distinct).any():
        return []

    def describe(index: int) -> Suggestion:
        first, *others = np.argsort(-membership[index], kind="stable").tolist()
        if kept[index] and others and membership[index, others[0]] > _TORN:
            return Suggestion(index, first, Reason.TORN, others[0])
        return Suggestion(index, first if kept[index] else UNKNOWN, Reason.BORDERLINE, first)

    probes = _in_unexplored_groups(groups, membership, answers, unanswered)
    labeled = features[:0] if labeled is None else labeled
    picks = _on_the_borders(features, labeled, membership, answers, np.flatnonzero(unanswered), count, seed)
    result = [describe(index) for index in picks if index not in {probe.index for probe in probes}]
    first = (2 - np.count_nonzero(answers != NO_ANSWER)) % _GROUP_STRIDE
    for place, probe in enumerate(probes):
        result.insert(first + place * _GROUP_STRIDE, probe)
    return result[:count]


def _on_the_borders(
    features: np.ndarray,
    labeled: np.ndarray,
    membership: np.ndarray,
    answers: np.ndarray,
    unanswered: np.ndarray,
    count: int,
    seed: int,
) -> list[int]:
    """The classes take turns, rare ones first. Each asks for an uncertain image unlike all that are known."""
    num_classes = membership.shape[1]
    chances = membership[unanswered]
    sizes = chances.sum(0) + np.bincount(answers[answers >= 0], minlength=num_classes) + _SIZE_OFFSET
    doubt = chances ** (2 * _MOST_DOUBTFUL) * (1 - chances) ** (2 - 2 * _MOST_DOUBTFUL) + 1e-9
    each = min(max(count, _CANDIDATES // num_classes), len(doubt))
    best = np.unique(np.argpartition(-doubt, each - 1, axis=0)[:each])
    centre = features[sample(np.arange(len(features)), _CANDIDATES, seed)].mean(0)
    points, doubt = centred(features[unanswered[best]], centre), doubt[best]
    asked = np.flatnonzero(answers != NO_ANSWER)
    known = np.vstack([features[sample(asked, _ANSWERED_SAMPLE, seed)], labeled[:_ANSWERED_SAMPLE]])
    nearest = (points @ centred(known, centre).T).max(1, initial=0)
    # The turns go on from one batch to the next. A class that had many, as by a screenful, soon has more.
    turns = 1.0 + np.bincount(membership[asked].argmax(1), minlength=num_classes)
    waits = np.minimum(sizes / sizes.min(), _MOST_UNEVEN) ** _RARITY
    turns = np.minimum(turns, (turns * waits).min() / waits + _MOST_AHEAD)
    turns[~membership.any(0)] = np.inf  # A class without a label has no border yet.
    picks: list[int] = []
    for _ in range(min(count, len(best))):
        label = np.argmin(turns * waits / doubt.max(0).clip(_LEAST_DOUBT))
        picks.append(int(np.argmax(doubt[:, label] * (1 - nearest).clip(1e-3))))
        doubt[picks[-1]] = -1
        nearest = np.maximum(nearest, points @ points[picks[-1]])
        turns[label] += 1
    return unanswered[best[picks]].tolist()


def _in_unexplored_groups(
    groups: Groups, membership: np.ndarray, answers: np.ndarray, unanswered: np.ndarray
) -> list[Suggestion]:
    """An image of each large group that has no answer yet, first of those that may hide most of a class.

    A group may be a kind that no label resembles, such as the night frames, and hold other things too. So it
    shows the image that is likeliest to be of a class.
    """
    probes, sizes = [], groups.sizes
    for group, size in enumerate(sizes[:_MOST_GROUPS].tolist()):
        core = groups.members(group)[: size // 2 + 1]  # An answer at the fringe says little about the group.
        large = size >= _LARGE_SIZE and (group < 3 or size >= _LARGE_SHARE * sizes.sum())
        if large and (answers[core] == NO_ANSWER).all() and len(core := core[unanswered[core]]):
            place, label = np.unravel_index(membership[core].argmax(), (len(core), membership.shape[1]))
            probe = Suggestion(int(core[place]), UNKNOWN, Reason.GROUP, int(label), size)
            probes.append((membership[core].sum(), probe))
    return [probe for _, probe in sorted(probes, key=lambda each: -each[0])]
