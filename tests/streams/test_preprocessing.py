import numpy as np
import pytest
import tensorflow as tf
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageOps

from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.inputs.images.resize import resize_array
from toor_tf.inputs.sources.symmetry import is_mirror_symmetric
from toor_tf.inputs.task import LabeledSet
from toor_tf.paper.streams import augmentation
from toor_tf.paper.streams.augmentation import flip_and_shift
from toor_tf.paper.streams.normalization import Normalizer

PIXELS = np.random.default_rng(0).integers(20, 200, (300, 8, 8, 3), np.uint8)
SEED = tf.constant([1, 2])


def image_set(pixels):
    return ImageSet.from_pixels(pixels, [""] * len(pixels))


def test_contrast_normalisation_and_zca_match_numpy():
    flat = PIXELS.reshape(300, -1).astype(float)
    flat -= flat.mean(1, keepdims=True)
    flat *= 55 / np.linalg.norm(flat, axis=1, keepdims=True)
    basis, spectrum, _ = np.linalg.svd(np.cov(flat[:250].T, bias=True) + 0.1 * np.eye(192))
    expected = (flat - flat[:250].mean(0)) @ basis @ np.diag(spectrum**-0.5) @ basis.T
    normalizer = Normalizer("zca", 8)
    normalizer.fit(image_set(PIXELS[:50]), image_set(PIXELS[50:250]))
    assert_allclose(normalizer(tf.constant(PIXELS)).numpy().reshape(300, -1), expected, atol=5e-3)
    assert np.isfinite(normalizer(tf.fill([1, 8, 8, 3], np.uint8(77)))).all()


def test_whitening_is_fitted_on_the_labeled_images_and_the_pool_alone(build):
    model = build(normalization="zca")
    expected = Normalizer("zca", 8)
    expected.fit(model.data.labeled.images, model.data.pool)
    assert_array_equal(model.normalizer.matrix, expected.matrix)


@pytest.mark.parametrize("flip", [False, True])
def test_each_image_draws_its_own_reflected_shift_and_flip(flip):
    padded = np.pad(PIXELS[0], [(2, 2), (2, 2), (0, 0)], "reflect")
    crops = [padded[y : y + 8, x : x + 8] for y in range(5) for x in range(5)]
    expected = {crop[:, ::step].tobytes() for crop in crops for step in ((1, -1) if flip else (1,))}
    moved = flip_and_shift(tf.constant(PIXELS[[0] * 1000]), SEED, 2, flip).numpy()
    assert {image.tobytes() for image in moved} == expected


def test_strong_augmentation_is_seeded_and_per_image():
    images = tf.constant(PIXELS[[0] * 200] / 255, tf.float32)
    first = augmentation.strong_augment(images, SEED).numpy()
    assert_array_equal(first, augmentation.strong_augment(images, SEED))
    assert len({image.tobytes() for image in first}) > 180
    assert -1e-6 <= first.min() <= first.max() <= 1 + 1e-6
    assert augmentation.strong_augment(images[:1] * 0, SEED).shape == (1, 8, 8, 3)


@pytest.mark.parametrize("compiled", [False, True])
def test_the_dense_form_of_strong_augmentation_gives_the_same_images(compiled, monkeypatch):
    images, draws = tf.constant(PIXELS / 255, tf.float32), tf.random.stateless_uniform([300, 7], SEED)
    monkeypatch.setattr(tf.random, "stateless_uniform", lambda *_: draws)  # XLA would draw other numbers.
    augment = augmentation.strong_augment.python_function
    dense = tf.function(augment, jit_compile=compiled, autograph=False)(images, SEED, True)
    # A value on the edge between two levels of `posterize` or `equalize` may be rounded to the other one.
    differs = np.abs(dense - augment(images, SEED)).max((1, 2, 3)) > 1e-5
    assert differs.sum() <= (3 if compiled else 0)


@pytest.mark.parametrize(
    ("operation", "level", "reference"),
    [
        (augmentation.auto_contrast, 0.0, ImageOps.autocontrast),
        (augmentation.equalize, 0.0, ImageOps.equalize),
        (augmentation.posterize, 0.7, lambda image: ImageOps.posterize(image, 5)),
        (augmentation.solarize, 0.5, ImageOps.solarize),
    ],
)
def test_colour_operations_match_pillow(operation, level, reference):
    image = np.random.default_rng(1).triangular(30, 60, 220, (512, 512, 3)).astype(np.uint8)
    ours = operation(tf.constant(image[None] / 255, tf.float32), tf.constant(level)).numpy()[0] * 255
    assert np.abs(ours - np.array(reference(Image.fromarray(image)))).mean() < 2  # Pillow rounds down.


def test_resize_is_antialiased_like_pillow():
    image = np.random.default_rng(2).integers(0, 256, (90, 131, 3), np.uint8)
    expected = np.array(Image.fromarray(image).resize((16, 16), Image.Resampling.BILINEAR), int)
    assert np.abs(resize_array(image, 16) - expected).max() <= 1


def test_digits_have_a_handedness_until_half_are_mirrored(digit_images):
    grey, labels = (column[:200] for column in digit_images)
    pixels = np.repeat(grey[..., None], 3, 3)
    assert not is_mirror_symmetric(LabeledSet(image_set(pixels), labels))
    pixels[100:] = pixels[100:, :, ::-1]
    assert is_mirror_symmetric(LabeledSet(image_set(pixels), labels))
