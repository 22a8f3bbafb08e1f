"""Images encoded within a fixed number of bytes, which is what bounds the size of the page."""

import base64

import numpy as np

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
