"""Deep, multi-band and newer formats."""

import struct

import imagecodecs
import numpy as np
import pillow_heif
import pytest
import tifffile
from PIL import Image, PngImagePlugin

from toor_tf.errors import ToorError
from toor_tf.inputs.files.formats import unreadable
from toor_tf.inputs.files.streaming import Skipped, decode_for_predicting, decode_for_training
from toor_tf.inputs.images.decoding_rules import DecodingRules
from toor_tf.inputs.images.resize import resize_array
from toor_tf.inputs.images.white_level import Extent, judge_white_level

RANDOM = np.random.default_rng(0)
RGB = RANDOM.integers(0, 256, (20, 20, 3), np.uint8)
GREY = RGB[..., :1].repeat(3, 2)
PLANES = np.moveaxis(RGB, 2, 0)
BAND = RANDOM.integers(0, 256, (20, 20, 1), np.uint8)
SMOOTH = np.dstack([*np.mgrid[:20, :20] * 6, np.full((20, 20), 90)]).astype(np.uint8)


def twelve_bits(pixels):
    return np.rint(pixels * (4095 / 255)).astype(np.uint16)


def read(path, white_level=None, bands=None, size=20):
    result = decode_for_training(str(path), size, DecodingRules(white_level=white_level, bands=bands))
    return result.reason if isinstance(result, Skipped) else result.pixels


@pytest.fixture
def file(tmp_path):
    return tmp_path / "image"


TIFFS = {
    "planar 16-bit": (PLANES * np.uint16(257), {"photometric": "rgb", "planarconfig": "separate"}, 65535),
    "12-bit, LZW tiles": (twelve_bits(RGB), {"compression": "lzw", "tile": (16, 16)}, 4095),
    "big-endian": (twelve_bits(RGB), {"byteorder": ">"}, 4095),
    "signed": (RGB.astype(np.int16), {"photometric": "rgb"}, 255),
    "float16": (np.float16(RGB / 255), {"photometric": "rgb"}, 1),
    "float64": (RGB / 255, {"photometric": "rgb"}, 1),
    "three grey bands": (RGB, {"photometric": "minisblack", "planarconfig": "contig"}, None),
    "infrared tagged as alpha": (np.dstack([RGB, BAND]), {"extrasamples": ["unassalpha"]}, None),
    "13 bands": (
        np.dstack([RGB] + [BAND] * 10),
        {"photometric": "minisblack", "planarconfig": "contig"},
        None,
    ),
    "5 bands saved as a bare array": (np.dstack([RGB, BAND, BAND]), {}, None),
    "ImageJ channels": (PLANES, {"imagej": True, "metadata": {"axes": "CYX"}}, None),
    "ImageJ, one page for all": (
        PLANES,
        {"imagej": True, "truncate": True, "metadata": {"axes": "CYX"}},
        None,
    ),
    "OME channels of depths": (
        np.stack([PLANES, ~PLANES], 1),
        {"ome": True, "photometric": "minisblack", "metadata": {"axes": "CZYX"}},
        None,
    ),
    "pages of colour": (np.stack([RGB, ~RGB]), {}, None),
    "turned": (twelve_bits(np.rot90(RGB)), {"extratags": [(274, "H", 1, 6)]}, 4095),
}


@pytest.mark.parametrize("kind", TIFFS)
def test_tiffs_equal_their_8_bit_twin(file, kind):
    values, options, white_level = TIFFS[kind]
    tifffile.imwrite(file, values, **options)
    np.testing.assert_array_equal(read(file, white_level), RGB, strict=True)


@pytest.mark.parametrize("kind", ["planar 16-bit", "12-bit, LZW tiles", "ImageJ channels"])
def test_half_a_tiff_is_damaged(file, kind):
    values, options, white_level = TIFFS[kind]
    tifffile.imwrite(file, values, **options)
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])
    assert read(file, white_level) == "damaged: the file is truncated"


