"""Judges from the labeled images whether a mirrored image keeps its class."""

import numpy as np
from PIL import Image

from toor_tf.inputs.task import LabeledSet

_PER_CLASS = 100
_SIDE = 16


def _thumbnail(image: np.ndarray) -> np.ndarray:
    """Resized in floats and rounded once, as `resize` does it."""
    bands = (Image.fromarray(image[..., band].astype(np.float32)) for band in range(3))
    small = [np.asarray(band.resize((_SIDE, _SIDE), Image.Resampling.BILINEAR)) for band in bands]
    return np.round(np.dstack(small))


def is_mirror_symmetric(labeled: LabeledSet) -> bool:
    """False for images with a handedness, such as letters, digits and arrows.

    An image's nearest neighbour in its class is as often a mirrored as a plain one if the class is
    symmetric, and nearly always a plain one if it is not.
    """
    votes = []
    for label in np.unique(labeled.labels):
        members = np.flatnonzero(labeled.labels == label)[:_PER_CLASS]
        if len(members) < 2:
            continue
        pixels = np.array([_thumbnail(image) for image in labeled.images.subset(members).previews()], float)
        plain, mirrored = (view.reshape(len(members), -1) for view in (pixels, pixels[:, :, ::-1]))
        itself = np.diag(np.full(len(members), np.inf))
        squares = np.square(plain).sum(1)  # Mirroring leaves them as they are.
        to_plain, to_mirrored = (
            (squares[:, None] + squares - 2 * plain @ other.T + itself).min(1) for other in (plain, mirrored)
        )
        votes.append(np.sign(to_mirrored - to_plain))
    return not votes or bool(np.concatenate(votes).mean() < 0.5)  # Under three votes in four.
