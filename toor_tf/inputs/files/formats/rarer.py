"""HEIC, the PPM family and JPEG 2000."""

import importlib.util
from typing import BinaryIO

import numpy as np
from PIL import Image

from toor_tf.inputs.files.formats.picture import Picture, Samples
from toor_tf.inputs.files.formats.pillow import picture_of
from toor_tf.inputs.files.formats.unreadable import UnreadableImage
from toor_tf.shell import pip_install


def open_heif(file: BinaryIO) -> Picture:
    # pillow-heif gets the fixes that pi-heif no longer does, but its wheels are under the GPL.
    name = next(filter(importlib.util.find_spec, ("pillow_heif", "pi_heif")), None)
    if name is None:  # pi-heif has no wheel for the newest Pythons, and is not installed there.
        raise UnreadableImage(f"a HEIC image, which needs a package; run {pip_install('heif')}")
    library = importlib.import_module(name)
    # The class itself, since registering the plugin would change Pillow for the whole process.
    return picture_of(library.HeifImageFile(file))


def open_ppm(file: BinaryIO) -> Picture:
    image = Image.open(file, formats=["PPM"])
    codec, _, offset, arguments = image.tile[0]
    deep_colour = (
        image.mode == "RGB" and codec != "raw" and isinstance(arguments, tuple) and arguments[-1] > 255
    )
    if not (deep_colour or image.mode in ("I", "F")):
        return picture_of(image)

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
        return picture_of(image)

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
