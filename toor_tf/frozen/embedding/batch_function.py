"""What an encoder is to the runner, whichever runtime computes it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class BatchFunction(NamedTuple):
    call: Callable[[np.ndarray], np.ndarray]  # From pixels to features. Safe to call from several threads.
    batch_size: int
    width: int

    def features(self, pixels: np.ndarray) -> np.ndarray:
        """The features of one image or more. The last batch is filled up with repeats."""
        shape = (self.batch_size, *pixels.shape[1:])
        parts = np.split(pixels, range(self.batch_size, len(pixels), self.batch_size))
        batches = (part if part.shape == shape else np.resize(part, shape) for part in parts)
        return np.concatenate([self.call(batch) for batch in batches])[: len(pixels)]
