"""Finds the visits: frames of one camera that follow each other closely, and show the same scene.

Times alone can't tell a burst from the items on a conveyor, from two cameras in one folder, or from a clock
that was reset. So each camera must show that its frames are more like those just before them than like those
a little earlier, which share their backdrop too.
"""

import numpy as np

from toor_tf.frozen.solver.neighbours import components, search
from toor_tf.frozen.solver.vectors import in_float32, unit_rows

_GAP = 60.0  # Seconds. A longer pause ends a visit.
_BURST = 3.0  # Seconds. After a longer one, the camera has been triggered anew.
_MOST_FRAMES, _LONGEST = 60, 600.0  # A chain of more frames or seconds is cut into several visits.
_LOOKS_BACK = 5  # Frames, since those of another camera or of a covered lens may lie between.
_SURELY_ALIKE = 0.7  # The cosine that joins two frames where nothing else shows that a camera takes bursts,
_ALIKE = 0.5  # and the one that joins a labeled image to a pool that has them.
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
    tried, best, usual = np.linspace(-1, 1, 201), near.max(1), far.max(1)
    passing, by_chance = (1 - np.searchsorted(np.sort(each), tried) / len(each) for each in (best, usual))
    # A scene changes by degrees. Among items that only share a backdrop, the last is no nearer than another.
    lags = np.isfinite(near).sum(1)
    is_nearer = near[lags > 1, 0] > near[lags > 1, lags[lags > 1] - 1]
    is_gradual = is_nearer.sum() > _GRADUAL_SHARE * len(is_nearer) + np.sqrt(len(is_nearer)) / 2
    if is_gradual and (passing - by_chance).max() >= _LEAST_GAIN:
        # These are bursts, and a subject may come and go. Only frames that follow a stranger, as from another
        # camera in the folder, need telling apart. Half of those lie under the median of chance.
        strangers = min(2 * np.mean(best < np.median(usual)), 1 / (1 + _WRONG_LINK))
        gain = passing - (1 + _WRONG_LINK) * strangers * by_chance
        return min(float(tried[gain.argmax()]), _SURELY_ALIKE)
    gain = passing - _WRONG_LINK * by_chance
    return max(float(tried[gain.argmax()]), _SURELY_ALIKE) if gain.max() >= _LEAST_GAIN else np.inf


def _links(features: np.ndarray, frames: np.ndarray, cameras: np.ndarray, clock: np.ndarray) -> np.ndarray:
    """[2, links] of places on the timeline."""
    places, first_near = np.arange(len(frames)), np.searchsorted(clock, clock - _GAP)
    # A camera's frames are judged in four kinds: within a burst or after a pause, and in a short run or in
    # one that goes on and on, as in the wind. Cameras with too few frames of a kind are judged together.
    runs_on = _sizes(np.cumsum(first_near == places)) > _MOST_FRAMES
    kinds = 4 * (cameras + 1) + 2 * runs_on + (np.diff(clock, prepend=0) > _BURST)
    start = np.searchsorted(cameras, cameras)
    is_few = np.bincount(kinds, (start < first_near) & (first_near < places))[kinds] < _FEWEST_COMPARED
    kinds[is_few], start[is_few] = kinds[is_few] % 4, 0

    later, lag = np.nonzero(np.arange(_LOOKS_BACK) < (places - first_near)[:, None])
    earlier, control = later - 1 - lag, first_near[later] - 1 - lag
    near, far = np.full((2, len(frames), _LOOKS_BACK), -np.inf, np.float32)
    near[later, lag] = alike = _cosines(features, frames[later], frames[earlier])
    some = control >= start[later]
    far[later[some], lag[some]] = _cosines(features, frames[later[some]], frames[control[some]])

    compared = np.flatnonzero(np.isfinite(far[:, 0]))
    compared = compared[np.argsort(kinds[compared], kind="stable")]
    thresholds = np.full(kinds.max(initial=0) + 1, _SURELY_ALIKE)
    for members in np.split(compared, np.flatnonzero(np.diff(kinds[compared])) + 1):
        if len(members) >= _FEWEST_COMPARED:
            thresholds[kinds[members[0]]] = _threshold(near[members], far[members])
    # A frame joins the one that is most like it, and others only if it surely shows their scene too.
    least = np.maximum(thresholds[kinds], np.minimum(near.max(1), _SURELY_ALIKE))
    return np.stack([later, earlier])[:, alike >= least[later]]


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
        if alike.max(initial=-1) >= _ALIKE:
            joined[own == own[image]] = visits[near[alike.argmax()]]
    return joined
