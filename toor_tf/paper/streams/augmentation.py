"""The weak augmentation of a batch, and FixMatch's strong one, which is drawn per image on pixels in [0, 1].

On a CPU, each of its rounds deals the images out to the operations, so an operation only touches the images
that drew it. XLA needs fixed shapes, so the `dense` form applies each operation to all images and selects.
Both give the same images. The five geometric operations are composed and resampled once.
"""

import math
from collections.abc import Callable

import tensorflow as tf

# The ranges are FixMatch's.
ROUNDS = 2  # Operations per image.
MAX_ROTATION = math.radians(30)
MAX_SHEAR = 0.3
MAX_TRANSLATION = 0.3  # Of the side.
MAX_CUTOUT = 0.5  # Of the side.
GEOMETRIC_OPERATIONS = 5  # Rotate, shear x and y, translate x and y.

# A stream applies an augmentation to several views, and tracing it takes longer than many steps.
_traced_once = tf.function(autograph=False)


def _positions(count: tf.Tensor | int) -> tf.Tensor:
    """Indices are int64 throughout, since TensorFlow computes on int32 tensors on the host."""
    return tf.range(count, dtype=tf.int64)


def _reflect(positions: tf.Tensor, size: int) -> tf.Tensor:
    return size - 1 - tf.abs(size - 1 - tf.abs(positions))


@_traced_once
def flip_and_shift(images: tf.Tensor, seed: tf.Tensor, shift: int, flip: bool) -> tf.Tensor:
    """Shifts by up to `shift` pixels with reflection, and mirrors half the images if `flip`."""
    count, (height, width) = tf.shape(images)[0], images.shape[1:3]
    draws = tf.random.stateless_uniform([count, 3], seed)
    offsets = tf.cast(draws[:, :2] * (2 * shift + 1), tf.int64) - shift
    rows = _reflect(_positions(height) + offsets[:, :1], height)
    columns = _reflect(_positions(width) + offsets[:, 1:], width)
    if flip:
        columns = tf.where(draws[:, 2:] < 0.5, width - 1 - columns, columns)
    rows = (rows + _positions(count)[:, None] * height) * width
    return tf.gather(tf.reshape(images, [-1, 3]), rows[:, :, None] + columns[:, None, :])


def add_noise(images: tf.Tensor, seed: tf.Tensor, deviation: float) -> tf.Tensor:
    if not deviation:
        return images
    return images + tf.random.stateless_normal(tf.shape(images), seed, stddev=deviation)


def _blend(base: tf.Tensor, images: tf.Tensor, level: tf.Tensor) -> tf.Tensor:
    """Scales the distance from `base` by a factor between 0.2 and 1.8."""
    return tf.clip_by_value(base + (0.2 + 1.6 * level) * (images - base), 0.0, 1.0)


def auto_contrast(images: tf.Tensor, level: tf.Tensor) -> tf.Tensor:
    # One axis at a time: reducing rows first keeps the inner loop long, which is far faster.
    low = tf.reduce_min(tf.reduce_min(images, 1, keepdims=True), 2, keepdims=True)
    high = tf.reduce_max(tf.reduce_max(images, 1, keepdims=True), 2, keepdims=True)
    flat = tf.cast(high <= low, images.dtype)
    return (images - low * (1 - flat)) / (high - low + flat)


def equalize(images: tf.Tensor, level: tf.Tensor) -> tf.Tensor:
    """Maps each channel through its own cumulative histogram; its darkest value becomes black."""
    planes = 3 * tf.shape(images, tf.int64)[0]
    offsets = tf.reshape(_positions(planes) * 256, [-1, 1, 1, 3])
    bins = tf.cast(images * 255 + 0.5, tf.int64) + offsets
    counts = tf.raw_ops.DenseBincount(input=tf.reshape(bins, [-1]), size=planes * 256, weights=tf.zeros([0]))
    below = tf.cumsum(tf.reshape(counts, [-1, 256]), axis=1)
    total = below[:, -1:]
    darkest = tf.reduce_min(tf.where(below > 0, below, total), axis=1, keepdims=True)
    table = tf.where(
        total > darkest, (below - darkest) / tf.maximum(total - darkest, 1), tf.range(256.0) / 255
    )
    return tf.gather(tf.reshape(table, [-1]), bins)


