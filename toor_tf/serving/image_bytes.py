"""Decodes a JPEG or PNG file inside the SavedModel, to the very pixels that `predict` gives it."""

import functools

import numpy as np
import tensorflow as tf

from toor_tf.inputs.images.decoding_rules import JPEG_REDUCTIONS, DecodingRules, least_jpeg_side
from toor_tf.inputs.images.resize import resize
from toor_tf.inputs.images.white_level import hot_pixels

_SIGNS = np.frombuffer(b"ExifeXIftRNSIEND", ">u4").tolist()
_ORIENTATION = 0x0112
_PADDING = 16
_PNG_DEPTH = 24  # Where the header has it.
_OTHER_FORMAT = "serve_bytes reads JPEG and PNG only. Decode other formats, and call serving_default."
_NO_SCALE = (
    "This 16-bit PNG uses under a quarter of its range, and the model has no scale for such images. "
    "Scale it to 8 bits, or train with --white_level."
)


def _require(condition: tf.Tensor, message: str) -> tf.Operation:
    return tf.raw_ops.Assert(condition=condition, data=[message])  # tf.Assert would add a branch.


def _jpeg(encoded: tf.Tensor, size: int) -> tf.Tensor:
    decode = functools.partial(tf.io.decode_jpeg, encoded, 3, dct_method="INTEGER_ACCURATE")
    side = tf.reduce_min(tf.io.extract_jpeg_shape(encoded)[:2])
    fitting = side >= [by * least_jpeg_side(size) for by in JPEG_REDUCTIONS]
    branches = [functools.partial(decode, ratio=by) for by in (1, *JPEG_REDUCTIONS)]
    return tf.switch_case(tf.reduce_sum(tf.cast(fitting, tf.int32)), branches)


def _fills_its_range(colour: tf.Tensor) -> tf.Tensor:
    """Whether the image alone would be judged to have 65535 as white, or has only black and white."""
    brightest = tf.reduce_max(colour * tf.cast(colour < 65535, tf.float32), 2)
    bright = tf.reduce_sum(tf.cast(brightest > 16383, tf.int32))
    return (bright > hot_pixels(tf.size(brightest))) | tf.equal(tf.reduce_max(brightest), 0)


def _png(encoded: tf.Tensor, depth: tf.Tensor, keyed: tf.Tensor, rules: DecodingRules) -> tf.Tensor:
    """Samples of up to 8 bits come stretched to 16, as 257 times their byte."""
    colour, alpha = tf.split(tf.cast(tf.io.decode_png(encoded, 4, tf.uint16), tf.float32), [3, 1], 2)
    deep = tf.equal(depth, 16)
    checks = []
    if not rules.white_level:
        checks.append(_require(~deep | _fills_its_range(colour), _NO_SCALE))
    with tf.control_dependencies(checks):
        factor = np.float32(255 / 65535)
        deep_factor = np.float32(255 / (rules.white_level or 65535))
        colour = tf.minimum(tf.round(colour * tf.where(deep, deep_factor, factor)), 255)
        alpha = tf.round(alpha * factor)
    # Where a file has no transparency, TensorFlow fills in the top value of its depth, which may be 1.
    alpha = tf.where((depth < 8) & ~keyed, 255.0, alpha)
    return tf.cast(tf.round((colour * alpha + rules.background_level * (255 - alpha)) / 255), tf.uint8)


def decode_and_resize(encoded: tf.Tensor, size: int, rules: DecodingRules) -> tf.Tensor:
    """uint8 [size, size, 3]."""
    is_jpeg = tf.io.is_jpeg(encoded)
    is_png = tf.equal(tf.strings.substr(encoded, 0, 4), b"\x89PNG")
    with tf.control_dependencies([_require(is_jpeg | is_png, _OTHER_FORMAT)]):
        data = _file_bytes(encoded)
    exif, keyed = _find_metadata(data, is_jpeg)
    pixels = tf.cond(
        is_jpeg,
        lambda: _jpeg(encoded, size),
        lambda: _png(encoded, tf.cast(tf.gather(data, _PNG_DEPTH), tf.int32), keyed, rules),
    )
    pixels = tf.ensure_shape(_upright(pixels, _exif_orientation(exif)), [None, None, 3])
    return resize(tf.expand_dims(pixels, 0), size)[0]


# What TensorFlow's decoders leave out of a file, read with its operations alone.


