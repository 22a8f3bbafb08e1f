"""Runs an export over files or arrays, a batch at a time."""

import collections
import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from toor_tf.errors import ToorError
from toor_tf.inputs.files.image_loader import report_skipped
from toor_tf.inputs.files.listing import Listing
from toor_tf.inputs.files.streaming import stream_images
from toor_tf.inputs.images.decoding_rules import DecodingRules
from toor_tf.inputs.images.image_set import batch_size_for, pixel_digest
from toor_tf.inputs.images.resize import resize_array
from toor_tf.progress import Progress

_LOG = logging.getLogger(__name__)
Serve = Callable[[np.ndarray], Mapping[str, Any]]


class Scored(NamedTuple):
    """The model's outputs for some readable images."""

    indices: Sequence[int]  # Their places in the input.
    digests: np.ndarray  # Of their pixels at the model's size.
    probabilities: np.ndarray
    known_score: np.ndarray


def _scored(serve: Serve, indices: Sequence[int], pixels: np.ndarray) -> Scored:
    outputs, digests = serve(pixels), np.fromiter(map(pixel_digest, pixels), np.uint64)
    return Scored(indices, digests, np.asarray(outputs["probabilities"]), np.asarray(outputs["known_score"]))


def score_arrays(serve: Serve, images: Sequence[np.ndarray], size: int) -> Iterator[Scored]:
    count = batch_size_for(size)
    with Progress(len(images), "Classifying", "images") as progress:
        for start in range(0, len(images), count):
            pixels = np.stack([resize_array(image, size) for image in images[start : start + count]])
            yield _scored(serve, range(start, start + len(pixels)), pixels)
            progress.advance(len(pixels))


def score_files(serve: Serve, listing: Listing, size: int, rules: DecodingRules) -> Iterator[Scored]:
    skipped, doubts = [], collections.defaultdict(list)
    with Progress(len(listing.paths), "Classifying", "images") as progress:
        for batch in stream_images(listing, size, batch_size_for(size), rules):
            skipped += batch.skipped
            for index, doubt in batch.doubts.items():
                doubts[doubt].append(listing.names[index])
            if batch.indices:
                yield _scored(serve, batch.indices, batch.pixels)
            progress.advance(len(batch.indices) + len(batch.skipped))
    for doubt, names in doubts.items():
        _LOG.warning(
            "%d deep image(s), such as %s, %s. If that is wrong, give --white_level.",
            *(len(names), names[0], doubt),
        )
    report_skipped(skipped, "--images", most=len(skipped))
    if len(skipped) == len(listing.paths):
        raise ToorError("--images holds no readable image.")