def brightness(images: tf.Tensor, level: tf.Tensor) -> tf.Tensor:
    return _blend(tf.zeros([]), images, level)


def colour(images: tf.Tensor, level: tf.Tensor) -> tf.Tensor:
    return _blend(tf.reduce_mean(images, 3, keepdims=True), images, level)


def contrast(images: tf.Tensor, level: tf.Tensor) -> tf.Tensor:
    return _blend(tf.reduce_mean(images, [1, 2, 3], keepdims=True), images, level)


def sharpness(images: tf.Tensor, level: tf.Tensor) -> tf.Tensor:
    rows = tf.concat([images[:, :1], images, images[:, -1:]], 1)
    rows = (rows[:, :-2] + rows[:, 2:] + 2 * images) / 4
    columns = tf.concat([rows[:, :, :1], rows, rows[:, :, -1:]], 2)
    return _blend((columns[:, :, :-2] + columns[:, :, 2:] + 2 * rows) / 4, images, level)


def posterize(images: tf.Tensor, level: tf.Tensor) -> tf.Tensor:
    """Keeps four to eight bits."""
    step = 2 ** tf.floor(level * 5)
    return tf.floor((images * 255 + 0.5) / step) * (step / 255)


def solarize(images: tf.Tensor, level: tf.Tensor) -> tf.Tensor:
    return tf.where(images > level, 1 - images, images)


COLOUR_OPERATIONS: tuple[Callable[[tf.Tensor, tf.Tensor], tf.Tensor], ...] = (
    auto_contrast,
    equalize,
    brightness,
    colour,
    contrast,
    sharpness,
    posterize,
    solarize,
)


def _recolour(images: tf.Tensor, choices: tf.Tensor, levels: tf.Tensor) -> tf.Tensor:
    """`choices` and `levels` have a row for each round."""
    groups = len(COLOUR_OPERATIONS) + 1  # The last group is left as it is.
    for choice, level in zip(tf.unstack(choices), tf.unstack(levels), strict=True):
        group = tf.cast(tf.minimum(choice, groups - 1), tf.int32)
        rows = tf.dynamic_partition(tf.range(tf.shape(images)[0]), group, groups)
        parts = [tf.gather(images, chosen) for chosen in rows]
        for number, operation in enumerate(COLOUR_OPERATIONS):
            parts[number] = operation(parts[number], tf.gather(level, rows[number])[:, None, None, None])
        images = tf.ensure_shape(tf.dynamic_stitch(rows, parts), images.shape)
    return images


