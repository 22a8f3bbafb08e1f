import os
import struct
import zlib

import numpy as np
import pytest
from PIL import Image

from toor_tf.inputs.files.decoding import open_picture, training_pixels, typical_side
from toor_tf.inputs.files.formats import picture
from toor_tf.inputs.files.formats.kinds import starts_like_image
from toor_tf.inputs.files.formats.unreadable import UnreadableImage
from toor_tf.inputs.images.decoding_rules import DecodingRules

RGB = np.random.default_rng(0).integers(0, 256, (12, 20, 3), np.uint8)
GREY = RGB[..., 0]


def decode_image(path):
    rules = DecodingRules(white_level=65535)
    with open_picture(path, rules) as opened:
        return training_pixels(opened, rules).pixels


@pytest.fixture
def saved(tmp_path, monkeypatch):
    monkeypatch.setattr(picture, "_PIXELS_PER_STRIP", 100)

    def save(image, kind, **options):
        image.save(tmp_path / "misnamed.txt", kind, **options)
        return tmp_path / "misnamed.txt"

    return save


@pytest.mark.parametrize(
    ("mode", "kind"), [("RGB", "PNG"), ("RGB", "BMP"), ("RGBA", "WEBP"), ("RGB", "TIFF"), ("CMYK", "TIFF")]
)
def test_lossless_forms_equal_their_rgb_twin(saved, mode, kind):
    pixels = decode_image(saved(Image.fromarray(RGB).convert(mode), kind, lossless=True))
    np.testing.assert_array_equal(pixels, RGB, strict=True)


@pytest.mark.parametrize(("mode", "kind"), [("RGB", "JPEG"), ("CMYK", "JPEG"), ("RGB", "MPO")])
def test_jpegs(saved, mode, kind):
    image = Image.new("RGB", (16, 16), (200, 90, 30)).convert(mode)
    more = {"save_all": True, "append_images": [Image.new("RGB", (8, 8))]} if kind == "MPO" else {}
    assert np.abs(decode_image(saved(image, kind, **more)) - np.array([200, 90, 30])).max() <= 2


@pytest.mark.parametrize("kind", ["PNG", "TIFF", "GIF"])
def test_grey_and_its_16_bit_twin(saved, kind):
    expected = np.dstack([GREY] * 3)
    np.testing.assert_array_equal(decode_image(saved(Image.fromarray(GREY), kind)), expected)
    if kind != "GIF":
        deep = Image.fromarray(GREY.astype(np.uint16) * 257)
        np.testing.assert_array_equal(decode_image(saved(deep, kind)), expected)


def test_alpha_is_composited_on_white(saved):
    colour, alpha = np.mgrid[:256, :256]
    image = Image.fromarray(np.dstack([colour] * 3 + [alpha]).astype(np.uint8))
    expected = np.round((colour * alpha + 255 * (255 - alpha)) / 255)
    np.testing.assert_array_equal(decode_image(saved(image, "PNG"))[..., 1], expected)


@pytest.mark.parametrize(("mode", "kind"), [("P", "GIF"), ("P", "PNG"), ("L", "PNG"), ("I;16", "PNG")])
def test_a_transparent_colour_is_white(saved, mode, kind):
    assert (decode_image(saved(Image.new(mode, (3, 3)), kind, transparency=0)) == 255).all()


@pytest.mark.parametrize("kind", ["PNG", "TIFF", "WEBP"])
def test_exif_rotation(saved, kind):
    exif = Image.Exif()
    exif[0x0112] = 6
    path = saved(Image.fromarray(np.rot90(RGB)), kind, exif=exif, lossless=True)
    np.testing.assert_array_equal(decode_image(path), RGB)


def test_damaged_exif_is_ignored(saved):
    path = saved(Image.fromarray(RGB), "PNG", exif=b"Exif\0\0nonsense")
    np.testing.assert_array_equal(decode_image(path), RGB)


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "WEBP", "BMP", "GIF", "TIFF"])
def test_truncated_files_are_broken(saved, kind):
    path = saved(Image.fromarray(RGB), kind)
    path.write_bytes(path.read_bytes()[:-60])
    with pytest.raises(UnreadableImage, match="damaged"):
        decode_image(path)


def test_reasons(tmp_path):
    (tmp_path / "empty").touch()
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "text").write_text("P1 is no picture")
    (tmp_path / "scan").write_bytes(bytes(128) + b"DICM")
    (tmp_path / "clip.MOV").write_bytes(b"\0\0\0\x14ftypqt  ")
    reasons = {"empty": "empty", "pipe": "regular", "gone": "no such", "text": "not a JPEG"}
    reasons |= {"scan": "DICOM.*convert it", "clip.MOV": "a video.*ffmpeg"}
    for name, reason in reasons.items():
        with pytest.raises(UnreadableImage, match=reason):
            decode_image(tmp_path / name)


def claim_side(path, side):
    data = path.read_bytes()
    header = b"IHDR" + struct.pack(">II", side, side) + data[24:29]
    path.write_bytes(data[:12] + header + struct.pack(">I", zlib.crc32(header)) + data[33:])
    return path


@pytest.mark.filterwarnings("ignore::PIL.Image.DecompressionBombWarning")
def test_the_pixel_limit_is_ours_and_is_read_from_the_header(put):
    with open_picture(claim_side(put("camera.png"), 20_500)) as image:
        assert image.width == 20_500
    for side in (30_000, 1_000_000):
        with pytest.raises(UnreadableImage, match="limit of 800,000,000 pixels"):
            decode_image(claim_side(put("huge.png"), side))


def test_typical_side(put):
    paths = [str(put(f"{side}.png", size=(50, side))) for side in (8, 20, 90)]
    assert typical_side([*paths, "gone"]) == 50
    assert typical_side([paths[0]] * 300 + [paths[2]] * 700) == 90
    assert typical_side(["gone"]) is None
    assert typical_side([]) is None


@pytest.mark.parametrize("start", ["BMW/1.jpg", "P1010001.JPG", "P1 a.jpg", "GIF.png"])
def test_a_table_is_not_taken_for_an_image(tmp_path, put, start):
    (tmp_path / "table").write_text(f"{start},cat\n" * 20)
    assert starts_like_image(put("photo")) and not starts_like_image(tmp_path / "table")
