"""Images for a person to look at, in their own proportions, and as files that any browser shows."""

import contextlib
import io
from collections.abc import Sequence

import numpy as np
from PIL import Image

from toor_tf.errors import ToorError
from toor_tf.inputs.files.decoding import memory_turn, open_picture, predicting_pixels
from toor_tf.inputs.files.formats.unreadable import UnreadableImage
from toor_tf.inputs.images.close_up import brightened, window
from toor_tf.inputs.images.decoding_rules import DecodingRules
from toor_tf.inputs.images.image_set import ImageSet, content_key

SIDES = {"tile": 256, "frame": 256, "subject": 640, "large": 1280, "full": 8192}  # The longest, in pixels.
_CLOSE_UPS = ("tile", "subject")  # These show only the subject, where it has a box.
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


def shown_pixels(
    images: ImageSet, row: int, size: str, rules: DecodingRules, box: Sequence[float] | None
) -> np.ndarray:
    """For a key of SIDES. A dark scene, which has a `box`, is brightened unless it is shown in full."""
    side = SIDES[size]
    if box is None or size == "full":
        return _pixels(images, row, side, rules)
    if size not in _CLOSE_UPS:
        return brightened(_pixels(images, row, side, rules))
    rows, _ = window(box, side, side)
    pixels = _pixels(images, row, side * side // (rows.stop - rows.start), rules)
    return brightened(pixels[window(box, pixels.shape[1], pixels.shape[0])])


def picture_file(pixels: np.ndarray, side: int) -> tuple[bytes, str]:
    """The file's content and its media type."""
    image = Image.fromarray(pixels)
    is_small = image.width * image.height <= _LOSSLESS_PIXELS
    image.thumbnail((side, side))
    buffer = io.BytesIO()
    if is_small:
        image.save(buffer, "PNG", compress_level=1)
    else:
        image.save(buffer, "JPEG", quality=85 if side == SIDES["tile"] else 93)
    return buffer.getvalue(), "image/png" if is_small else "image/jpeg"
