"""Judges from a few images whether their subjects are small, and how closely the network must look."""

import logging
from collections.abc import Callable

import numpy as np

from toor_tf.config.backbones import DINOV2
from toor_tf.config.hardware import may_have_gpu
from toor_tf.config.recipes.transfer import LARGEST_IMAGE
from toor_tf.config.resolution import allows_zoom
from toor_tf.config.settings import Settings
from toor_tf.frozen.embedding import litert
from toor_tf.frozen.embedding.cache import feature_cache
from toor_tf.frozen.embedding.embed import features_of
from toor_tf.frozen.embedding.runner import Runner
from toor_tf.frozen.embedding.thread_pools import own_thread_pools
from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.networks.pretrained import dinov2_weights, subject
from toor_tf.networks.pretrained.spec import EncoderSpec, encoder_key
from toor_tf.processor import cpu_gains_by_int8

_LOG = logging.getLogger(__name__)
_JUDGED = 32  # Images.
_USED = 0.75  # A zoom needs images with this share of the side that it stores them at.
# A subject is small if the attention is spread over less than this share of the patches, and its box's longer
# side is under this share of the frame's. That held for about half of a camera trap's frames with an animal,
# and for up to 15% of the photos of six sets with centred subjects.
_NARROW, _SMALL = 0.25, 0.36
_ENOUGH = 0.25  # Of the images.
_TINY = 0.195  # One patch alone gets a box of 0.17.


def zoom_for(diffuseness: np.ndarray, box_side: np.ndarray, side: int) -> int:
    """From those two measures of some images, which are typically `side` pixels long."""
    is_small = (diffuseness < _NARROW) & (box_side < _SMALL)
    if is_small.sum() <= _ENOUGH * len(is_small):
        return 1
    return 4 if np.median(box_side[is_small]) < _TINY and side >= _USED * 4 * LARGEST_IMAGE else 2


def _measures(images: ImageSet, settings: Settings) -> np.ndarray:
    """For each image its diffuseness and its box's side. They are cached, as features are."""
    is_int8 = cpu_gains_by_int8() and litert.is_available() and not may_have_gpu()
    size, precision = LARGEST_IMAGE, "int8" if is_int8 and settings.precision != "float32" else "float32"
    look = EncoderSpec(settings.backbone, None, size, size, precision, zoom=2)

    def measure(some: ImageSet) -> np.ndarray:
        runner = Runner(look, None, settings.threads, settings.cache_dir, first_look_only=True)
        attention = subject.split_look(runner(some), size, dinov2_weights.read_config(look.backbone).patch)[1]
        box = subject.box_of(attention)
        return np.column_stack([subject.diffuseness(attention), (box[:, 2:] - box[:, :2]).max(1)])

    cache = feature_cache(settings.cache_dir, f"{encoder_key(look)}-measures", np.float32)
    return features_of(images, cache, measure)


@own_thread_pools()
def judged_zoom(settings: Settings, side: int | None, sample: Callable[[int, int], ImageSet]) -> int:
    """1 where the user has chosen the sizes, or the images have no finer detail than the network sees.

    Args:
        settings: What the user gave.
        side: The typical length of the images' longer side.
        sample: Gives at most so many of the images, at that size.
    """
    settings = settings.with_defaults(backbone=DINOV2)
    is_chosen = settings.zoom or settings.image_size or settings.input_size
    if is_chosen or not allows_zoom(settings) or not side or side < _USED * 2 * LARGEST_IMAGE:
        return 1
    if not (images := sample(_JUDGED, LARGEST_IMAGE)):
        return 1
    diffuseness, box_side = _measures(images, settings).T
    if (zoom := zoom_for(diffuseness, box_side, side)) > 1:
        _LOG.info(
            "The subjects are small, so each gets a closer look: --zoom=%d. --zoom=1 turns that off.", zoom
        )
    return zoom
