"""Finds the photos whose clock was plainly reset, or had stopped, so that their hours mean nothing."""

import numpy as np

from toor_tf.inputs.files.captures import DAY

_JUST_RESET = 900.0  # Seconds. Whoever changes the batteries sets the camera off within this time.
_FIRST_WEEK, _MONTH, _YEAR = 7 * DAY, 30 * DAY, 365 * DAY
_FIRST_CAMERAS = 31 * _YEAR  # Since 1970. Hardly a camera wrote times before.
_LONGEST_BURST = 60  # Frames. More with the same time are from a clock that has stopped.


def _spans(times: np.ndarray, is_new: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each of some times in rising runs: its run's first time, its last time, and its size."""
    starts, runs = np.flatnonzero(is_new), np.cumsum(is_new) - 1
    sizes = np.diff(starts, append=len(times))
    return times[starts][runs], times[starts + sizes - 1][runs], sizes[runs]


def _since_new_year(times: np.ndarray) -> np.ndarray:
    return times - times.astype("datetime64[s]").astype("datetime64[Y]").astype("datetime64[s]").astype(float)


def reset_clocks(times: np.ndarray, cameras: np.ndarray) -> np.ndarray:
    """A mask of the images. A reset clock starts at midnight on the first of January of some year.

    So a camera's run of photos is taken to be wrong if it begins in a year's first minutes. So are some
    months of photos that begin in a year's first week, and lie over a year before all later ones, or before
    2001.
    """
    is_reset, timed = np.zeros(len(times), bool), np.flatnonzero(~np.isnan(times))
    if not len(timed):
        return is_reset
    order = timed[np.lexsort((times[timed], cameras[timed]))]
    is_new = np.append(True, (np.diff(times[order]) > _MONTH) | (np.diff(cameras[order]) != 0))
    first, last, size = _spans(times[order], is_new)
    is_reset[order] = (_since_new_year(first) < _JUST_RESET) | ((first == last) & (size > _LONGEST_BURST))

    order = timed[np.argsort(times[timed])]
    first, last, _ = _spans(times[order], np.append(True, np.diff(times[order]) > _YEAR))
    is_apart = (last - first < _YEAR) & ((last < last[-1]) | (first < _FIRST_CAMERAS))
    is_reset[order] |= is_apart & (_since_new_year(first) < _FIRST_WEEK)
    return is_reset
