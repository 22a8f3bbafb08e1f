"""What an encoder is to the runner, whichever runtime computes it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class BatchFunction(NamedTuple):
    call: Callable[[np.ndarray], np.ndarray]  # From pixels to features. Safe to call from several threads.
    batch_size: int
    width: int

    def padded(self, pixels: np.ndarray) -> np.ndarray:
        """The features of one batch, which may be short."""
        shape = (self.batch_size, *pixels.shape[1:])
        return self.call(pixels if pixels.shape == shape else np.resize(pixels, shape))[: len(pixels)]
