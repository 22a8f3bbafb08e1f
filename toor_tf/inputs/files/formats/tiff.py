"""TIFF, with any number of bands of any type, in one page or as a microscope's stack of channels."""

import logging
import math
import struct
from collections.abc import Callable, Sequence
from typing import Any, BinaryIO

import numpy as np
import tifffile
from PIL import Image
from tifffile import EXTRASAMPLE, PHOTOMETRIC

from toor_tf.inputs.files.formats.picture import Picture, Samples, opaque_value
from toor_tf.inputs.files.formats.readers import open_with_pillow
from toor_tf.inputs.files.formats.unreadable import MAX_PIXELS, TRUNCATED, UnreadableImage, check_pixels

_MAX_BYTES = 4 * MAX_PIXELS
_MOST_TRAILING_BANDS = 16
_DESCRIPTION = 270
_ORIENTATION = 274

# Its remarks are about metadata, or about files that get skipped with a reason.
logging.getLogger("tifffile").addHandler(logging.NullHandler())


def open_tiff(file: BinaryIO, bands: Sequence[int]) -> Picture:
    """`bands` count from 0. Without any, the first three are red, green and blue.

    A stack that is cut short is refused even if its first picture is there.
    """
    tiff = tifffile.TiffFile(file)
    if not tiff.pages:
        raise UnreadableImage("damaged or unsupported header")
    page = tiff.pages.first
    check_pixels(page.imagewidth, page.imagelength)
    if _is_cut_stack(tiff):
        raise UnreadableImage(TRUNCATED)
    if page.photometric == PHOTOMETRIC.PALETTE and page.dtype == np.uint16:  # Pillow stops at 8 bits.
        return Picture(page.imagewidth, page.imagelength, lambda: _looked_up(page), bytes_per_pixel=5)
    is_light = page.photometric in (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.RGB)
    is_jpeg_colour = bands and page.photometric == PHOTOMETRIC.YCBCR and page.compression == 7
    if not (is_light or is_jpeg_colour) or page.dtype is None or np.min(page.bitspersample) < 8:
        file.seek(0)
        return open_with_pillow(file, "TIFF")  # Palettes, inks, faxes and the like.
    if page.dtype.kind not in "uif":
        raise UnreadableImage("complex samples; save their magnitude instead")
    (height, width, count), read_bands = _layout(tiff, pages_are_bands=bool(bands))
    if count > 1 and max(bands, default=0) >= count:
        raise UnreadableImage(f"{count} bands, and --bands names band {max(bands) + 1}")
    bytes_per_pixel = count * page.dtype.itemsize
    _check_bytes(max(height * width * bytes_per_pixel, math.prod(page.chunks) * page.dtype.itemsize))

    def read() -> Samples:
        return _samples(read_bands(), page, bands if count > 1 else ())

    def exif() -> Image.Exif:
        file.seek(0)
        (tags := Image.Exif()).load_from_fp(file)
        return tags

    is_tagged_rgba = count == 4 and page.extrasamples[:1] in [(1,), (2,)]
    deep = page.dtype != np.uint8
    shown = 3 if is_tagged_rgba else count
    return Picture(width, height, read, deep, shown, max(bytes_per_pixel, 4), bool(page.extrasamples), exif)


def _looked_up(page: Any) -> Samples:
    """The colours that the palette gives, by their high bytes as for a palette of 8 bits."""
    colours = (page.colormap.T >> 8).astype(np.uint8)
    return Samples(colours[_read_page(page)[..., 0]], orientation=page.tags.valueof(_ORIENTATION, 1))


def _is_cut_stack(tiff: tifffile.TiffFile) -> bool:
    """tifffile forgives a stack by ImageJ or OME that ends early, and reads what is left."""
    first, file = tiff.pages.first, tiff.filehandle
    if _lost_description(tiff):
        return True
    if not (tiff.is_imagej or tiff.is_ome):
        return False
    planes = (tiff.imagej_metadata or {}).get("images", 1)
    if first.is_contiguous and first.dataoffsets[0] + planes * first.nbytes > file.size:
        return True
    last = tiff.pages[len(tiff.pages) - 1]
    file.seek(tiff.pages.next_page_offset or 0)
    has_no_end = file.read(tiff.tiff.offsetsize) != bytes(tiff.tiff.offsetsize)
    return has_no_end or _runs_past_the_end(last)


