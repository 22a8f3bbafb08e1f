"""Makes a small subject in a dark scene fit for a person to judge. No network sees these pixels."""

from collections.abc import Sequence

import numpy as np

_MARGIN = 1.6  # A box often holds only the head of an animal.
_LEAST_SHARE = 0.15  # Of the shorter side. Something of the surroundings shows how large the subject is.
_MOST_GAIN, _LEAST_GAMMA = 4.0, 0.5  # Beyond these, noise would pass for content.
_SAMPLED_SIDE = 256
_DARK = 0.4  # A picture whose median is below this share of white.


def window(box: Sequence[float], width: int, height: int) -> tuple[slice, slice]:
    """The rows and columns of a square around the box, as far as the image allows a square."""
    xmin, ymin, xmax, ymax = box
    side = _MARGIN * max((xmax - xmin) * width, (ymax - ymin) * height)
    side = max(side, _LEAST_SHARE * min(width, height), 1)

    def span(centre: float, whole: int) -> slice:
        length = min(round(side), whole)
        start = min(max(round(centre * whole - length / 2), 0), whole - length)
        return slice(start, start + length)

    return span((ymin + ymax) / 2, height), span((xmin + xmax) / 2, width)


def brightened(pixels: np.ndarray) -> np.ndarray:
    """A dark image with its levels stretched and its shadows lifted. Any other stays as it is."""
    step = 1 + max(pixels.shape) // _SAMPLED_SIDE
    low, median, high = np.percentile(pixels[::step, ::step].max(axis=2), [1, 50, 99.9]) / 255
    if median >= _DARK:
        return pixels
    low /= 2  # The subject may be the darkest thing there.
    gain = min(1 / max(high - low, 1e-3), _MOST_GAIN)
    gamma = np.log(_DARK) / np.log(np.clip((median - low) * gain, 1e-3, _DARK))
    levels = ((np.linspace(0, 1, 256) - low) * gain).clip(0, 1) ** max(gamma, _LEAST_GAMMA)
    return np.round(255 * levels).astype(np.uint8)[pixels]
