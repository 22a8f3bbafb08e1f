"""Decodes listed images into the cache, and maps them from there."""

import contextlib
import dataclasses
import functools
import logging
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from toor_tf.inputs.files.cache import NO_FINGERPRINT, NO_ROW, fingerprint, open_entry, sealed_records
from toor_tf.inputs.files.formats.unreadable import UnreadableImage, file_status
from toor_tf.inputs.files.known_contents import KnownContents
from toor_tf.inputs.files.listing import Listing
from toor_tf.inputs.files.streaming import Skipped, decode_all, decode_for_training
from toor_tf.inputs.images.decoding_rules import NEWEST_RULES, DecodingRules
from toor_tf.inputs.images.image_set import ImageSet, Store, content_key
from toor_tf.progress import Progress
from toor_tf.storage.locating import split_box

_LOG = logging.getLogger(__name__)
_SKIPPED_SHOWN = 20


@dataclasses.dataclass(frozen=True)
class Loaded:
    images: ImageSet
    labels: list[str] | None  # Of the images that were kept.
    skipped: list[Skipped]

    @classmethod
    def of(
        cls,
        listing: Listing,
        kept: np.ndarray,
        store: np.ndarray | Store,
        rows: np.ndarray,
        digests: np.ndarray,
        skipped: Mapping[int, Skipped],
    ) -> "Loaded":
        """`kept` numbers the listing's readable files, which have these `rows` in `store`."""

        def of_kept(column: Sequence[str]) -> list[str]:
            return [column[index] for index in kept.tolist()]

        groups = None if listing.groups is None else of_kept(listing.groups)
        paths = of_kept(listing.paths)
        contents = np.fromiter(map(content_key, paths), np.uint64, len(paths))
        images = ImageSet(store, rows, of_kept(listing.names), digests, paths, groups, contents)
        labels = None if listing.labels is None else of_kept(listing.labels)
        return cls(images, labels, [skipped[index] for index in sorted(skipped)])


def load_images(
    listing: Listing,
    size: int,
    *,
    cache_dir: str | None,
    description: str,
    rules: DecodingRules = NEWEST_RULES,
) -> Loaded:
    """The readable images in the listing's order, mapped from the cache. Only new contents are decoded."""
    paths = listing.paths
    fingerprints, skipped = file_fingerprints(paths, description)
    decode = functools.partial(decode_for_training, size=size, rules=rules)

    def decoded(indices: np.ndarray, known: KnownContents) -> Iterator[tuple[int, np.ndarray]]:
        read = functools.partial(known.pixels_of, decode=decode)
        with (
            Progress(len(indices), description, "images") as progress,
            contextlib.closing(decode_all(read, (paths[index] for index in indices))) as results,
        ):
            for index, result in zip(indices, results, strict=True):
                if isinstance(result, Skipped):
                    skipped[int(index)] = result
                else:
                    yield fingerprints[index], result.pixels
                progress.advance(1)

    with open_entry(cache_dir, _entry_name(listing, rules), size) as entry:
        if entry.lacks_any(fingerprints):
            with KnownContents(entry.folder, size, rules) as known:
                rows = entry.claim(fingerprints)
                new = np.flatnonzero((rows == NO_ROW) & (fingerprints != NO_FINGERPRINT))
                new_rows = entry.append(decoded(new, known), most=len(new))
                rows[new[~np.isin(new, list(skipped))]] = new_rows
                known.save()
        else:
            rows = entry.claim(fingerprints)
        kept = np.flatnonzero(rows != NO_ROW)
        return Loaded.of(listing, kept, entry.store(), rows[kept], entry.digests(rows[kept]), skipped)


def _entry_name(listing: Listing, rules: DecodingRules) -> str:
    source = listing.source or (listing.paths[0] if listing.paths else "")
    if not rules.after_first_version:
        return source
    # Other rules give other pixels, and so have another entry.
    return f"{source}\0{(rules.pixel_version, *dataclasses.astuple(rules)[1:])}"


def cached_digests(
    listing: Listing, size: int, *, cache_dir: str | None, rules: DecodingRules
) -> tuple[np.ndarray, np.ndarray]:
    """The files' fingerprints and their pixels' digests, as far as `load_images` has cached the listing.

    Nothing is decoded or written. Both are empty if there is no entry, or a writer is at work on it.
    """
    records = sealed_records(cache_dir, _entry_name(listing, rules), size)
    return records["fingerprint"], records["digest"]


def report_skipped(skipped: Sequence[Skipped], description: str, most: int = _SKIPPED_SHOWN) -> None:
    """Warns of how many files were skipped, and lists the first `most` with their reasons."""
    if not skipped:
        return
    lines = [f"  {item.path}: {item.reason}" for item in skipped[:most]]
    if len(skipped) > most:
        lines.append(f"  and {len(skipped) - most:,} more")
    count = "1 file" if len(skipped) == 1 else f"{len(skipped):,} files"
    _LOG.warning("%s: skipped %s.\n%s", description, count, "\n".join(lines))


def file_fingerprints(paths: Sequence[str], description: str) -> tuple[np.ndarray, dict[int, Skipped]]:
    """Each file's fingerprint, and by their places the files that have none."""
    fingerprints = np.full(len(paths), NO_FINGERPRINT, np.uint64)
    skipped = {}
    with Progress(len(paths), f"{description} (checking files)", "files") as progress:
        for index, path in enumerate(paths):
            try:
                fingerprints[index] = fingerprint(path, file_status(split_box(path)[0]))
            except UnreadableImage as error:
                skipped[index] = Skipped(path, error.reason)
            progress.advance(1)
    return fingerprints, skipped
