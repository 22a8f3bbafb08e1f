"""Finds the images of one set that are resized or recompressed copies of another's, by thumbnails."""

import numpy as np
from PIL import Image

from toor_tf.inputs.images.image_set import ImageSet

_SIDE = 12
# Distances between thumbnails, as shares of the image's own contrast.
_SURELY_SAME = 0.03
_MAYBE_SAME = (
    0.15  # If a gap also follows it, or its burst of frames. Look-alikes, such as digits, leave none.
)
_GAP = 4  # The ratio of the distances on its two sides.
_NEIGHBOURS = 20
_OTHERS_SAMPLED = 50


def _thumbnails(images: ImageSet) -> np.ndarray:
    thumbnails = [
        np.asarray(Image.fromarray(image).resize((_SIDE, _SIDE), Image.Resampling.BILINEAR)).ravel()
        for image in images.previews()
    ]
    return np.array(thumbnails, np.float32)


def resized_copies(images: ImageSet, originals: ImageSet) -> list[tuple[str, str]]:
    """The names of each copy and of its original. Identical images are not among them."""
    from sklearn.metrics import pairwise_distances  # Slow to load.
    from sklearn.neighbors import NearestNeighbors

    images = images.subset(np.flatnonzero(~np.isin(images.digests(), originals.digests())))
    originals = originals.subset(np.sort(np.unique(originals.digests(), return_index=True)[1]))
    if not images or len(originals) < 2:
        return []
    wanted, known = _thumbnails(images), _thumbnails(originals)
    search = NearestNeighbors(n_neighbors=min(_NEIGHBOURS, len(known)), algorithm="brute").fit(known)
    distances, nearest = search.kneighbors(wanted)
    best, has_gap = distances[:, 0], (distances[:, 1:] > _GAP * distances[:, :-1]).any(1)
    colours = wanted.reshape(len(wanted), -1, 3)
    contrast = np.linalg.norm(colours - colours.mean(1, keepdims=True), axis=(1, 2))
    # Under a fixed camera all images are near each other, and a copy must be nearer still.
    usual = np.median(pairwise_distances(wanted, known[:: max(1, len(known) // _OTHERS_SAMPLED)]), 1)
    stands_out = (best < _MAYBE_SAME * contrast) & has_gap
    is_copy = stands_out | (best < _SURELY_SAME * np.minimum(contrast, usual))
    return [
        (images.names[index], originals.names[nearest[index, 0]])
        for index in np.flatnonzero(is_copy).tolist()
    ]
