"""`serve_bytes` and `predict` give a file the same pixels."""

import functools
import io
import struct
import zlib

import numpy as np
import pytest
import tensorflow as tf
from PIL import Image

from toor_tf.inputs.files.streaming import decode_for_predicting
from toor_tf.inputs.images.decoding_rules import DecodingRules
from toor_tf.serving.image_bytes import decode_and_resize

SIZE = 12
RULES = [DecodingRules(), DecodingRules(white_level=4095)]
# By PNG's colour type: grey, RGB, palette, grey with alpha, RGBA.
CHANNELS = {0: 1, 2: 3, 3: 1, 4: 2, 6: 4}
DEPTHS = {0: (1, 2, 4, 8, 16), 2: (8, 16), 3: (1, 2, 4, 8), 4: (8, 16), 6: (8, 16)}
# The first row and column of each pass of an interlaced PNG, and the steps between them.
PASSES = [(0, 0, 8, 8), (0, 4, 8, 8), (4, 0, 8, 4), (0, 2, 4, 4), (2, 0, 4, 2), (0, 1, 2, 2), (1, 0, 2, 1)]


@functools.cache
def served(rules):
    return tf.function(
        lambda encoded: decode_and_resize(encoded, SIZE, rules),
        [tf.TensorSpec([], tf.string)],
        autograph=False,
    )


@pytest.fixture
def check(tmp_path):
    def both_agree(data, rules):
        (tmp_path / "image").write_bytes(data)
        pixels = decode_for_predicting(str(tmp_path / "image"), SIZE, rules).pixels
        np.testing.assert_array_equal(served(rules)(data), pixels)

    return both_agree


def exif_block(random, orientation):
    order = random.choice(["<", ">"])
    entries = [(0x0100, 4, "I", 6), (0x0112, *[(3, "H2x"), (4, "I")][random.integers(2)], orientation)]
    fields = b"".join(
        struct.pack(f"{order}HHI{form}", tag, kind, 1, value) for tag, kind, form, value in entries
    )
    return (b"II" if order == "<" else b"MM") + struct.pack(f"{order}HI2xH", 42, 10, 2) + fields + bytes(4)


def chunk(kind, content):
    return struct.pack(">I", len(content)) + kind + content + struct.pack(">I", zlib.crc32(kind + content))


def png(values, colour_type, depth, interlaced=False, before=b"", after=b""):
    def packed(row):
        bits = np.unpackbits(row.astype(">u2").ravel().view(np.uint8)).reshape(-1, 16)
        return b"\0" + np.packbits(bits[:, -depth:]).tobytes()

    parts = (
        [values[top::down, left::across] for top, left, down, across in PASSES] if interlaced else [values]
    )
    data = zlib.compress(b"".join(packed(row) for part in parts if part.size for row in part))
    header = struct.pack(">IIBBBBB", values.shape[1], values.shape[0], depth, colour_type, 0, 0, interlaced)
    chunks = chunk(b"IHDR", header) + before + chunk(b"IDAT", data[:9]) + chunk(b"IDAT", data[9:])
    return b"\x89PNG\r\n\x1a\n" + chunks + after + chunk(b"IEND", b"")


@pytest.mark.parametrize("rules", RULES, ids=str)
@pytest.mark.parametrize(
    ("colour_type", "depth"), [(kind, depth) for kind in DEPTHS for depth in DEPTHS[kind]]
)
def test_png(check, rules, colour_type, depth):
    random = np.random.default_rng([colour_type, depth])
    for _ in range(12):
        values = random.integers(0, 2**depth, (*random.integers(3, 30, 2), CHANNELS[colour_type]))
        if depth == 16 and rules.white_level:
            values[..., : 3 if colour_type in (2, 6) else 1] //= 15  # A few pass white.
        before = chunk(b"gAMA", struct.pack(">I", 100_000))
        if colour_type == 3:
            before += chunk(b"PLTE", random.bytes(3 * 2**depth))
            before += chunk(b"tRNS", random.bytes(random.integers(2**depth) + 1)) * random.integers(2)
        elif colour_type in (0, 2):
            before += chunk(b"tRNS", values[0, 0].astype(">u2").tobytes()) * random.integers(2)
        exif = chunk(b"eXIf", exif_block(random, random.integers(10)))
        early, late = [(b"", b""), (exif, b""), (b"", exif)][random.integers(3)]
        check(png(values, colour_type, depth, random.integers(2), before + early, late), rules)


def jpeg(image, segments=b"", **options):
    image.save(file := io.BytesIO(), "JPEG", **options)
    return b"\xff\xd8" + segments + file.getvalue()[2:]


def segment(marker, content):
    return b"\xff" + marker + struct.pack(">H", len(content) + 2) + content


@pytest.mark.parametrize("mode", ["L", "RGB", "CMYK"])
def test_jpeg(check, mode):
    random = np.random.default_rng(len(mode))
    for side in [*random.integers(1, 60, 16), 511, 512, 1030, 2050]:
        noise = random.integers(0, 256, (24, 24, len(mode)), np.uint8)
        size = random.permutation([side, side + random.integers(20)]).tolist()
        image = Image.frombytes(mode, (24, 24), noise.tobytes()).resize(size, Image.Resampling.NEAREST)
        decoy = segment(b"\xfe", segment(b"\xe1", b"Exif\0\0" + exif_block(random, 3))) + b"\xff"
        exif = segment(b"\xe1", b"Exif\0\0" + exif_block(random, random.integers(10)))
        options = {"progressive": bool(random.integers(2)), "subsampling": int(random.integers(3))}
        data = jpeg(image, decoy * random.integers(2) + exif * (random.random() < 0.8), **options)
        if mode == "CMYK" and random.integers(2):
            data = data.replace(b"Adobe", b"Other")
        check(data, RULES[0])


@pytest.mark.parametrize("orientation", range(1, 9))
def test_each_orientation_is_turned_as_pillow_turns_it(check, orientation):
    random = np.random.default_rng(0)
    exif = chunk(b"eXIf", exif_block(random, orientation))
    data = png(random.integers(0, 256, (9, 14, 3)), 2, 8, before=exif)
    check(data, RULES[0])


@pytest.mark.filterwarnings("ignore:Corrupt EXIF")
def test_damaged_exif_does_not_lose_the_image(check):
    random = np.random.default_rng(0)
    image, block = Image.fromarray(random.integers(0, 256, (9, 14), np.uint8)), exif_block(random, 6)
    for damaged in [b"", b"nonsense", b"XX" + block[2:], *(block[:end] for end in range(len(block)))]:
        check(jpeg(image, segment(b"\xe1", b"Exif\0\0" + damaged)), RULES[0])


def test_what_cannot_be_answered_is_an_error():
    Image.new("RGB", (4, 4)).save(bmp := io.BytesIO(), "BMP")
    dark = np.full((20, 20, 1), 4000)
    dark[0, 0] = 60_000
    cases = {
        b"": "JPEG and PNG only",
        bmp.getvalue(): "JPEG and PNG only",
        png(dark, 0, 16): "--white_level",
        png(dark, 0, 16)[:50]: "Invalid PNG",
        jpeg(Image.effect_noise((64, 64), 50))[:-200]: "Invalid JPEG",
    }
    for data, message in cases.items():
        with pytest.raises(tf.errors.InvalidArgumentError, match=message):
            served(RULES[0])(data)
