"""Checks images that a Python caller hands over as arrays or PIL images."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from PIL import Image, ImageOps

from toor_tf.errors import ToorError
from toor_tf.inputs.images.image_set import ImageSet, pixel_digest
from toor_tf.inputs.images.resize import resize_array


def resized_set(images: Sequence[np.ndarray], size: int, names: Sequence[str]) -> ImageSet:
    """Of RGB images of any size, or of none."""
    pixels = np.empty((len(images), size, size, 3), np.uint8)
    for row, image in enumerate(images):
        pixels[row] = resize_array(image, size)
    contents = np.fromiter(map(pixel_digest, images), np.uint64, len(images))
    return ImageSet(pixels, np.arange(len(images)), names, known_contents=contents)


def typical_array_side(images: Sequence[np.ndarray]) -> int:
    """The median of the longer sides."""
    return int(np.median([max(image.shape[:2]) for image in images]))


def as_rgb_images(images: Any, name: str, background: str | None = None) -> list[np.ndarray]:
    """uint8 [H, W, 3] arrays from one image, a batch or a list. Each is grey or RGB, and of any size.

    An image is an array or a PIL image. An array of three axes is one image if its last axis has 1, 3 or
    4 entries, as channels do, and is otherwise a batch of grey images. A PIL image is turned upright
    and put on `background`, white by default, as its file would be.
    """
    if _is_one_image(images):
        images = [images]
    if isinstance(images, str | bytes | Mapping) or not (
        isinstance(images, Iterable) or hasattr(images, "__getitem__")
    ):
        raise ToorError(f"{name} is of type {type(images).__name__}. Give a path, arrays or PIL images.")
    converted = [_as_rgb(_as_array(image, name, background or "white"), name) for image in images]
    if not converted:
        raise ToorError(f"{name} holds no image.")
    return converted


def as_labeled_images(
    pair: Any, name: str, background: str | None = None
) -> tuple[list[np.ndarray], list[str]]:
    """The images, and their labels as text."""
    if not (isinstance(pair, tuple | list) and len(pair) == 2 and np.ndim(pair[1]) in (1, 2)):
        raise ToorError(f"{name} must be a path, or a pair of images and labels.")
    images, labels = as_rgb_images(pair[0], name, background), np.asarray(pair[1])
    if labels.shape not in ((len(images),), (len(images), 1)):
        raise ToorError(
            f"{name} has {len(images)} images, and labels of shape {labels.shape}. Give one each."
        )
    return images, [str(label) for label in labels.ravel()]


def _is_one_image(images: Any) -> bool:
    if isinstance(images, Image.Image):
        return True
    shape = tuple(getattr(images, "shape", ()))
    return len(shape) == 2 or (len(shape) == 3 and shape[2] in (1, 3, 4))


def _as_array(image: Any, name: str, background: str) -> np.ndarray:
    if isinstance(image, str | os.PathLike):
        raise ToorError(
            f"{name} holds the path {image} where an image should be. Give images alone, or the path of a "
            "folder or a manifest."
        )
    if not isinstance(image, Image.Image):
        return np.asarray(image)
    if image.mode.startswith(("I", "F")):
        raise ToorError(f"{name} has a PIL image of more than 8 bits. Give its path, or scale it to 8 bits.")
    upright = ImageOps.exif_transpose(image).convert("RGBA")
    return np.asarray(Image.alpha_composite(Image.new("RGBA", upright.size, background), upright))[..., :3]


def _as_rgb(image: np.ndarray, name: str) -> np.ndarray:
    if image.ndim == 2:
        image = image[..., None]
    if image.ndim != 3 or image.shape[2] not in (1, 3) or not image.size:
        raise ToorError(f"{name} has an image of shape {image.shape}. Give [H, W], [H, W, 1] or [H, W, 3].")
    if image.dtype.kind not in "iu" or image.min() < 0 or image.max() > 255:
        raise ToorError(
            f"{name} has pixels of type {image.dtype}. Give whole numbers from 0 to 255, such as uint8."
        )
    return np.broadcast_to(image.astype(np.uint8, copy=False), (*image.shape[:2], 3))
