"""Deals the checks into screenfuls, on which the images that the model gives one class lie together.

Only the first rows of a round's order are a sample, so they can't be sorted freely. They are taken a set at a
time, and sorted within it. Whoever stops halfway through a set still has a sample: it ends at the first open
row, and the answers beyond that row wait for it.

Each set also has some images of the classes' small heads, until those are counted in full.
"""

from collections.abc import Sequence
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


def present_set(batches: Sequence[Batch], labels: Labels, skipped: np.ndarray) -> CheckSet:
    rows, row_photos, is_open_row = in_turns(batches, labels, skipped)
    heads, head_photos = _small_heads(batches)
    num_sets = int(np.flatnonzero(is_open_row).min(initial=len(rows))) // _SET + 1
    end, heads = num_sets * _SET, heads[: num_sets * _OF_HEADS]
    photos = np.append(row_photos[:end], head_photos[: len(heads)])
    distinct = np.unique(photos, return_index=True)[1]
    images = np.append(rows[:end], heads)[distinct]
    is_open = np.append(is_open_row[:end], (labels.pool[heads] == NO_ANSWER) & ~skipped[heads])[distinct]
    following = rows[end:][is_open_row[end:] & ~np.isin(row_photos[end:], photos)]
    return CheckSet(images[is_open], following, int(np.count_nonzero(~is_open)))
