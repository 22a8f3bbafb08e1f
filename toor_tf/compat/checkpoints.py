"""Brings an older checkpoint to the names that its variables and its state have now."""

from collections.abc import Mapping
from typing import Any

import numpy as np

CHECKPOINT_VERSION = 4
# In version 1 the bank had 13 variables, and held the pool head's score, finding and share here.
_DETECTOR_PLACES = (5, 9, 10)


def migrated(arrays: Mapping[str, np.ndarray], version: int) -> dict[str, np.ndarray]:
    arrays = dict(arrays)
    if version < 2 and "bank/0" in arrays:
        old = {place: arrays.pop(f"bank/{place}") for place in range(13)}
        arrays |= {f"detector/{new}": old.pop(place) for new, place in enumerate(_DETECTOR_PLACES)}
        arrays |= {f"bank/{new}": values for new, values in enumerate(old.values())}
    return arrays


def migrated_state(state: Mapping[str, Any]) -> dict[str, Any]:
    """Until version 2, the transfer recipe's features were one block."""
    state = dict(state)
    if width := state.pop("projected_width", None):
        state["projected_widths"] = [width]
    return state


def can_resume(recipe: str, version: int) -> bool:
    """Until version 3 the transfer recipe trained other weights. Those checkpoints still export."""
    return recipe != "transfer" or version > 3
