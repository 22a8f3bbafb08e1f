"""Finds the visits: frames of one camera that follow each other closely, and show the same scene.

Times alone can't tell a burst from the items on a conveyor, from two cameras in one folder, or from a clock
that was reset. So each camera must show that its frames are more like those just before them than like those
a little earlier, which share their backdrop too.
"""

import numpy as np

from toor_tf.frozen.solver.neighbours import components, search
from toor_tf.frozen.solver.vectors import in_float32, unit_rows

_GAP = 60.0  # Seconds. A longer pause ends a visit.
_MOST_FRAMES, _LONGEST = 60, 600.0  # A chain of more frames or seconds is cut into several visits.
_LOOKS_BACK = 5  # Frames, since those of another camera or of a covered lens may lie between.
_LEAST_ALIKE = 0.3  # The cosine under which two frames never show one scene,
_SURELY_ALIKE = 0.7  # and the one that holds where a camera has too few frames to say what is usual.
_FEWEST_COMPARED = 20
_WRONG_LINK = 2.0  # What a link by chance costs, where a true one gains 1.
_LEAST_GAIN = 0.25  # For each frame. A camera that gains less takes no bursts.
_GRADUAL_SHARE = 0.6  # Of the frames. Chance gives a half, and real bursts four in five.
_PAIRS_AT_ONCE = 4096


