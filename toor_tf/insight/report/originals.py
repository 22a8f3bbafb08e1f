"""Images as sharp as they can be had, for a person to judge."""

from collections.abc import Iterator

import numpy as np

from toor_tf.inputs.files.decoding import Decoded, typical_side
from toor_tf.inputs.files.streaming import decode_all, decode_for_training
from toor_tf.inputs.images.decoding_rules import DecodingRules
from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.insight.report.thumbnails import LARGE_SIDE

_SHARP_ENOUGH = 200  # Pixels a side. Reading large photos again takes seconds.


def sharpest(images: ImageSet, rules: DecodingRules) -> Iterator[np.ndarray]:
    """From their files, if the images at hand are small and the files can still be read."""
    at_hand = list(images.previews())
    held = min(map(len, at_hand), default=0)
    paths = images.paths if images.paths and held < _SHARP_ENOUGH else ()
    side = min(typical_side(paths, rules) or 0, LARGE_SIDE) if paths else 0
    if side <= held:
        return iter(at_hand)
    decoded = decode_all(lambda path: decode_for_training(path, side, rules), paths)
    return (
        original.pixels if isinstance(original, Decoded) else small
        for original, small in zip(decoded, at_hand, strict=True)
    )
