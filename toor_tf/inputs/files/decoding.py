"""From an image file of any supported kind to upright 8-bit RGB."""

import contextlib
import statistics
import sys
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple, TypeVar

import numpy as np
from PIL import ExifTags, Image

from toor_tf.inputs.files.boxes import cropped
from toor_tf.inputs.files.captures import Capture
from toor_tf.inputs.files.formats import readers
from toor_tf.inputs.files.formats.kinds import FORMAT_NAMES, file_format, read_head, unsupported_format
from toor_tf.inputs.files.formats.picture import Picture, Samples
from toor_tf.inputs.files.formats.unreadable import UnreadableImage, check_pixels, explaining, file_status
from toor_tf.inputs.images.decoding_rules import DEFAULT_RULES, DecodingRules
from toor_tf.inputs.images.white_level import Extent, judge_white_level
from toor_tf.storage.locating import split_box

NEEDS_WHITE_LEVEL = "more than 8 bits a sample, among 8-bit images; give --white_level"

_READERS = {
    "PNG": readers.open_png,
    "HEIF": readers.open_heif,
    "PPM": readers.open_ppm,
    "JPEG2000": readers.open_jpeg_2000,
}
_Item = TypeVar("_Item")
_HEADERS_SAMPLED = 200
# Decoding takes about twice what it decodes, so images larger than this go one at a time.
_HUGE_BYTES = 200_000_000
_HUGE_IMAGE_TURN = threading.RLock()


class Decoded(NamedTuple):
    pixels: np.ndarray  # uint8 [H, W, 3].
    doubt: str | None = None  # What a user should know about how a deep image was scaled.
    capture: Capture = Capture()


def _open(file: BinaryIO, path: str | Path, rules: DecodingRules, size: int) -> Picture:
    if (kind := file_format(file)) is None:
        raise UnreadableImage(unsupported_format(read_head(path), path) or f"not a {FORMAT_NAMES} image")
    if kind == "TIFF":
        from toor_tf.inputs.files.formats.tiff import open_tiff  # Its library is slow to load.

        return open_tiff(file, rules.band_indices)
    if kind == "JPEG":
        return readers.open_jpeg(file, size)
    return _READERS[kind](file) if kind in _READERS else readers.open_with_pillow(file, kind)


@contextlib.contextmanager
def open_picture(path: str | Path, rules: DecodingRules = DEFAULT_RULES, size: int = 0) -> Iterator[Picture]:
    """The image, or its box, with only the header read. Whatever fails within raises UnreadableImage."""
    path, box = split_box(str(path))
    file_status(path)
    # Given a name, a library may map the file, and then crashes if the file shrinks.
    with explaining(), Path(path).open("rb") as file:
        picture = _open(file, path, rules, sys.maxsize if box else size)  # A box needs every pixel.
        check_pixels(picture.width, picture.height)
        yield cropped(picture, box) if box else picture


def upright_size(path: str) -> tuple[int, int]:
    """The width and height once the image is turned upright."""
    with open_picture(path) as picture:
        width, height = picture.width, picture.height
    orientation = 1
    with contextlib.suppress(Exception), Image.open(path) as image:  # Pillow does not open all that we read.
        tags = getattr(image, "tag_v2", {})
        orientation = tags.get(ExifTags.Base.Orientation) or readers.exif_orientation(image.info.get("exif"))
    return (height, width) if orientation in (5, 6, 7, 8) else (width, height)


def memory_turn(picture: Picture) -> contextlib.AbstractContextManager:
    """To hold while the picture's samples are in memory."""
    huge = picture.width * picture.height * picture.bytes_per_pixel > _HUGE_BYTES
    return _HUGE_IMAGE_TURN if huge else contextlib.nullcontext()


def training_pixels(picture: Picture, rules: DecodingRules) -> Decoded:
    """A task has one scale, so a deep image waits until that is settled."""
    samples = picture.read()
    if samples.is_deep and not rules.white_level:
        raise UnreadableImage(NEEDS_WHITE_LEVEL)
    return Decoded(samples.rgb(rules.white_level or 255, rules.background_level))


def predicting_pixels(picture: Picture, rules: DecodingRules) -> Decoded:
    """A model without a scale judges each deep image by itself, whatever else is in the batch."""
    samples = picture.read()
    if not samples.is_deep:
        return Decoded(samples.rgb(255, rules.background_level))
    extent = Extent.of(samples.colour)
    level = rules.white_level or judge_white_level([extent])
    pixels = samples.rgb(level, rules.background_level)
    if misfit := extent.misfit(level):
        return Decoded(pixels, f"are {misfit} with {level:g} as white")
    guess = f"were read with {level:g} as white, judged from each alone, as the model has no scale for them"
    return Decoded(pixels, None if rules.white_level else guess)


def deep_extent(picture: Picture) -> Extent | None:
    """None for an 8-bit image, which mostly shows without decoding it."""
    with memory_turn(picture):
        samples: Samples | None = picture.read() if picture.may_be_deep else None
        return Extent.of(samples.colour) if samples and samples.is_deep else None


def evenly_spaced(items: Sequence[_Item], most: int = _HEADERS_SAMPLED) -> list[_Item]:
    count = min(len(items), most)
    return [items[step * len(items) // count] for step in range(count)]


def typical_side(paths: Sequence[str], rules: DecodingRules = DEFAULT_RULES) -> int | None:
    """The median longer side of an evenly spaced sample, or None if none of it is readable."""
    sides = []
    for path in evenly_spaced(paths):
        with contextlib.suppress(UnreadableImage), open_picture(path, rules) as picture:
            sides.append(max(picture.width, picture.height))
    return statistics.median_low(sides) if sides else None
