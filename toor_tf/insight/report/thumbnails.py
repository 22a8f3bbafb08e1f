"""Images encoded within a fixed number of bytes, which is what bounds the size of the page."""

import base64
import io

import numpy as np
from PIL import Image

MAX_BYTES = 4500
_MAX_SIDE = 112
LARGE_BYTES, LARGE_SIDE = 20_000, 320
# An image this small is shown enlarged, where JPEG's artefacts would pass for its content.
_MAX_LOSSLESS_SIDE = 64


def _encoded(image: Image.Image, kind: str, **options: int) -> bytes:
    buffer = io.BytesIO()
    image.save(buffer, kind, **options)
    return buffer.getvalue()


def _file(pixels: np.ndarray, most_side: int, most_bytes: int, quality: int) -> bytes:
    image = Image.fromarray(pixels)
    if image.width <= _MAX_LOSSLESS_SIDE and len(lossless := _encoded(image, "PNG")) <= most_bytes:
        return lossless
    side = min(image.width, most_side)
    while True:
        lossy = _encoded(image.resize((side, side), Image.Resampling.BICUBIC), "JPEG", quality=quality)
        if len(lossy) <= most_bytes:
            return lossy
        side = side * 7 // 8


def thumbnail(pixels: np.ndarray) -> bytes:
    """A PNG or JPEG file of at most MAX_BYTES."""
    return _file(pixels, _MAX_SIDE, MAX_BYTES, 76)


def large_picture(pixels: np.ndarray) -> bytes:
    """One to judge the image by, of at most LARGE_BYTES."""
    return _file(pixels, LARGE_SIDE, LARGE_BYTES, 84)


def data_uri(content: bytes) -> str:
    """A PNG, JPEG or SVG file as the `src` of an image."""
    kind = {b"\x89": "png", b"\xff": "jpeg", b"<": "svg+xml"}[content[:1]]
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"
