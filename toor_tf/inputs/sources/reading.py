"""Reads the listed files of a task, all on one scale."""

import functools
import logging
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from toor_tf.inputs.files.decoding import NEEDS_WHITE_LEVEL
from toor_tf.inputs.files.digest_loader import Sink, load_digests, sample_of
from toor_tf.inputs.files.image_loader import Loaded, load_images, report_skipped
from toor_tf.inputs.files.listing import Listing
from toor_tf.inputs.files.streaming import Skipped
from toor_tf.inputs.files.survey import survey, with_background
from toor_tf.inputs.images.decoding_rules import DecodingRules
from toor_tf.inputs.images.image_set import ImageSet

_LOG = logging.getLogger(__name__)
# From a sample of a task's images to what takes each of them as it is decoded, if anything can.
Intake = Callable[[ImageSet], Sink | None]
IntakeRule = Callable[[int], Intake | None]  # From the number of labeled files. None keeps their pixels.


class TaskFiles(NamedTuple):
    parts: dict[str, Loaded]
    rules: DecodingRules  # With the white level and the background, where the images call for them.
    skipped: list[tuple[str, str]]
    warnings: list[str]


def no_sink(sample: ImageSet) -> None:
    """The intake of a caller that embeds later, or never."""


def read_listings(
    listings: Mapping[str, Listing],
    rules: DecodingRules,
    size: int,
    cache_dir: str | None,
    flag: str = "",
    intake: Intake | None = None,
) -> TaskFiles:
    """`flag` names the images in messages, unless each part has a flag of its own name.

    With an `intake`, the cache keeps no pixels. It is called when the first file has had to be decoded.
    """

    def load(part: str, rules: DecodingRules) -> Loaded:
        description = f"Reading {part}"
        if intake is None:
            return load_images(
                listings[part], size, cache_dir=cache_dir, description=description, rules=rules
            )
        return load_digests(
            listings[part], size, take, cache_dir=cache_dir, description=description, rules=rules
        )

    @functools.cache
    def sink() -> Sink | None:
        paths = [path for each in sampled for path in each]
        return intake(sample_of(paths, size, rules, cache_dir)) if intake else None

    def take(digests: np.ndarray, pixels: np.ndarray) -> None:
        if started := sink():
            started(digests, pixels)

    sampled = [listing.paths for part, listing in listings.items() if part != "test"]
    rules, warnings = survey(sampled, rules)
    rules = with_background(sampled, rules)
    parts = {part: load(part, rules) for part in listings}
    # Deep images that are too few for the sample to have met.
    strays = {
        part: paths
        for part, loaded in parts.items()
        if (paths := [item.path for item in loaded.skipped if item.reason == NEEDS_WHITE_LEVEL])
    }
    if strays:
        rules, more = survey(strays.values(), rules)
        warnings += more
        parts |= {part: load(part, rules) for part in strays}

    told: set[tuple[str, str]] = set()  # The parts that one manifest was split into share its list.
    for part, listing in listings.items():
        parts[part].skipped.extend(Skipped(*item) for item in listing.skipped if item not in told)
        told.update(listing.skipped)

    for warning in warnings:
        _LOG.warning("%s", warning)
    for part, loaded in parts.items():
        report_skipped(loaded.skipped, flag or f"--{part}")
    skipped = [(item.path, item.reason) for loaded in parts.values() for item in loaded.skipped]
    if skipped:
        warnings.append(f"{len(skipped):,} files could not be read; skipped.csv lists them with the reason.")
    return TaskFiles(parts, rules, skipped, warnings)
