"""From an image file of any supported kind to upright 8-bit RGB."""

import contextlib
import os
import re
import stat
import statistics
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps, TiffImagePlugin, UnidentifiedImageError

from toor_tf.errors import ToorError

# Twice the 400 megapixels of the largest cameras.
MAX_PIXELS = 800_000_000
FORMAT_NAMES = "JPEG, PNG, WebP, BMP, GIF or TIFF"

# Pillow's JPEG reader also opens the multi-picture JPEGs (MPO) of phones.
_FORMATS = ("JPEG", "PNG", "WEBP", "BMP", "GIF", "TIFF")
# "BM" alone would also match a manifest that starts with "BMW/1.jpg".
_SIGNATURE = re.compile(
    rb"\xff\xd8\xff|\x89PNG|RIFF....WEBP|BM.{13}\0\0\0|GIF8[79]a|II[*+]\0|MM\0[*+]", re.DOTALL
)
_SIGNATURE_BYTES = 18
_PIXELS_PER_STRIP = 2**22
_HEADERS_SAMPLED = 200

# Pillow's own, lower limit exists only as a global, so it is raised to ours.
if Image.MAX_IMAGE_PIXELS is not None:
    Image.MAX_IMAGE_PIXELS = max(Image.MAX_IMAGE_PIXELS, MAX_PIXELS)
# Its warnings name no file, and are about metadata or about files that get skipped with a reason.
warnings.filterwarnings("ignore", module=r"PIL\.(Image|JpegImagePlugin|TiffImagePlugin)$")


class UnreadableImage(ToorError):
    """A file that gives no pixels."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason


def file_status(path: str | Path) -> os.stat_result:
    """The status of a regular, non-empty file. Opening anything else might block."""
    try:
        status = os.stat(path)  # noqa: PTH116 (pathlib would double the time, once per image)
    except (FileNotFoundError, NotADirectoryError, ValueError) as error:
        raise UnreadableImage("no such file") from error
    except OSError as error:
        raise UnreadableImage(f"cannot be read: {error.strerror}") from error
    if not stat.S_ISREG(status.st_mode):
        raise UnreadableImage("a folder" if stat.S_ISDIR(status.st_mode) else "not a regular file")
    if not status.st_size:
        raise UnreadableImage("empty file")
    return status


def starts_like_image(path: str | Path) -> bool:
    try:
        file_status(path)
        with Path(path).open("rb") as file:
            return _SIGNATURE.match(file.read(_SIGNATURE_BYTES)) is not None
    except (UnreadableImage, OSError):
        return False


@contextlib.contextmanager
def _explaining() -> Iterator[None]:
    """Turns whatever Pillow raises on a bad file, which can be nearly anything, into a reason."""
    try:
        yield
    except UnreadableImage:
        raise
    except (Image.DecompressionBombError, Image.DecompressionBombWarning) as error:
        raise UnreadableImage(f"over the limit of {MAX_PIXELS:,} pixels") from error
    except UnidentifiedImageError as error:
        raise UnreadableImage("damaged or unsupported header") from error
    except MemoryError as error:
        raise UnreadableImage("too large for the memory that is free") from error
    except Exception as error:
        if isinstance(error, OSError) and error.strerror:
            raise UnreadableImage(f"cannot be read: {error.strerror}") from error
        raise UnreadableImage(f"damaged: {error}") from error


@contextlib.contextmanager
def open_image(path: str | Path) -> Iterator[Image.Image]:
    """The image with only its header read."""
    file_status(path)
    with contextlib.ExitStack() as stack:
        with _explaining():
            # Given a name, Pillow may map the file, and then crashes if the file shrinks.
            file = stack.enter_context(Path(path).open("rb"))
            if not _SIGNATURE.match(file.read(_SIGNATURE_BYTES)):
                raise UnreadableImage(f"not a {FORMAT_NAMES} image")
            image = stack.enter_context(Image.open(file, formats=_FORMATS))
        if image.width * image.height > MAX_PIXELS:
            raise UnreadableImage(f"{image.width} x {image.height}, over the limit of {MAX_PIXELS:,} pixels")
        yield image


def rgb_pixels(image: Image.Image) -> np.ndarray:
    """Decodes the first frame of what `open_image` gave."""
    if image.mode in ("I", "F"):
        raise UnreadableImage("signed or 32-bit samples have no fixed white; save it with 8 or 16 bits")
    with _explaining():
        image.load()
        # Damaged EXIF data is no reason to lose sound pixels.
        with contextlib.suppress(Exception):
            ImageOps.exif_transpose(image, in_place=True)
        pixels = np.empty((image.height, image.width, 3), np.uint8)
        # By strips, so that converting a huge image makes no further copies of all of it.
        step = max(1, _PIXELS_PER_STRIP // image.width)
        for top in range(0, image.height, step):
            strip = image.crop((0, top, image.width, min(top + step, image.height)))
            deep = image.mode.startswith("I;16")
            pixels[top : top + step] = _high_bytes(strip, image) if deep else _on_white(strip)
        return pixels


def _on_white(strip: Image.Image) -> np.ndarray:
    if not strip.has_transparency_data:
        return np.asarray(strip.convert("RGB"))
    channels = np.asarray(strip.convert("RGBA")).astype(np.uint16)
    colour, alpha = channels[..., :3], channels[..., 3:]
    return (colour * alpha + 255 * (255 - alpha) + 127) // 255


def _high_bytes(strip: Image.Image, image: Image.Image) -> np.ndarray:
    """Deep grey as [H, W, 1]. Pillow's own conversion clips it to white."""
    samples = np.asarray(strip)
    grey = samples >> 8
    if isinstance(image, TiffImagePlugin.TiffImageFile):
        grey = samples >> (image.tag_v2[TiffImagePlugin.BITSPERSAMPLE][0] - 8)
        if image.tag_v2.get(TiffImagePlugin.PHOTOMETRIC_INTERPRETATION) == 0:  # Zero is white.
            grey = 255 - grey
    if "transparency" in image.info:
        grey[samples == image.info["transparency"]] = 255
    return grey[..., None]


def typical_side(paths: Sequence[str]) -> int | None:
    """The median shorter side in an evenly spaced sample, or None if none of the sample is readable."""
    count = min(len(paths), _HEADERS_SAMPLED)
    sides = []
    for step in range(count):
        with contextlib.suppress(UnreadableImage), open_image(paths[step * len(paths) // count]) as image:
            sides.append(min(image.size))
    return statistics.median_low(sides) if sides else None
