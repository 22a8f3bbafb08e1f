"""DINOv2 in int8: which runtime computes it, and a check against float32 on a user's own images."""

import dataclasses
import logging

import numpy as np

from toor_tf.errors import ToorError
from toor_tf.frozen.embedding import litert, onnx_runtime
from toor_tf.frozen.embedding.batch_function import BatchFunction
from toor_tf.networks.pretrained.layouts import look_width
from toor_tf.networks.pretrained.spec import EncoderSpec, feature_parts
from toor_tf.networks.pretrained.subject import shrunk
from toor_tf.processor import is_avx2_without_vnni

_LOG = logging.getLogger(__name__)
_IMAGES_CHECKED = 8
_LEAST_COSINE = 0.99  # Photos, drawings and textures give about 0.998, and a blank image about 0.98.
_CURE = " Use --precision=auto."


class TooCoarse(ToorError):
    """The int8 features of the user's images are too far from the float32 ones."""

    @property
    def finding(self) -> str:
        """The message without its cure, for a caller that has another."""
        return str(self).removesuffix(_CURE)


def batch_function(spec: EncoderSpec, cache_dir: str | None) -> BatchFunction:
    """The encoder in int8, on the kernels that are quickest on this CPU."""
    if is_avx2_without_vnni() and onnx_runtime.is_available():
        return onnx_runtime.batch_function(spec)
    return litert.batch_function(dataclasses.replace(spec, precision="int8"), cache_dir)


def places_to_check(count: int) -> np.ndarray:
    """A few of so many images, evenly spaced."""
    return np.arange(count)[:: max(1, count // _IMAGES_CHECKED)][:_IMAGES_CHECKED]


def least_cosines(rounded: np.ndarray, exact: np.ndarray, parts: tuple[int, ...]) -> np.ndarray:
    """For each image, the cosine of the part of its features that agrees least. It is 0 if not finite."""
    edges = np.cumsum(parts)[:-1]
    with np.errstate(all="ignore"):
        cosines = [
            (ours * theirs).sum(1) / (np.linalg.norm(ours, axis=1) * np.linalg.norm(theirs, axis=1))
            for ours, theirs in zip(np.split(rounded, edges, 1), np.split(exact, edges, 1), strict=True)
        ]
    return np.nan_to_num(np.min(cosines, 0), posinf=0, neginf=0)


def check(pixels: np.ndarray, spec: EncoderSpec, cache_dir: str | None) -> None:
    """Compares the int8 features of a few images with those in float32.

    Raises:
        TooCoarse: If they differ too much. That may be due to the weights, the images or the CPU's kernels.
    """
    parts = feature_parts(spec)
    if spec.has_boxes:  # The second look is the same network.
        spec, pixels = spec.looks[0], shrunk(pixels.astype(np.float32), spec.zoom or 1).astype(np.uint8)
        parts = (look_width(spec.backbone, spec.input_size),)
    rounded = batch_function(spec, cache_dir).features(pixels)
    exact = litert.batch_function(dataclasses.replace(spec, precision="float32"), cache_dir).features(pixels)
    # The median, so that a blank frame among photos does not decide.
    cosine = np.median(least_cosines(rounded, exact, parts or exact.shape[1:]))
    found = f"on {len(pixels)} of your images, its features have a cosine of {cosine:.3f} with float32's"
    if cosine < _LEAST_COSINE:
        raise TooCoarse(
            f"int8 is too coarse for {spec.backbone} here: {found}, and {_LEAST_COSINE} is needed.{_CURE}"
        )
    _LOG.info("Checked int8: %s.", found)
