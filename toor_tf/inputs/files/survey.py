"""Judges from a sample of a task's files how its deep, multi-band and transparent images are to be read."""

import collections
import contextlib
import dataclasses
import logging
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from toor_tf.inputs.files.decoding import deep_extent, evenly_spaced, memory_turn, open_picture
from toor_tf.inputs.files.formats.picture import Samples, opaque_value
from toor_tf.inputs.files.formats.unreadable import UnreadableImage
from toor_tf.inputs.images.decoding_rules import BACKGROUNDS, DecodingRules
from toor_tf.inputs.images.white_level import Extent, judge_white_level

_LOG = logging.getLogger(__name__)
_FILES_SAMPLED = 100
_SIDE_SAMPLED = 256
_LEAST_CLEAR = 0.05  # Of an image. Less is a rounded corner, on which nothing depends.
_FAINT = 48  # Levels of 255 between a pixel and the background.


def survey(groups: Iterable[Sequence[str]], rules: DecodingRules) -> tuple[DecodingRules, list[str]]:
    """`rules` with a white level, if the sample of any group of paths holds a deep image, and warnings."""
    extents: dict[str, Extent] = {}
    many_bands: dict[str, int] = {}
    for path in (path for paths in groups for path in evenly_spaced(paths, _FILES_SAMPLED)):
        with contextlib.suppress(UnreadableImage), open_picture(path, rules) as picture:
            if picture.bands not in (1, 3):
                many_bands[path] = picture.bands
            if extent := deep_extent(picture):
                extents[path] = extent
    warnings = []
    if many_bands and not rules.bands:
        path, count = next(iter(many_bands.items()))
        warnings.append(
            f"Images such as {path} have {count} bands. The first ones are taken as red, green and blue; "
            "to choose others, give their numbers, as in --bands=4,3,2."
        )
    if extents and not rules.white_level:
        rules = dataclasses.replace(rules, white_level=judge_white_level(list(extents.values())))
        _LOG.info(
            "Deep images: %g is white, as %d sampled ones reach %g. --white_level sets another value.",
            *(rules.white_level, len(extents), max(extent.peak for extent in extents.values())),
        )
    return rules, warnings + _misfit_warnings(extents, rules.white_level or 255)


def with_background(groups: Iterable[Sequence[str]], rules: DecodingRules) -> DecodingRules:
    """`rules` with another background than white, if the sample has images that white would hide."""
    if rules.background:
        return rules
    hiding = []
    for path in (path for paths in groups for path in evenly_spaced(paths, _FILES_SAMPLED)):
        with contextlib.suppress(UnreadableImage), open_picture(path, rules) as picture:
            if picture.may_be_clear:
                with memory_turn(picture):
                    hiding.append(_hiding_backgrounds(picture.read(), rules.white_level or 255))
    if (background := _judge_background(hiding)) == "white":
        return rules
    _LOG.info(
        "Transparent images go on %s, as white would hide %d sampled one(s). --background sets another.",
        *(background, sum("white" in names for names in hiding)),
    )
    return dataclasses.replace(rules, background=background)


def _misfit_warnings(extents: dict[str, Extent], white_level: float) -> list[str]:
    misfits = collections.defaultdict(list)
    for path, extent in extents.items():
        misfits[extent.misfit(white_level)].append(path)
    return [
        f"With {white_level:g} as white, {len(paths)} of {len(extents)} sampled deep images are {misfit}, "
        f"such as {paths[0]}. Give another --white_level, or save all images on one scale that starts at 0."
        for misfit, paths in misfits.items()
        if misfit
    ]


def _hiding_backgrounds(samples: Samples, white_level: float) -> list[str]:
    """The backgrounds into which most of the image's content would fade."""
    rows, columns = (slice(None, None, max(1, side // _SIDE_SAMPLED)) for side in samples.colour.shape[:2])
    small = samples.part(rows, columns)
    if small.alpha is None:
        return []
    opacity = small.alpha[..., 0] / opaque_value(small.alpha)
    if not 0 < opacity.mean() <= 1 - _LEAST_CLEAR:
        return []
    colour = Samples(small.colour, zero_is_white=small.zero_is_white).rgb(white_level).astype(np.int16)
    return [
        name
        for name, level in BACKGROUNDS.items()
        if np.average(np.abs(colour - level).max(2) < _FAINT, weights=opacity) > 0.5
    ]


def _judge_background(hiding: Iterable[Collection[str]]) -> str:
    """The background that hides the fewest images, and white among equals."""
    hidden = [name for names in hiding for name in names]
    return min(BACKGROUNDS, key=hidden.count)
