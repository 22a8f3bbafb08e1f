"""Chooses the precision in which a pretrained backbone embeds a task's images."""

import dataclasses
import functools
import logging
import sys
from collections.abc import Mapping

import numpy as np

from toor_tf.config.resolution import allows_int8
from toor_tf.config.settings import Settings
from toor_tf.embedding import int8, litert
from toor_tf.embedding.embed import cached_share
from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.inputs.images.joined import joined
from toor_tf.networks.pretrained.spec import EncoderSpec
from toor_tf.processor import cpu_gains_by_int8
from toor_tf.shell import pip_install
from toor_tf.training.hardware import fastest_precision, has_gpu, may_have_gpu

_LOG = logging.getLogger(__name__)
_PRECISIONS = ("mixed_bfloat16", "mixed_float16", "float32", "int8")
_MOST = 0.5  # A precision in which more than this share of the images is cached was chosen for them before.


def shares_devices(settings: Settings) -> bool:
    """Whether the user has asked for the embedding to be shared among devices or workers."""
    return settings.strategy in ("mirrored", "multi_worker")


def with_precision(settings: Settings, sets: Mapping[str, ImageSet]) -> Settings:
    """Replaces the precision `auto`, and an `int8` that this machine lacks. A command calls it once.

    `auto` is int8 where the CPU is quick at it, if that passes a check on some of the images of `sets`.
    But images that are mostly cached in the machine's next best precision are not embedded anew.

    Raises:
        int8.TooCoarse: If the user asked for int8, and it fails that check.
    """

    def taking(precision: str) -> Settings:
        return dataclasses.replace(settings, precision=precision)

    def share(precision: str) -> float:
        return cached_share(sets, taking(precision).pick(EncoderSpec), settings.cache_dir)

    def check() -> None:
        images = functools.reduce(joined, filter(None, sets.values()))
        distinct = np.sort(np.unique(images.digests(), return_index=True)[1])
        pixels = images.pixels(distinct[int8.places_to_check(len(distinct))])
        int8.check(pixels, settings.pick(EncoderSpec), settings.cache_dir)

    if settings.precision == "int8" and litert.is_available():
        if share("int8") <= _MOST:
            check()
        return settings
    if settings.precision == "int8":
        _LOG.warning(
            "--precision=int8 needs LiteRT, so this run takes --precision=auto. If this platform has a wheel "
            "for it, run: %s",
            pip_install("litert"),
        )
    elif settings.precision != "auto":
        return settings

    may_round = allows_int8(settings) and not shares_devices(settings)
    if not sys.modules.get("tensorflow") and may_have_gpu():
        # Only TensorFlow can say what a GPU computes fastest, and it is not loaded for that alone.
        for precision in _PRECISIONS:
            if (may_round or precision != "int8") and share(precision) == 1:
                return taking(precision)
    usual = fastest_precision()
    if not (may_round and cpu_gains_by_int8() and not has_gpu() and litert.is_available()):
        return taking(usual)
    if (rounded := share("int8")) < 1 and share(usual) > max(rounded, _MOST):
        return taking(usual)
    try:
        if rounded <= _MOST:
            check()
    except int8.TooCoarse as error:
        _LOG.info("%s So they are embedded in %s.", error.finding, usual)
        return taking(usual)
    return taking("int8")