def test_bands_are_chosen_from_samples_or_pages(file):
    tifffile.imwrite(file, np.dstack([BAND, RGB[..., ::-1]]), photometric="rgb")
    np.testing.assert_array_equal(read(file, bands=("4", "3", "2")), RGB)
    np.testing.assert_array_equal(read(file, bands=("4",)), GREY)
    assert read(file, bands=("5",)) == "4 bands, and --bands names band 5"
    tifffile.imwrite(file, PLANES, photometric="minisblack", metadata=None)
    np.testing.assert_array_equal(read(file), GREY)
    np.testing.assert_array_equal(read(file, bands=("1", "2", "3")), RGB)
    with pytest.raises(ToorError, match="counted from 1"):
        DecodingRules(bands=("0", "1", "2"))


@pytest.mark.parametrize("kind", ["unassalpha", "assocalpha"])
def test_real_transparency_in_a_tiff_is_white(file, kind):
    shown = BAND > 100
    tifffile.imwrite(file, np.dstack([RGB * shown, shown * np.uint8(255)]), extrasamples=[kind])
    np.testing.assert_array_equal(read(file), np.where(shown, RGB, 255))


def test_missing_data_is_black_and_zero_may_be_white(file):
    values = np.tile(np.float32([np.nan, -9999, 0.2, 7]), (4, 1))
    tifffile.imwrite(file, values, photometric="minisblack", extratags=[(42113, "s", 0, "7")])
    assert read(file, 1, size=4)[0, :, 0].tolist() == [0, 0, 51, 0]
    tifffile.imwrite(file, 4095 - twelve_bits(RGB[..., 0]), photometric="miniswhite")
    np.testing.assert_array_equal(read(file, 4095), GREY)


DEEP_FILES = {
    "PNG": imagecodecs.png_encode,
    "JPEG 2000": lambda values: imagecodecs.jpeg2k_encode(values, reversible=True),
    "PPM": lambda values: b"P%d\n# a\n20 20\n4095\n" % (3 + values.ndim) + values.astype(">u2").tobytes(),
    "PPM as text": lambda values: f"P{values.ndim} 20 20 65535\n{' '.join(map(str, values.flat))}\n".encode(),
}


@pytest.mark.parametrize("kind", DEEP_FILES)
def test_other_deep_files_keep_their_low_bytes(file, kind):
    for values, expected in ((RGB, RGB), (RGB[..., 0], GREY)):
        file.write_bytes(DEEP_FILES[kind](twelve_bits(values)))
        np.testing.assert_array_equal(read(file, 4095), expected)


def save(path, pixels, kind, **options):
    pillow_heif.register_heif_opener()  # For its encoder.
    Image.fromarray(pixels).save(path, kind, quality=95, **options)


@pytest.mark.parametrize("kind", ["HEIF", "AVIF", "PPM", "JPEG2000"])
def test_newer_formats_are_read_limited_and_not_trusted(file, kind, monkeypatch):
    save(file, SMOOTH, kind)
    assert np.abs(read(file) - SMOOTH.astype(int)).mean() < 3
    file.write_bytes(file.read_bytes()[:-40])
    assert "damaged" in read(file)
    save(file, SMOOTH, kind)
    monkeypatch.setattr(unreadable, "MAX_PIXELS", 399)
    assert read(file) == "20 x 20, over the limit of 399 pixels"


@pytest.mark.parametrize("kind", ["HEIF", "AVIF", "JPEG"])
def test_phone_photos_are_turned_once(file, kind):
    exif = Image.Exif()
    exif[0x0112] = 6
    save(file, np.rot90(SMOOTH), kind, exif=exif.tobytes())
    assert np.abs(read(file) - SMOOTH.astype(int)).mean() < 3


@pytest.mark.parametrize(("side", "reason"), [(40_000, "800,000,000 pixels"), (20_000, "bytes of samples")])
def test_a_huge_tiff_is_refused_on_its_header(file, side, reason):
    tifffile.imwrite(file, RGB / 255, photometric="rgb", metadata=None)
    with tifffile.TiffFile(file) as tiff:
        places = [tiff.pages.first.tags[name].valueoffset for name in ("ImageWidth", "ImageLength")]
    data = bytearray(file.read_bytes())
    for place in places:
        struct.pack_into("<I", data, place, side)
    file.write_bytes(data)
    assert reason in read(file, 1)


