"""Reads, with TensorFlow's operations alone, what its decoders leave out of a JPEG or PNG file."""

import numpy as np
import tensorflow as tf

_SIGNS = np.frombuffer(b"ExifeXIftRNSIEND", ">u4").tolist()
_ORIENTATION = 0x0112
_PADDING = 16


def file_bytes(encoded: tf.Tensor) -> tf.Tensor:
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


def find_metadata(data: tf.Tensor, is_jpeg: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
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


def exif_orientation(block: tf.Tensor) -> tf.Tensor:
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


def upright(pixels: tf.Tensor, orientation: tf.Tensor) -> tf.Tensor:
    """Of [H, W, 3]."""
    turned = tf.transpose(pixels, tf.where(orientation > 4, [1, 0, 2], [0, 1, 2]))
    flips = [[False, False], [False, True], [True, True], [True, False]]
    axes = tf.reshape(tf.where(tf.gather(flips, (orientation - 1) % 4)), [-1])
    return tf.reverse(turned, axes)