def _recolour_densely(images: tf.Tensor, choices: tf.Tensor, levels: tf.Tensor) -> tf.Tensor:
    def one_round(done: tf.Tensor, images: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        choice, level = (tf.gather(each, done)[:, None, None, None] for each in (choices, levels))
        recoloured = images
        for number, operation in enumerate(COLOUR_OPERATIONS):
            recoloured = tf.where(choice == number, operation(images, level), recoloured)
        return done + 1, tf.ensure_shape(recoloured, images.shape)

    # A loop in the graph, since XLA would fuse unrolled rounds into code that is very slow to compile.
    return tf.while_loop(lambda done, _: done < ROUNDS, one_round, (0, images))[1]


def _affine_maps(images: tf.Tensor, amounts: tf.Tensor) -> list[tf.Tensor]:
    """The six numbers that take each image's output pixels to its input, as in `tf.image`'s transforms.

    They rotate, shear and translate about the centre by `amounts`, [N, 5], each in about [-1, 1].
    """
    height, width = images.shape[1:3]
    turn, shear_x, shear_y, move_x, move_y = tf.unstack(amounts, axis=1)
    cos, sin = tf.cos(turn * MAX_ROTATION), tf.sin(turn * MAX_ROTATION)
    xx, xy = cos + sin * shear_y * MAX_SHEAR, sin + cos * shear_x * MAX_SHEAR
    yx, yy = cos * shear_y * MAX_SHEAR - sin, cos - sin * shear_x * MAX_SHEAR
    centre_x, centre_y = (width - 1) / 2, (height - 1) / 2
    x0 = centre_x - xx * centre_x - xy * centre_y + move_x * MAX_TRANSLATION * width
    y0 = centre_y - yx * centre_x - yy * centre_y + move_y * MAX_TRANSLATION * height
    return [xx, xy, x0, yx, yy, y0]


def _warp(images: tf.Tensor, amounts: tf.Tensor) -> tf.Tensor:
    zero = tf.zeros_like(amounts[:, 0])
    moved = tf.where(tf.reduce_any(amounts != 0, axis=1))
    warped = tf.raw_ops.ImageProjectiveTransformV3(
        images=tf.gather_nd(images, moved),
        transforms=tf.gather_nd(tf.stack([*_affine_maps(images, amounts), zero, zero], 1), moved),
        output_shape=images.shape[1:3],
        fill_value=0.0,
        interpolation="BILINEAR",
        fill_mode="NEAREST",
    )
    return tf.tensor_scatter_nd_update(images, moved, warped)


def _warp_densely(images: tf.Tensor, amounts: tf.Tensor) -> tf.Tensor:
    """XLA has no kernel for the projective transform, so this blends the four nearest pixels itself."""
    count, height, width = images.shape[:3]
    xx, xy, x0, yx, yy, y0 = (part[:, None, None] for part in _affine_maps(images, amounts))
    x, y = tf.range(float(width)), tf.range(float(height))[:, None]
    columns = tf.clip_by_value(xx * x + xy * y + x0, 0, width - 1)
    rows = tf.clip_by_value(yx * x + yy * y + y0, 0, height - 1)
    pixels, first_row = tf.reshape(images, [-1, 3]), _positions(count)[:, None, None] * height

    def between(position: tf.Tensor, at: Callable[[tf.Tensor], tf.Tensor]) -> tf.Tensor:
        low, high = (at(tf.cast(rounded(position), tf.int64)) for rounded in (tf.floor, tf.math.ceil))
        return low + (position - tf.floor(position))[..., None] * (high - low)

    def along(row: tf.Tensor) -> tf.Tensor:
        return between(columns, lambda column: tf.gather(pixels, (first_row + row) * width + column))

    return between(rows, along)


def _cutout(images: tf.Tensor, draws: tf.Tensor) -> tf.Tensor:
    """Paints a grey square; `draws`, [N, 3] in [0, 1), gives its size and centre."""
    height, width = images.shape[1:3]
    reach = draws[:, :1] * MAX_CUTOUT / 2
    rows = tf.abs((tf.range(float(height)) + 0.5) / height - draws[:, 1:2]) < reach
    columns = tf.abs((tf.range(3.0 * width) // 3 + 0.5) / width - draws[:, 2:]) < reach
    inside = tf.reshape(rows[:, :, None] & columns[:, None, :], tf.shape(images))
    return tf.where(inside, 0.5, images)


@_traced_once
def strong_augment(images: tf.Tensor, seed: tf.Tensor, dense: bool = False) -> tf.Tensor:
    """Two of FixMatch's fourteen operations for each image, then a cut-out."""
    recolour, warp = (_recolour_densely, _warp_densely) if dense else (_recolour, _warp)
    draws = tf.random.stateless_uniform([tf.shape(images)[0], 2 * ROUNDS + 3], seed)
    operations = len(COLOUR_OPERATIONS) + GEOMETRIC_OPERATIONS + 1  # One is the identity.
    choices = tf.cast(tf.transpose(draws[:, : 2 * ROUNDS : 2]) * operations, tf.int64)
    levels = tf.transpose(draws[:, 1 : 2 * ROUNDS : 2])
    geometric = tf.one_hot(choices - len(COLOUR_OPERATIONS), GEOMETRIC_OPERATIONS)
    amounts = tf.reduce_sum(geometric * (2 * levels[:, :, None] - 1), 0)
    return _cutout(warp(recolour(images, choices, levels), amounts), draws[:, -3:])