def _lost_description(tiff: tifffile.TiffFile) -> bool:
    """OME's XML comes last in the file, and tifffile drops a tag whose value is cut off."""
    first, file, form = tiff.pages.first, tiff.filehandle, tiff.tiff
    if _DESCRIPTION in first.tags:
        return False
    file.seek(first.offset)
    (count,) = struct.unpack(form.tagnoformat, file.read(form.tagnosize))
    tags = struct.iter_unpack(form.tagheaderformat, file.read(count * form.tagsize))
    return any(
        code == _DESCRIPTION and struct.unpack(form.offsetformat, place)[0] + length > file.size
        for code, _, length, place in tags
        if length > form.offsetsize
    )


def _runs_past_the_end(page: Any) -> bool:
    ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))
    return bool(max(ends) > page.parent.filehandle.size)


def _check_bytes(count: int) -> None:
    if count > _MAX_BYTES:
        raise UnreadableImage(f"{count:,} bytes of samples, over the limit of {_MAX_BYTES:,}")


def _read_page(page: Any) -> np.ndarray:
    """[H, W, bands]. Of a volume, the first plane."""
    _check_bytes(page.keyframe.nbytes)
    if _runs_past_the_end(page):
        raise UnreadableImage(TRUNCATED)
    planes = page.asarray(squeeze=False, maxworkers=1)[:, 0]
    return planes[0] if len(planes) == 1 else np.moveaxis(planes[..., 0], 0, -1)


def _layout(tiff: tifffile.TiffFile, pages_are_bands: bool) -> tuple[Sequence[int], Callable[[], np.ndarray]]:
    """The shape [H, W, bands] of the first picture, and a function that reads it."""
    page = tiff.pages.first
    one_page = (page.imagelength, page.imagewidth, page.samplesperpixel), lambda: _read_page(page)
    described = tiff.is_imagej or tiff.is_ome or tiff.is_shaped or tiff.is_lsm
    if page.samplesperpixel > 1 or not (described or pages_are_bands) or not tiff.series:
        return one_page
    series = tiff.series[0]
    if described and series.kind == "generic":  # The description does not fit the pages that are there.
        tiff.filehandle.seek(tiff.pages.next_page_offset or 0)
        if any(tiff.filehandle.read(tiff.tiff.offsetsize)):
            raise UnreadableImage(TRUNCATED)
    axes, shape = series.axes, series.shape
    if axes == "QYX" and shape[2] <= _MOST_TRAILING_BANDS and shape[2] < min(shape[:2]):
        return shape, series.asarray  # An array [H, W, bands] that was saved without a word on its axes.
    axis = axes.find("C") if "C" in axes else len(axes) - 3 if pages_are_bands else -1
    if axis < 0 or not axes.endswith("YX"):
        return one_page
    stacked = (page.imagelength, page.imagewidth, shape[axis])
    if len(series) < math.prod(shape[:-2]):  # ImageJ may describe many planes with a single page.
        _check_bytes(series.nbytes)
        first = tuple(slice(None) if number == axis else 0 for number in range(len(axes) - 2))
        return stacked, lambda: np.moveaxis(series.asarray()[first], 0, -1)
    pages = [series[number * math.prod(shape[axis + 1 : -2])] for number in range(shape[axis])]
    if any(each is None or each.parent is not tiff for each in pages):  # The others lie in other files.
        return one_page
    return stacked, lambda: np.dstack([_read_page(each) for each in pages])


def _is_transparency(band: np.ndarray) -> bool:
    """Writers tag any fourth band as alpha. A real one is opaque in much of what it shows, or is even."""
    return bool(4 * np.sum(band == opaque_value(band)) >= np.count_nonzero(band) or band.min() == band.max())


def _samples(values: np.ndarray, page: tifffile.TiffPage, bands: Sequence[int]) -> Samples:
    alpha = None
    count = values.shape[2]
    if not bands and page.extrasamples and count - len(page.extrasamples) in (1, 3):
        main = count - len(page.extrasamples)
        extra, kind = values[..., main : main + 1], page.extrasamples[0]
        if kind == EXTRASAMPLE.ASSOCALPHA:
            shown = np.minimum(values[..., :main], extra) if values.dtype.kind != "f" else values[..., :main]
            straight = shown / np.maximum(extra / np.float32(opaque_value(extra)), np.float32(1e-6))
            values, alpha = straight.astype(values.dtype), extra
        elif kind == EXTRASAMPLE.UNASSALPHA and (count == 2 or _is_transparency(extra)):
            values, alpha = values[..., :main], extra
    colour = values[..., list(bands)] if bands else values[..., :3]
    if colour.shape[2] == 2:
        colour = np.dstack([colour, np.zeros_like(colour[..., 0])])
    if page.nodata and colour.dtype != np.uint8:
        colour = np.where(colour == page.nodata, 0, colour)
    orientation = page.tags.valueof(_ORIENTATION, 1)
    return Samples(colour, alpha, orientation, zero_is_white=page.photometric == PHOTOMETRIC.MINISWHITE)
