"""Opens each format but TIFF. Pillow decodes them, except where it would lose bits or overlook damage."""

import contextlib
import functools
import logging
import re
import struct
from typing import BinaryIO

import numpy as np
import simplejpeg  # type: ignore[import-untyped]
from PIL import ExifTags, Image, ImageOps

from toor_tf.inputs.files.formats.kinds import heif_library
from toor_tf.inputs.files.formats.picture import Picture, Samples, strips
from toor_tf.inputs.files.formats.unreadable import TRUNCATED, UnreadableImage
from toor_tf.inputs.images.decoding_rules import JPEG_REDUCTIONS, least_jpeg_side

_JPEG_END = b"\xff\xd9"
_PNG_HEADER = struct.Struct(">12x4sIIBB")
_PNG_EXIF = re.compile(rb"eXIf(?=II\*\0|MM\0\*|Exif\0\0)")  # The chunk's name, before its header.
_PNG_WITH_ALPHA = (3, 4, 6)  # Types of colour. The first is a palette, which may have it.

logging.getLogger("imagecodecs").setLevel(logging.ERROR)  # Its warnings are about metadata, and name no file.


def open_with_pillow(file: BinaryIO, kind: str) -> Picture:
    return _picture_of(Image.open(file, formats=[kind]))


def _picture_of(image: Image.Image) -> Picture:
    def read() -> Samples:
        if image.mode.startswith(("I", "F")):  # Converting would clip them.
            raise UnreadableImage("samples of a rare type; save it with 8 or 16 bits")
        image.load()
        # Damaged EXIF data is no reason to lose sound pixels.
        with contextlib.suppress(Exception):
            ImageOps.exif_transpose(image, in_place=True)
        return Samples.of_channels(_array_of(image, "RGBA" if image.has_transparency_data else "RGB"))

    return Picture(
        image.width, image.height, read, may_be_clear=image.has_transparency_data, exif=image.getexif
    )


def _array_of(image: Image.Image, mode: str) -> np.ndarray:
    pixels = np.empty((image.height, image.width, len(mode)), np.uint8)
    for rows in strips(image.width, image.height):
        pixels[rows] = np.asarray(image.crop((0, rows.start, image.width, rows.stop)).convert(mode))
    return pixels


def _exif_of(block: bytes | None) -> Image.Exif:
    exif = Image.Exif()
    exif.load(block or b"")
    return exif


def exif_orientation(block: bytes | None) -> int:
    with contextlib.suppress(Exception):  # As above.
        return int(_exif_of(block).get(ExifTags.Base.Orientation, 1))
    return 1


def open_jpeg(file: BinaryIO, size: int) -> Picture:
    """`size` is the side that the image will be resized to. A large one is reduced as it is decoded."""
    image = Image.open(file, formats=["JPEG"])
    (width, height), mode = image.size, "CMYK" if image.mode == "CMYK" else "RGB"
    by = max((by for by in JPEG_REDUCTIONS if min(width, height) >= by * least_jpeg_side(size)), default=1)

    def read() -> Samples:
        file.seek(0)
        data = file.read()
        # An interrupted copy ends in zeros, which would pass for picture data. One zero can be an escape.
        data = data[: len(data.rstrip(b"\0")) + 1] + _JPEG_END  # Some writers forget the end marker.
        try:  # Unlike Pillow, it reports libjpeg's warnings.
            pixels = simplejpeg.decode_jpeg(
                data, mode, min_height=-(-height // by), min_width=-(-width // by)
            )
        except ValueError as warning:
            if "premature end" in str(warning).lower() or "instead of RST" in str(warning):
                raise UnreadableImage(TRUNCATED) from warning
            image.draft(None, (width // by, height // by))  # Sound files get others, as for stray bytes.
            pixels = 255 - _array_of(image, mode) if mode == "CMYK" else _array_of(image, mode)
        if mode == "CMYK":  # In TensorFlow's arithmetic. Only Adobe's files store their inks inverted.
            light = pixels if "adobe" in image.info else 255 - pixels
            pixels = (light[..., :3] * light[..., 3:].astype(np.uint16) // 255).astype(np.uint8)
        return Samples(pixels, orientation=exif_orientation(image.info.get("exif")))

    return Picture(width, height, read, exif=lambda: _exif_of(image.info.get("exif")))


def open_png(file: BinaryIO) -> Picture:
    """Pillow drops the low byte of 16-bit colour, and refuses a file for a large or damaged profile."""
    first_chunk, width, height, depth, colour_type = _PNG_HEADER.unpack(file.read(_PNG_HEADER.size))
    if first_chunk != b"IHDR":
        raise UnreadableImage("damaged or unsupported header")

    @functools.cache
    def content() -> tuple[bytes, bytes | None]:
        """All of the file, and its EXIF data."""
        file.seek(0)
        data = file.read()
        exif = _PNG_EXIF.search(data)
        return data, exif and data[exif.end() :]

    def read() -> Samples:
        import imagecodecs  # Slow to load.

        data, exif = content()
        return Samples.of_channels(imagecodecs.png_decode(data), exif_orientation(exif))

    clear = colour_type in _PNG_WITH_ALPHA or b"tRNS" in file.read(4096)
    return Picture(
        width,
        height,
        read,
        depth == 16,
        bytes_per_pixel=8 if depth == 16 else 4,
        may_be_clear=clear,
        exif=lambda: _exif_of(content()[1]),
    )


def open_heif(file: BinaryIO) -> Picture:
    library = heif_library()
    assert library, "Only the library tells this format."
    # The class itself, since registering the plugin would change Pillow for the whole process.
    return _picture_of(library.HeifImageFile(file))


def open_ppm(file: BinaryIO) -> Picture:
    image = Image.open(file, formats=["PPM"])
    codec, _, offset, arguments = image.tile[0]
    deep_colour = (
        image.mode == "RGB" and codec != "raw" and isinstance(arguments, tuple) and arguments[-1] > 255
    )
    if not (deep_colour or image.mode in ("I", "F")):
        return _picture_of(image)

    def read() -> Samples:
        if image.mode == "F":
            return Samples.of_channels(np.asarray(image))
        # The stored values, which Pillow would rescale.
        shape = (image.height, image.width, len(image.getbands()))
        file.seek(offset)
        values = file.read().split() if codec == "ppm_plain" else np.frombuffer(file.read(), ">u2")
        return Samples(np.array(values[: np.prod(shape)]).astype(np.uint16).reshape(shape))

    return Picture(image.width, image.height, read, may_be_deep=True, bytes_per_pixel=12)


def open_jpeg_2000(file: BinaryIO) -> Picture:
    image = Image.open(file, formats=["JPEG2000"])
    if image.mode in ("P", "PA", "CMYK"):
        return _picture_of(image)

    def read() -> Samples:
        import imagecodecs  # Pillow keeps only the top 8 bits of colour.

        file.seek(0)
        return Samples.of_channels(imagecodecs.jpeg2k_decode(file.read(), planar=False))

    return Picture(
        image.width,
        image.height,
        read,
        may_be_deep=True,
        bytes_per_pixel=16,
        may_be_clear=image.has_transparency_data,
    )