def _cosines(features: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Of each pair of rows."""
    result = np.empty(len(first), np.float32)
    for start in range(0, len(first), _PAIRS_AT_ONCE):
        part = slice(start, start + _PAIRS_AT_ONCE)
        rows = (unit_rows(in_float32(features[each[part]])) for each in (first, second))
        result[part] = np.einsum("ij,ij->i", *rows)
    return result


def _sizes(groups: np.ndarray) -> np.ndarray:
    """For each member, that of its group."""
    return np.bincount(groups)[groups]


def _timeline(captures: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The `chosen` images that have a time, by camera and time, with their cameras' numbers and a clock.

    The clock runs on from one camera to the next, and shortens every long pause.
    """
    frames = np.flatnonzero(chosen & ~np.isnan(captures["time"]))
    frames = frames[np.lexsort((captures["time"][frames], captures["camera"][frames]))]
    cameras = np.unique(captures["camera"][frames], return_inverse=True)[1]
    pauses = np.diff(captures["time"][frames], prepend=0).clip(0, 2 * _GAP)
    pauses[np.diff(cameras, prepend=-1) > 0] = 2 * _GAP
    ticks = _sizes(np.cumsum(pauses > 0)) <= _MOST_FRAMES  # Or else the clock has stopped.
    return frames[ticks], cameras[ticks], np.cumsum(pauses)[ticks]


def _threshold(near: np.ndarray, far: np.ndarray) -> float:
    """The cosine from which two frames of one camera show the same scene.

    `near` is [frames, lags]: their likeness to the frames just before them, or -inf where there is none.
    `far` has the same for as many frames that lie more than `_GAP` before.
    """
    tried = np.linspace(_LEAST_ALIKE, 1, 71)
    passing = [1 - np.searchsorted(np.sort(each.max(1)), tried) / len(each) for each in (near, far)]
    gain = passing[0] - _WRONG_LINK * passing[1]
    if gain.max() < _LEAST_GAIN:
        return np.inf
    # A scene changes by degrees. Among items that only share a backdrop, the last is no nearer than another.
    lags = np.isfinite(near).sum(1)
    is_nearer = near[lags > 1, 0] > near[lags > 1, lags[lags > 1] - 1]
    is_gradual = is_nearer.sum() > _GRADUAL_SHARE * len(is_nearer) + np.sqrt(len(is_nearer)) / 2
    return (min if is_gradual else max)(float(tried[gain.argmax()]), _SURELY_ALIKE)


def _links(features: np.ndarray, frames: np.ndarray, cameras: np.ndarray, clock: np.ndarray) -> np.ndarray:
    """[2, links] of places on the timeline."""
    places, first_near = np.arange(len(frames)), np.searchsorted(clock, clock - _GAP)
    later, lag = np.nonzero(np.arange(_LOOKS_BACK) < (places - first_near)[:, None])
    earlier, control = later - 1 - lag, first_near[later] - 1 - lag
    near, far = np.full((2, len(frames), _LOOKS_BACK), -np.inf, np.float32)
    near[later, lag] = _cosines(features, frames[later], frames[earlier])
    some = control >= np.searchsorted(cameras, cameras)[later]
    far[later[some], lag[some]] = _cosines(features, frames[later[some]], frames[control[some]])
    # A camera may take bursts, and at other times run on and on, as in the wind. Each is judged by itself.
    runs_on = _sizes(np.cumsum(first_near == places)) > _MOST_FRAMES
    kinds, compared = 2 * cameras + runs_on, np.flatnonzero(np.isfinite(far[:, 0]))
    compared = compared[np.argsort(kinds[compared], kind="stable")]
    thresholds = np.full(2 * len(frames), _SURELY_ALIKE)
    for members in np.split(compared, np.flatnonzero(np.diff(kinds[compared])) + 1):
        if len(members) >= _FEWEST_COMPARED:
            thresholds[kinds[members[0]]] = _threshold(near[members], far[members])
    return np.stack([later, earlier])[:, near[later, lag] >= thresholds[kinds[later]]]


def _pieces(chains: np.ndarray, clock: np.ndarray) -> np.ndarray:
    """Cuts each chain into as few even pieces as the limits allow. Both are in the order of the timeline."""
    order = np.argsort(chains, kind="stable")
    chains, clock, sizes = chains[order], clock[order], _sizes(chains)[order]
    first = np.searchsorted(chains, chains)
    counts = np.ceil(np.maximum(sizes / _MOST_FRAMES, (clock[first + sizes - 1] - clock[first]) / _LONGEST))
    pieces = np.empty_like(order)
    pieces[order] = first + (np.arange(len(order)) - first) * counts.astype(int) // sizes
    return pieces


def find_visits(features: np.ndarray, captures: np.ndarray, copies: np.ndarray) -> np.ndarray:
    """For each image the first one of its visit, which may be itself.

    Args:
        features: Those in which frames of one scene are alike.
        captures: Each image's time and camera.
        copies: For each image the first one that equals it. A copy is in that one's visit.
    """
    visits = np.arange(len(copies))
    frames, cameras, clock = _timeline(captures, copies == visits)
    pieces = _pieces(components(_links(features, frames, cameras, clock), len(frames)), clock)
    firsts = np.full(len(frames), len(copies))
    np.minimum.at(firsts, pieces, frames)
    visits[frames] = firsts[pieces]
    return visits[copies]


def look_alikes(features: np.ndarray) -> np.ndarray:
    """For frames whose times are lost, a number that those share which surely show one scene."""
    features = unit_rows(features)
    alike, others = search(features, features, _LOOKS_BACK)
    sure = alike >= _SURELY_ALIKE
    return components(np.stack([sure.nonzero()[0], others[sure]]), len(features))


def visits_joined(
    features: np.ndarray, captures: np.ndarray, pool: np.ndarray, pool_times: np.ndarray, visits: np.ndarray
) -> np.ndarray:
    """For each of some further images, the one of the `pool`'s `visits` that it is a frame of.

    One that is of none gets a number beyond the pool's, which the other frames of its visit share. Their
    folders play no part, since labeled images are copied out of their camera's.
    """
    own = find_visits(features, captures, np.arange(len(features)))
    order, joined = np.argsort(pool_times), own + len(pool)
    times = pool_times[order]
    for image in np.flatnonzero(~np.isnan(captures["time"])):
        time = captures["time"][image]
        start, at, end = np.searchsorted(times, [time - _GAP, time, time + _GAP])
        near = order[max(start, at - _MOST_FRAMES) : min(end, at + _MOST_FRAMES)]
        alike = unit_rows(in_float32(pool[near])) @ unit_rows(features[[image]])[0]
        if alike.max(initial=-1) >= _SURELY_ALIKE:
            joined[own == own[image]] = visits[near[alike.argmax()]]
    return joined