def _file_bytes(encoded: tf.Tensor) -> tf.Tensor:
    """uint8, followed by zeros, so that a header that is cut off can still be read."""
    return tf.io.decode_raw(tf.strings.join([encoded, b"\0" * _PADDING]), tf.uint8)


def _numbers(data: tf.Tensor, start: tf.Tensor, count: int) -> tf.Tensor:
    return tf.cast(tf.slice(data, [start], [count]), tf.int64)


def _fields(values: tf.Tensor, *spans: tuple[int, int]) -> list[tf.Tensor]:
    """The big-endian numbers at each span of (start, length), in a single product."""
    weights = np.zeros((len(spans), values.shape[0]), np.int64)
    for row, (start, length) in zip(weights, spans, strict=True):
        row[start : start + length] = 256 ** np.arange(length)[::-1]
    return tf.unstack(tf.reduce_sum(values * weights, 1))


def _find_metadata(data: tf.Tensor, is_jpeg: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """The first EXIF block, which may be empty, and whether a PNG has a chunk of transparency."""
    exif_sign, exif_chunk, transparency_chunk, last_chunk = _SIGNS
    end = tf.size(data, tf.int64) - _PADDING

    def step(at: tf.Tensor, span: tf.Tensor, keyed: tf.Tensor) -> tuple[tf.Tensor, ...]:
        marker, short, long, name = _fields(_numbers(data, at, 8), (0, 2), (2, 2), (0, 4), (4, 4))
        # Between a JPEG's segments may lie stray bytes and filling ones.
        segment = tf.where((marker > 0xFF00) & (marker < 0xFFFF), short + 2, 1)
        length = tf.where(is_jpeg, segment, long + 12)
        is_exif = tf.where(
            is_jpeg, tf.equal(marker, 0xFFE1) & tf.equal(name, exif_sign), tf.equal(name, exif_chunk)
        )
        is_last = tf.where(is_jpeg, tf.equal(marker, 0xFFDA), tf.equal(name, last_chunk))
        found = tf.stack([at + 4 * tf.cast(~is_jpeg, tf.int64) + 4, at + length])
        span = tf.where(is_exif & tf.reduce_all(tf.equal(span, 0)), found, span)
        return tf.where(is_last, end, at + length), span, keyed | tf.equal(name, transparency_chunk)

    first = tf.where(is_jpeg, tf.constant(2, tf.int64), 8)
    _, span, keyed = tf.while_loop(lambda at, *_: at < end, step, (first, tf.zeros(2, tf.int64), False))
    start, stop = tf.unstack(span)
    return data[start:stop], keyed


def _exif_orientation(block: tf.Tensor) -> tf.Tensor:
    """From 1 to 8, and 1 for a block that is damaged or names none."""
    end = tf.size(block, tf.int64)
    block = tf.pad(tf.cast(block, tf.int64), [[0, _PADDING]])
    base = 6 * tf.cast(tf.equal(tf.gather(block, 0), ord("E")), tf.int64)  # After "Exif\0\0".
    order = tf.gather(block, base)
    little = tf.equal(order, ord("I"))

    def number(at: tf.Tensor, length: int) -> tf.Tensor:
        places = np.arange(length)
        values = tf.gather(block, tf.minimum(tf.expand_dims(base + at, -1) + places, end))
        return tf.reduce_sum(values * tf.where(little, 256**places, 256 ** places[::-1]), -1)

    directory = number(4, 4)
    entries = directory + 2 + 12 * tf.range(number(directory, 2))
    tag, kind, short = tf.unstack(number(tf.stack([entries, entries + 2, entries + 8]), 2))
    values = tf.where(tf.equal(kind, 4), number(entries + 8, 4), short)
    sound = (little | tf.equal(order, ord("M"))) & (entries <= end - base - 12) & (values <= 8)
    return tf.maximum(tf.reduce_max(tf.where(sound & tf.equal(tag, _ORIENTATION), values, 1)), 1)


def _upright(pixels: tf.Tensor, orientation: tf.Tensor) -> tf.Tensor:
    """Of [H, W, 3]."""
    turned = tf.transpose(pixels, tf.where(orientation > 4, [1, 0, 2], [0, 1, 2]))
    flips = [[False, False], [False, True], [True, True], [True, False]]
    axes = tf.reshape(tf.where(tf.gather(flips, (orientation - 1) % 4)), [-1])
    return tf.reverse(turned, axes)
