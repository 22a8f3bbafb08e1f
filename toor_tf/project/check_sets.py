"""Deals the checks into screenfuls, on which the images that the model gives one class lie together.

Only the first rows of a round's order are a sample, so they can't be sorted freely. They are taken a set at a
time, and sorted within it. Whoever stops halfway through a set still has a sample: it ends at the first open
row, and the answers beyond that row wait for it.

Each set also has some images of the classes' small heads, until those are counted in full. And where its
checks met a class in a visit, it is followed by a screenful of those visits' other frames, which tell how
many frames of the class make a visit.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from toor_tf.inputs.task import NO_ANSWER
from toor_tf.project.batches import Batch, in_turns
from toor_tf.project.labels import Labels

SCREENFUL = 32
# Rows. A larger set sorts into longer runs of one class, and leaves more waiting when it is cut short.
_SET = 3 * SCREENFUL
_SMALL_HEAD = 2 * SCREENFUL
_OF_HEADS = SCREENFUL  # Images in each set.
_GOLDEN_RATIO = (1 + 5**0.5) / 2  # The fractions of its multiples spread evenly over a visit.


class CheckSet(NamedTuple):
    """The set that holds the first open check. Exact copies are listed once."""

    images: np.ndarray  # Those of it that are still open.
    following: np.ndarray  # The open rows after it, in their order.
    num_closed: int  # The images of this set and the earlier ones that are answered or skipped.

    def screenful(self, guesses: np.ndarray, membership: np.ndarray) -> np.ndarray:
        """Class by class, and from the likeliest on. The rows that follow fill up a set's last screenful.

        Args:
            guesses: For each pool image the model's class, or a negative number.
            membership: [pool images, classes]: the probability of each class.
        """
        images = np.append(self.images, self.following[: max(0, SCREENFUL - len(self.images))])
        groups = np.where(guesses[images] < 0, membership.shape[1], guesses[images])
        return images[np.lexsort((-membership[images].max(1), groups))][:SCREENFUL]


def _small_heads(batches: Sequence[Batch]) -> tuple[np.ndarray, np.ndarray]:
    """Their images, the smallest head first, and the photo of each."""
    heads = [(batch, places) for batch in batches for places in batch.heads if len(places) <= _SMALL_HEAD]
    heads.sort(key=lambda head: len(head[1]))
    pairs = [np.stack([batch.images[places], batch.photos[places]]) for batch, places in heads]
    images, photos = np.hstack([np.zeros((2, 0), int), *pairs])
    return images, photos


def _num_closed(is_open: np.ndarray) -> int:
    """The rows above the first open one."""
    return int(np.flatnonzero(is_open).min(initial=len(is_open)))


def follow_ups(
    batches: Sequence[Batch], labels: Labels, skipped: np.ndarray, visits: np.ndarray
) -> Iterator[np.ndarray]:
    """For each complete set a screenful, as [2, images]: their numbers and their photos.

    They are other frames of the visits in which just one check met a class. A visit gets more of them the
    more frames its check stands for.
    """
    rows, _, is_open = in_turns(batches, labels, skipped)
    if len(rows := rows[: _num_closed(is_open)]) < _SET:
        return
    weights = np.zeros(len(visits) + 1)
    for batch in batches:
        weights[batch.listed] = 1 / (batch.round.rates * len(batch.images))
    images, photos = np.hstack([np.stack([batch.images, batch.photos]) for batch in batches])
    near = np.flatnonzero((images >= 0) & np.isin(visits[images], visits[rows[labels.pool[rows] >= 0]]))
    near = near[np.unique(photos[near], return_index=True)[1]]
    near = near[np.lexsort((photos[near] * _GOLDEN_RATIO % 1, visits[images[near]]))]
    for end in range(_SET, len(rows) + 1, _SET):
        hits = np.flatnonzero(labels.pool[rows[:end]] >= 0)
        met, first, times = np.unique(visits[rows[hits]], return_index=True, return_counts=True)
        is_new = (times == 1) & (hits[first] >= end - _SET)
        frames = near[np.isin(visits[images[near]], met[is_new]) & ~np.isin(images[near], rows[:end])]
        theirs = visits[images[frames]]
        turns = 1 + np.arange(len(frames)) - np.searchsorted(theirs, theirs)
        gains = weights[rows[hits[first]]][np.searchsorted(met, theirs)] / turns**2
        chosen = frames[np.argsort(-gains, kind="stable")[:SCREENFUL]]
        yield np.stack([images[chosen], photos[chosen]])


def present_set(
    batches: Sequence[Batch], labels: Labels, skipped: np.ndarray, visits: np.ndarray | None = None
) -> CheckSet:
    """`visits` has a number for each pool image, which the frames of a visit share."""
    rows, row_photos, is_open_row = in_turns(batches, labels, skipped)
    num_sets = _num_closed(is_open_row) // _SET + 1
    is_unanswered, others = (labels.pool == NO_ANSWER) & ~skipped, np.zeros((2, 0), int)
    if visits is not None and num_sets > 1:
        others = np.hstack(list(follow_ups(batches, labels, skipped, visits)))
        num_sets -= int(is_unanswered[others[0]].any())
    end = num_sets * _SET
    extra, extra_photos = np.hstack([np.stack(_small_heads(batches))[:, : num_sets * _OF_HEADS], others])
    photos = np.append(row_photos[:end], extra_photos)
    distinct = np.unique(photos, return_index=True)[1]
    images = np.append(rows[:end], extra)[distinct]
    is_open = np.append(is_open_row[:end], is_unanswered[extra])[distinct]
    following = rows[end:][is_open_row[end:] & ~np.isin(row_photos[end:], photos)]
    return CheckSet(images[is_open], following, int(np.count_nonzero(~is_open)))
