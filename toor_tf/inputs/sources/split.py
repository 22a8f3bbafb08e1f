"""Seeded, disjoint splits with exact counts. Everything here works on labels alone."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from toor_tf.errors import ToorError

HELD_OUT_SHARE = 0.2


class LabeledSplit(NamedTuple):
    labeled: np.ndarray
    validation: np.ndarray
    rest: np.ndarray  # The other images of the known classes, shuffled.


def split_known(
    labels: np.ndarray, classes: Sequence[str], labels_per_class: int, num_validation: int, seed: int
) -> LabeledSplit:
    """`labels` index `classes`, and are -1 for the unknown ones.

    The result depends on neither zeta nor the pool's size, so a sweep changes the pool alone.
    """
    order = np.random.default_rng([seed, 0]).permutation(np.flatnonzero(labels >= 0))
    chosen = np.zeros(len(order), bool)
    for number, name in enumerate(classes):
        members = np.flatnonzero(labels[order] == number)
        if len(members) < labels_per_class:
            raise ToorError(
                f"--labels_per_class={labels_per_class} is impossible: class {name} has "
                f"{len(members)} training images."
            )
        chosen[members[:labels_per_class]] = True
    others = order[~chosen]
    if len(others) < num_validation:
        raise ToorError(
            f"--labels_per_class={labels_per_class} leaves {len(others)} images of the known classes, too "
            f"few for --num_validation={num_validation}. Lower one of them."
        )
    # From the far end, so that more labels leave the validation set nearly as it is.
    cut = len(others) - num_validation
    return LabeledSplit(order[chosen], others[cut:], others[:cut])


def draw_pool(known: np.ndarray, unknown: np.ndarray, size: int, zeta: float, seed: int) -> np.ndarray:
    """`size` shuffled indices, round(zeta * size) of them from `unknown` and the rest from `known`."""
    unknown_count = round(zeta * size)
    parts = []
    for number, (kind, candidates, count) in enumerate(
        (("known", known, size - unknown_count), ("unknown", unknown, unknown_count))
    ):
        if count > len(candidates):
            most = largest_pool(len(known), len(unknown), zeta)
            cure = f"Use --num_unlabeled={most} or less, or change" if most else "Change"
            raise ToorError(
                f"A pool of {size:,} at --zeta={zeta} needs {count:,} images of {kind} classes, and "
                f"{len(candidates):,} are left. {cure} --zeta or --known_classes."
            )
        parts.append(np.random.default_rng([seed, 1, number]).permutation(candidates)[:count])
    return np.random.default_rng([seed, 2]).permutation(np.concatenate(parts))


def largest_pool(num_known: int, num_unknown: int, zeta: float) -> int:
    limits = [count / share for count, share in ((num_known, 1 - zeta), (num_unknown, zeta)) if share > 0]
    return int(min(limits))


def hold_out(
    labels: np.ndarray, seed: int, share: float = HELD_OUT_SHARE, groups: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Kept and held-out indices. A class gives `share` of its images: at least one, never its last.

    Each of the `groups` stays on one side, so the shares are rougher, and a class may give none.

    Raises:
        ToorError: If no group can be spared, as when all are boxes of one scene.
    """
    random = np.random.default_rng([seed, 3])
    if groups is not None:
        if (held := _held_groups(labels, groups, share, random)).any():
            return np.flatnonzero(~held), np.flatnonzero(held)
        raise ToorError(
            "No group or scene can be held out without taking a class's last images, and splitting one would "
            "flatter the scores. Label images of more groups, or give other images as --validation. "
            "For --dataset, put them in a test split."
        )
    held = np.zeros(len(labels), bool)
    for label in np.unique(labels):
        members = random.permutation(np.flatnonzero(labels == label))
        held[members[: min(max(round(share * len(members)), 1), len(members) - 1)]] = True
    return np.flatnonzero(~held), np.flatnonzero(held)


def _held_groups(
    labels: np.ndarray, groups: np.ndarray, share: float, random: np.random.Generator
) -> np.ndarray:
    """A mask. Groups are taken in a random order, if they bring their classes nearer to their shares."""
    sizes = np.bincount(labels)
    wanted, taken = np.maximum(np.round(share * sizes), 1), np.zeros_like(sizes)
    order = np.argsort(groups, kind="stable")
    members = np.split(order, np.flatnonzero(np.diff(groups[order])) + 1)
    held = np.zeros(len(labels), bool)
    for number in random.permutation(len(members)):
        classes, counts = np.unique(labels[members[number]], return_counts=True)
        before, after = taken[classes], taken[classes] + counts
        nearer = np.abs(after - wanted[classes]).sum() < np.abs(before - wanted[classes]).sum()
        if (after < sizes[classes]).all() and (nearer or not before.any()):
            taken[classes], held[members[number]] = after, True
    return held
