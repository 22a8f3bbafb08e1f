"""Images encoded within a fixed number of bytes, which is what bounds the size of the page."""

import base64
import io

import numpy as np
from PIL import Image

MAX_BYTES = 5000
_MAX_SIDE = 112
# An image this small is shown enlarged, where JPEG's artefacts would pass for its content.
_MAX_LOSSLESS_SIDE = 64


def _encoded(image: Image.Image, kind: str, **options: int) -> bytes:
    buffer = io.BytesIO()
    image.save(buffer, kind, **options)
    return buffer.getvalue()


def thumbnail(pixels: np.ndarray) -> bytes:
    """A PNG or JPEG file of at most MAX_BYTES."""
    image = Image.fromarray(pixels)
    if image.width <= _MAX_LOSSLESS_SIDE and len(lossless := _encoded(image, "PNG")) <= MAX_BYTES:
        return lossless
    side = min(image.width, _MAX_SIDE)
    while True:
        lossy = _encoded(image.resize((side, side), Image.Resampling.LANCZOS), "JPEG", quality=80)
        if len(lossy) <= MAX_BYTES:
            return lossy
        side = side * 7 // 8


def data_uri(content: bytes) -> str:
    """A PNG, JPEG or SVG file as the `src` of an image."""
    kind = {b"\x89": "png", b"\xff": "jpeg", b"<": "svg+xml"}[content[:1]]
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"
