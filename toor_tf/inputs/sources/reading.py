"""Reads the listed files of a task, all on one scale."""

import logging
from collections.abc import Mapping
from typing import NamedTuple

from toor_tf.inputs.files.decoding import NEEDS_WHITE_LEVEL
from toor_tf.inputs.files.image_loader import Loaded, load_images, report_skipped
from toor_tf.inputs.files.listing import Listing
from toor_tf.inputs.files.streaming import Skipped
from toor_tf.inputs.files.survey import survey, with_background
from toor_tf.inputs.images.decoding_rules import DecodingRules

_LOG = logging.getLogger(__name__)


class TaskFiles(NamedTuple):
    parts: dict[str, Loaded]
    rules: DecodingRules  # With the white level and the background, where the images call for them.
    skipped: list[tuple[str, str]]
    warnings: list[str]


def read_listings(
    listings: Mapping[str, Listing], rules: DecodingRules, size: int, cache_dir: str | None, flag: str = ""
) -> TaskFiles:
    """`flag` names the images in messages, unless each part has a flag of its own name."""

    def load(part: str, rules: DecodingRules) -> Loaded:
        return load_images(
            listings[part], size, cache_dir=cache_dir, description=f"Reading {part}", rules=rules
        )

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
