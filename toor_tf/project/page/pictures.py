"""Images as files that any browser shows, in their own proportions."""

import contextlib
import io

import numpy as np
from PIL import Image

from toor_tf.errors import ToorError
from toor_tf.inputs.files.decoding import memory_turn, open_picture, predicting_pixels
from toor_tf.inputs.files.formats.unreadable import UnreadableImage
from toor_tf.inputs.images.decoding_rules import DecodingRules
from toor_tf.inputs.images.image_set import ImageSet, content_key

SIDES = {"tile": 256, "large": 1280, "full": 8192}  # The longest side, in pixels.
_LOSSLESS_PIXELS = 256**2  # An image this small is shown enlarged, where JPEG's artefacts would mislead.
_QUICK_PIXELS = 30_000_000  # A larger file takes too long to decode for a tile.


def _is_unchanged(images: ImageSet, row: int) -> bool:
    """Whether the image's file still holds the photo that an answer to it would go to."""
    try:
        return bool(images.paths) and content_key(images.locations[row]) == int(images.contents()[row])
    except OSError:
        return False


def _pixels(images: ImageSet, row: int, side: int, rules: DecodingRules) -> np.ndarray:
    """From the image's file, or else its square preview."""
    if is_unchanged := _is_unchanged(images, row):
        # Only JPEG takes up the size, which is that of a square that the shorter side must still fill well.
        with (
            contextlib.suppress(UnreadableImage),
            open_picture(images.locations[row], rules, side // 2) as picture,
        ):
            if side > SIDES["tile"] or picture.width * picture.height <= _QUICK_PIXELS:
                with memory_turn(picture):
                    return predicting_pixels(picture, rules).pixels
    preview = next(images.subset(np.array([row])).previews())
    if images.paths and not is_unchanged and not np.ptp(preview):  # A blank stands in for a lost preview.
        raise ToorError(f"{images.locations[row]} has changed or gone. Start the command again.")
    return preview


def picture_file(images: ImageSet, row: int, size: str, rules: DecodingRules) -> tuple[bytes, str]:
    """The file's content and its media type. `size` is a key of SIDES."""
    side = SIDES[size]
    image = Image.fromarray(_pixels(images, row, side, rules))
    is_small = image.width * image.height <= _LOSSLESS_PIXELS
    image.thumbnail((side, side))
    buffer = io.BytesIO()
    if is_small:
        image.save(buffer, "PNG", compress_level=1)
    else:
        image.save(buffer, "JPEG", quality=85 if size == "tile" else 93)
    return buffer.getvalue(), "image/png" if is_small else "image/jpeg"