def test_a_png_with_a_big_profile_and_notes_is_sound(file):
    notes = PngImagePlugin.PngInfo()
    notes.add_text("comment", "x" * 2**21, zip=True)
    Image.fromarray(RGB).save(file, "PNG", icc_profile=bytes(2**21), pnginfo=notes)
    np.testing.assert_array_equal(read(file), RGB)


def test_a_large_jpeg_is_reduced_as_it_is_decoded(file, monkeypatch):
    Image.fromarray(RGB).resize((2104, 2056), Image.Resampling.BILINEAR).save(file, "JPEG")
    reduced, full = read(file), resize_array(np.asarray(Image.open(file)), 20)
    assert np.abs(reduced - full.astype(int)).mean() < 1
    monkeypatch.setattr("toor_tf.inputs.files.streaming.resize_array", lambda pixels, size: pixels)
    assert read(file).shape == (257, 263, 3)
    assert read(file, size=300).shape == (514, 526, 3)


@pytest.mark.parametrize("options", [{}, {"progressive": True}, {"restart_marker_rows": 1}], ids=str)
@pytest.mark.parametrize("mode", ["RGB", "L", "CMYK"])
def test_a_jpeg_is_read_if_all_of_its_picture_is_there(file, mode, options):
    Image.fromarray(RGB).resize((200, 160)).convert(mode).save(file, "JPEG", quality=90, **options)
    data, whole = file.read_bytes(), read(file)
    for sound in (
        data[:-2],
        data + bytes(999),
        data + b"a video",
        data[:-2] + b"stray bytes" * 3 + data[-2:],
    ):
        file.write_bytes(sound)
        np.testing.assert_array_equal(read(file), whole)
    for kept in (len(data) // 5, len(data) - 40):
        for ending in (b"", data[-2:], bytes(len(data) - kept)):
            file.write_bytes(data[:kept] + ending)
            assert "damaged" in read(file)


@pytest.mark.parametrize("by", [1, 2, 4])
@pytest.mark.parametrize("subsampling", [0, 1, 2])
def test_a_jpeg_has_the_pixels_that_pillow_gives_which_stored_digests_rest_on(file, by, subsampling):
    Image.fromarray(RGB).resize((301 * by + 1, 257 * by + 1)).save(file, "JPEG", subsampling=subsampling)
    with Image.open(file) as image:
        image.draft(None, (image.width // by, image.height // by))
        np.testing.assert_array_equal(read(file), resize_array(np.asarray(image), 20))


@pytest.mark.parametrize("kind", [np.uint8, np.uint16])
def test_a_tiffs_palette_gives_its_colours(file, kind):
    numbers = RANDOM.integers(0, np.iinfo(kind).max, (20, 20), kind)
    palette = RANDOM.integers(0, 256, (3, np.iinfo(kind).max + 1), np.uint16)
    tifffile.imwrite(file, numbers, photometric="palette", colormap=palette * 257)
    np.testing.assert_array_equal(read(file), palette.T[numbers])


@pytest.mark.parametrize(
    ("peak", "kind", "level"),
    [
        *(
            (peak, np.uint16, level)
            for peak, level in [(90, 255), (999, 1023), (4095, 4095), (20_000, 65535)]
        ),
        *((peak, np.float32, level) for peak, level in [(0.05, 1 / 16), (0.4, 1), (1.1, 1), (260, 255)]),
        (100_000, np.int32, 2**17 - 1),
    ],
)
def test_the_white_level_is_judged_despite_a_hot_pixel(peak, kind, level):
    values = np.linspace(0, peak, 400).reshape(20, 20, 1).astype(kind)
    values[0, 0] = 60_000
    assert judge_white_level([Extent.of(values)]) == level


def test_predicting_speaks_up_when_a_deep_image_is_off_the_models_scale(file):
    file.write_bytes(imagecodecs.png_encode(twelve_bits(RGB)))

    def predict(white_level=None):
        return decode_for_predicting(str(file), 20, DecodingRules(white_level=white_level))

    assert predict(4095).doubt is None
    assert "4095 as white, judged from each alone" in predict().doubt
    np.testing.assert_array_equal(predict().pixels, RGB)
    assert "mostly white" in predict(255).doubt
    assert "nearly black" in predict(65535).doubt
