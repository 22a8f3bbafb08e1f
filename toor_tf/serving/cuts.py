"""Goes once its names are imported from description.py and solver/decision.py."""

from typing import Any

import numpy as np

from toor_tf.serving.description import percentiles as percentiles
from toor_tf.serving.description import recall_cut as recall_cut
from toor_tf.solver.decision import KNOWN_CUT


def centred(scores: Any, threshold: float, ops: Any = np) -> Any:
    """Stretches float32 scores on each side of `threshold`, so that it lands on 0.5.

    The order of the scores stays, and so do 0 and 1. `ops` is NumPy, or `keras.ops` for tensors.
    """
    below = ops.minimum(scores * (KNOWN_CUT / threshold), KNOWN_CUT)
    above = KNOWN_CUT + (scores - threshold) * (KNOWN_CUT / (1 - threshold))
    just_above = float(np.nextafter(np.float32(KNOWN_CUT), np.float32(1)))
    return ops.where(scores > threshold, ops.clip(above, just_above, 1.0), below)
