"""What one frame of a class adds to the count of its visits: one over the visit's frames that show the class.

Where some of those frames have no answer, their number is taken to be beta-binomial. Its mean is the class's
*agreement*: how often a random other frame of a check's visit showed the class too.
"""

import numpy as np
from scipy import special

_USUAL_AGREEMENT = 0.75  # It counts as one imagined visit.
# The quantiles of the agreement that the bounds go by. With the checks' own error they make about 95%.
_QUANTILES = (0.9, 0.07)
_CONCENTRATION = 2.5  # Frames. It is low, since most visits are either full or nearly empty.
_LEAST = 1e-6


def among_others(visits: np.ndarray, frames: np.ndarray) -> np.ndarray:
    """For each image, how many other frames of its visit the mask picks."""
    return np.bincount(visits[frames], minlength=len(visits))[visits] - frames


def agreements(visits: np.ndarray, weights: np.ndarray, hits: np.ndarray, misses: np.ndarray) -> np.ndarray:
    """The estimate, a high one and a low one. Without any evidence, the last two are 1 and 0.

    Args:
        visits: For each pool image.
        weights: One over the inclusion probability of each check that met the class, and 0 elsewhere.
        hits: A mask of the frames that were asked about at random, and showed the class.
        misses: Of those that did not.
    """
    agreeing, others = among_others(visits, hits), among_others(visits, hits | misses)
    effective = agreed = 0.0
    if (told := weights * (others > 0)).any():
        # Checks share a visit by chance mostly among the surest finds, whose visits are fuller than the rest.
        # So evidence counts for less where it is of a small part of the class.
        covered = told.sum() / weights[np.bincount(visits)[visits] > 1].sum()
        effective = covered * told.sum() ** 2 / (np.bincount(visits, told) ** 2).sum()
        agreed = effective * np.average(agreeing / np.maximum(others, 1), weights=told)
    shapes = np.maximum(np.array([agreed, effective - agreed]) + np.eye(2), _LEAST)
    return np.append((agreed + _USUAL_AGREEMENT) / (effective + 1), special.betaincinv(*shapes.T, _QUANTILES))


def frame_shares(
    visits: np.ndarray, answered: np.ndarray, undecided: np.ndarray, agreement: np.ndarray
) -> np.ndarray:
    """[agreements, images]: each image's expected share of its visit, if it shows the class."""
    others = [among_others(visits, each) for each in (answered, ~answered & ~undecided, undecided)]
    shape = [each.max() + 1 for each in others]
    keys, kinds = np.unique(np.ravel_multi_index(others, shape), return_inverse=True)
    # A case for each kind of image, and each number of the undecided frames that may show the class.
    cases = np.repeat(np.arange(len(keys)), np.unravel_index(keys, shape)[2] + 1)
    hits, misses, left = np.unravel_index(keys[cases], shape)
    more = np.arange(len(cases)) - np.searchsorted(cases, cases)
    shares = []
    for mean in agreement.clip(_LEAST, 1 - _LEAST):
        alpha, beta = hits + _CONCENTRATION * mean, misses + _CONCENTRATION * (1 - mean)
        logs = special.betaln(alpha + more, beta + left - more) - special.betaln(alpha, beta)
        chances = np.exp(logs - special.betaln(more + 1, left - more + 1)) / (left + 1)
        shares.append(np.bincount(cases, chances / (1 + hits + more))[kinds])
    return np.stack(shares)
