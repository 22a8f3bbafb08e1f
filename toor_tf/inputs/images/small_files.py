"""Square images as PNG or JPEG files of a bounded size."""

import io

import numpy as np
from PIL import Image

# An image this small is shown enlarged, where JPEG's artefacts would pass for its content.
_MAX_LOSSLESS_SIDE = 64


def _encoded(image: Image.Image, kind: str, **options: int) -> bytes:
    buffer = io.BytesIO()
    image.save(buffer, kind, **options)
    return buffer.getvalue()


def small_file(pixels: np.ndarray, most_side: int, most_bytes: int, quality: int) -> bytes:
    image = Image.fromarray(pixels)
    if image.width <= _MAX_LOSSLESS_SIDE and len(lossless := _encoded(image, "PNG")) <= most_bytes:
        return lossless
    side = min(image.width, most_side)
    while True:
        smaller = image.resize((side, side), Image.Resampling.BICUBIC)
        lossy = _encoded(smaller, "JPEG", quality=quality, optimize=True)
        if len(lossy) <= most_bytes:
            return lossy
        side = side * 7 // 8
