"""Reads the listed files of a task, all at one size and on one scale."""

import logging
from collections.abc import Generator, Iterator, Mapping
from typing import NamedTuple

from toor_tf.inputs.files.cache import cache_root
from toor_tf.inputs.files.decoding import NEEDS_WHITE_LEVEL
from toor_tf.inputs.files.listing import Listing
from toor_tf.inputs.files.pixel_cache import mapped_images
from toor_tf.inputs.files.reader import FileReader, report_skipped
from toor_tf.inputs.files.streaming import Skipped
from toor_tf.inputs.files.survey import survey, with_background
from toor_tf.inputs.images.decoding_rules import DecodingRules
from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.storage.row_cache import remove_unused

_LOG = logging.getLogger(__name__)


class Part(NamedTuple):
    """The readable files of one listing."""

    images: ImageSet
    labels: list[str] | None


class ReadFiles(NamedTuple):
    parts: dict[str, Part]
    skipped: list[tuple[str, str]]  # The path and the reason.
    warnings: list[str]


class TaskFiles:
    """A listing for each part of a task.

    Attributes:
        rules: With the white level and the background that a sample of the files calls for.
    """

    def __init__(
        self, listings: Mapping[str, Listing], size: int, rules: DecodingRules, cache_dir: str | None
    ) -> None:
        self.listings, self.size, self._cache_dir = listings, size, cache_dir
        self._sampled = [listing.paths for part, listing in listings.items() if part != "test"]
        rules, self._warnings = survey(self._sampled, rules)
        self.rules = with_background(self._sampled, rules)
        self._readers: dict[str, FileReader] = {}

    def sample(self) -> ImageSet:
        paths = [path for each in self._sampled for path in each]
        return FileReader.sample(paths, self.size, self.rules, self._cache_dir)

    def _parts(self) -> Iterator[tuple[str, FileReader]]:
        """The caller reads each before it asks for the next. Some may then have to be read again."""
        for part in self.listings:
            yield (part, self._readers[part]) if part in self._readers else self._start(part)
        # Deep images that are too few for the sample to have met.
        strays = {
            part: paths
            for part, reader in self._readers.items()
            if (paths := [file.path for file in reader.skipped.values() if file.reason == NEEDS_WHITE_LEVEL])
        }
        if strays and not self.rules.white_level:
            self.rules, warnings = survey(strays.values(), self.rules)
            self._warnings += warnings
            yield from map(self._start, strays)

    def _start(self, part: str) -> tuple[str, FileReader]:
        self._readers[part] = FileReader(self.listings[part], self.size, self.rules, self._cache_dir)
        return part, self._readers[part]

    def new_images(self) -> Generator[ImageSet]:
        """Reads all files, and yields those that had to be decoded, while their pixels are at hand."""
        for part, reader in self._parts():
            yield from reader.new_images(f"Reading {part}")

    def read(self, flag: str = "", *, keep_pixels: bool = False) -> ReadFiles:
        """Reads what `new_images` has not, and warns of the files that gave no image.

        Args:
            flag: Names the images in messages, unless each part has a flag of its own name.
            keep_pixels: Puts them into the cache. Otherwise they are decoded whenever they are asked for.
        """
        if keep_pixels:
            images = {part: mapped_images(reader, f"Reading {part}") for part, reader in self._parts()}
        else:
            for _ in self.new_images():
                pass
            images = {part: reader.images() for part, reader in self._readers.items()}
        remove_unused(cache_root(self._cache_dir) / "files")
        for warning in self._warnings:
            _LOG.warning("%s", warning)

        parts, skipped = {}, []
        told: set[tuple[str, str]] = set()  # The parts that one manifest was split into share its list.
        for part, listing in self.listings.items():
            unread = self._readers[part].skipped
            labels = listing.labels and [
                each for place, each in enumerate(listing.labels) if place not in unread
            ]
            parts[part] = Part(images[part], labels)
            files = [unread[place] for place in sorted(unread)]
            files += [Skipped(*file) for file in listing.skipped if file not in told]
            told.update(listing.skipped)
            report_skipped(files, flag or f"--{part}")
            skipped += [(file.path, file.reason) for file in files]
        listed = [f"{len(skipped):,} files could not be read; skipped.csv lists them with the reason."]
        return ReadFiles(parts, skipped, self._warnings + (listed if skipped else []))
