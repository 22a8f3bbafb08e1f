"""Images encoded within a fixed number of bytes, which is what bounds the size of the page."""

import base64
from collections.abc import Iterator

import numpy as np

from toor_tf.inputs.files.decoding import Decoded, typical_side
from toor_tf.inputs.files.streaming import decode_all, decode_for_training
from toor_tf.inputs.images.decoding_rules import DecodingRules
from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.inputs.images.small_files import small_file

MAX_BYTES = 4500
_MAX_SIDE = 112
LARGE_BYTES, LARGE_SIDE = 20_000, 320


def thumbnail(pixels: np.ndarray) -> bytes:
    """A PNG or JPEG file of at most MAX_BYTES."""
    return small_file(pixels, _MAX_SIDE, MAX_BYTES, 76)


def large_picture(pixels: np.ndarray) -> bytes:
    """One to judge the image by, of at most LARGE_BYTES."""
    return small_file(pixels, LARGE_SIDE, LARGE_BYTES, 84)


def data_uri(content: bytes) -> str:
    """A PNG, JPEG or SVG file as the `src` of an image."""
    kind = {b"\x89": "png", b"\xff": "jpeg", b"<": "svg+xml"}[content[:1]]
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"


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
