"""What an earlier release's checkpoint is still good for, if its run's files give other images today.

Today's rules leave out copies, and read or skip some damaged JPEGs differently. A run stores only a digest
of each set of images, so it can tell which sets have changed, but not how.
"""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

LABELED, POOL, VALIDATION = "labeled images", "unlabeled images", "validation images"
# The groups of variables that hold a row for each pool image. Training fills them again.
_OF_THE_POOL = {"bank", "detector", "draw_plan", "ensemble", "inliers", "kept", "recorded", "scores"}
# These may have rows for other images too.
_OF_ANY_IMAGES = _OF_THE_POOL | {"regularizer", "validation_ensemble"}


def _group(name: str) -> str:
    return name.partition("/")[0]


def changed_sets(stored: Mapping[str, str | None], today: Mapping[str, str | None]) -> list[str]:
    """Takes the fingerprints of two tasks."""
    return [part for part in (LABELED, POOL, VALIDATION) if stored.get(part) not in (None, today[part])]


def may_have_learnt_validation(changed: Collection[str], *, is_held_out: bool) -> bool:
    """One labeled image more or less makes another split, which holds out images that were trained on."""
    return is_held_out and LABELED in changed and VALIDATION in changed


def without_pool_rows(arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name: array for name, array in arrays.items() if _group(name) not in _OF_THE_POOL}


def to_fill_again(arrays: Mapping[str, np.ndarray], shapes: Mapping[str, Sequence[int]]) -> set[str]:
    """The names of the variables for which a checkpoint has no rows, or those of another number of images."""
    unfit = {
        _group(name)
        for name, shape in shapes.items()
        if name not in arrays or np.shape(arrays[name]) != tuple(shape)
    }
    return {name for name in shapes if _group(name) in unfit & _OF_ANY_IMAGES}
