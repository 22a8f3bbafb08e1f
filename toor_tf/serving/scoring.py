"""Runs an export over files or arrays, a batch at a time."""

import collections
import contextlib
import functools
import logging
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from toor_tf.errors import ToorError
from toor_tf.inputs.files.image_loader import report_skipped
from toor_tf.inputs.files.known_files import Identified, KnownFiles
from toor_tf.inputs.files.listing import Listing
from toor_tf.inputs.files.streaming import Skipped, decode_for_predicting, in_rounds
from toor_tf.inputs.files.vanishing import InputWatch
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


def _scored(serve: Serve, indices: Sequence[int], pixels: np.ndarray, digests: Iterable[int]) -> Scored:
    outputs = serve(pixels)
    probabilities, known_score = np.asarray(outputs["probabilities"]), np.asarray(outputs["known_score"])
    return Scored(indices, np.fromiter(digests, np.uint64), probabilities, known_score)


def score_arrays(serve: Serve, images: Sequence[np.ndarray], size: int) -> Iterator[Scored]:
    count = batch_size_for(size)
    with Progress(len(images), "Classifying", "images") as progress:
        for start in range(0, len(images), count):
            pixels = np.stack([resize_array(image, size) for image in images[start : start + count]])
            yield _scored(serve, range(start, start + len(pixels)), pixels, map(pixel_digest, pixels))
            progress.advance(len(pixels))


class FileReader:
    """Decodes a listing's files, and keeps account of those that give no pixels."""

    def __init__(self, listing: Listing, size: int, rules: DecodingRules) -> None:
        self.listing, self.size, self.rules = listing, size, rules
        self.decode = functools.partial(decode_for_predicting, size=size, rules=rules)
        self.doubts: dict[int, str] = {}  # By index: how a deep image was scaled, if that may be wrong.
        self._skipped: list[Skipped] = []
        self._watch = InputWatch(listing)

    def batches(
        self, indices: Sequence[int], count: int, known: KnownFiles | None = None
    ) -> Generator[tuple[Sequence[int], dict[int, Identified]]]:
        """Each `count` of `indices`, with the readable ones. The next are decoded meanwhile.

        A file whose content is `known` comes without its pixels.
        """

        def read(path: str) -> Identified | Skipped:
            return known.identify(path, self.decode) if known else Identified.of(self.decode(path))

        with contextlib.closing(in_rounds(read, self.listing.paths, indices, count)) as rounds:
            for span in rounds:
                files = {index: file for index, file in span.items() if isinstance(file, Identified)}
                unread = [file for file in span.values() if isinstance(file, Skipped)]
                self.doubts |= {index: file.doubt for index, file in files.items() if file.doubt}
                yield list(span), files
                self._skipped += unread
                self._watch.check(item.path for item in unread)

    def finish(self) -> None:
        """Warns of what was skipped or may be misread, and fails if nothing was readable."""
        self._watch.check(item.path for item in self._skipped)  # A folder goes after its files.
        names = collections.defaultdict(list)
        for index, doubt in self.doubts.items():
            names[doubt].append(self.listing.names[index])
        for doubt, affected in names.items():
            _LOG.warning(
                "%d deep image(s), such as %s, %s. If that is wrong, give --white_level.",
                *(len(affected), affected[0], doubt),
            )
        skipped = [*(Skipped(*item) for item in self.listing.skipped), *self._skipped]
        report_skipped(skipped, "--images", most=len(skipped))
        if len(self._skipped) == len(self.listing):
            raise ToorError("--images holds no readable image.")


def score_files(serve: Serve, reader: FileReader) -> Iterator[Scored]:
    total = len(reader.listing)
    with Progress(total, "Classifying", "images") as progress:
        for span, files in reader.batches(range(total), batch_size_for(reader.size)):
            if pixels := {index: file.pixels for index, file in files.items() if file.pixels is not None}:
                digests = (files[index].digest for index in pixels)
                yield _scored(serve, list(pixels), np.stack(list(pixels.values())), digests)
            progress.advance(len(span))
    reader.finish()
