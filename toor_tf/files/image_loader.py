"""Decodes and resizes listed images in parallel: into the cache, or batch by batch."""

import collections
import contextlib
import dataclasses
import logging
import threading
from collections.abc import Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

from toor_tf.cores import core_count
from toor_tf.files.cache import NO_FINGERPRINT, NO_ROW, fingerprint, open_entry
from toor_tf.files.decoding import UnreadableImage, file_status, open_image, rgb_pixels
from toor_tf.files.listing import Listing
from toor_tf.images.image_set import ImageSet
from toor_tf.images.resize import resize_array
from toor_tf.progress import Progress

_LOG = logging.getLogger(__name__)
_MOST_THREADS = 16
_SKIPPED_SHOWN = 20
# Decoding takes about 7 bytes a pixel, so images larger than this go one at a time.
_HUGE_PIXELS = 50_000_000
_HUGE_IMAGE_TURN = threading.Lock()


@dataclasses.dataclass(frozen=True, slots=True)
class Skipped:
    path: str
    reason: str


@dataclasses.dataclass(frozen=True)
class Loaded:
    images: ImageSet
    labels: list[str] | None  # Of the images that were kept.
    skipped: list[Skipped]


@dataclasses.dataclass(frozen=True)
class Batch:
    indices: list[int]  # Into the listing, one for each image in `pixels`.
    pixels: np.ndarray  # uint8 [n, size, size, 3]; n is 0 if every file was skipped.
    skipped: list[Skipped]


def load_images(listing: Listing, size: int, *, cache_dir: str | None, description: str) -> Loaded:
    """The readable images in the listing's order, mapped from the cache. Only new files are decoded."""
    paths = listing.paths
    fingerprints, skipped = _fingerprints(paths, description)

    def decoded(indices: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        with (
            Progress(len(indices), description, "images") as progress,
            contextlib.closing(_decode_all((paths[index] for index in indices), size)) as results,
        ):
            for index, result in zip(indices, results, strict=True):
                if isinstance(result, Skipped):
                    skipped[int(index)] = result
                else:
                    yield fingerprints[index], result
                progress.advance(1)

    with open_entry(cache_dir, listing.source or (paths[0] if paths else ""), size) as entry:
        rows = entry.claim(fingerprints)
        new = np.flatnonzero((rows == NO_ROW) & (fingerprints != NO_FINGERPRINT))
        if len(new):
            new_rows = entry.append(decoded(new), most=len(new))
            rows[new[~np.isin(new, list(skipped))]] = new_rows
        kept = np.flatnonzero(rows != NO_ROW)
        names = [listing.names[index] for index in kept]
        images = ImageSet(entry.store(), rows[kept], names, entry.digests(rows[kept]))
    labels = None if listing.labels is None else [listing.labels[index] for index in kept]
    return Loaded(images, labels, [skipped[index] for index in sorted(skipped)])


def stream_images(listing: Listing, size: int, batch_size: int) -> Iterator[Batch]:
    """A batch for each `batch_size` files, in order. The next is decoded while this one is in use."""
    count = len(listing.paths)
    with contextlib.closing(_decode_all(listing.paths, size, ahead=batch_size)) as results:
        for start in range(0, count, batch_size):
            span = {index: next(results) for index in range(start, min(start + batch_size, count))}
            kept = {index: result for index, result in span.items() if isinstance(result, np.ndarray)}
            pixels = np.array(list(kept.values()), np.uint8).reshape(-1, size, size, 3)
            yield Batch(list(kept), pixels, [item for item in span.values() if isinstance(item, Skipped)])


def report_skipped(skipped: Sequence[Skipped], description: str, most: int = _SKIPPED_SHOWN) -> None:
    """Warns of how many files were skipped, and lists the first `most` with their reasons."""
    if not skipped:
        return
    lines = [f"  {item.path}: {item.reason}" for item in skipped[:most]]
    if len(skipped) > most:
        lines.append(f"  and {len(skipped) - most:,} more")
    count = "1 file" if len(skipped) == 1 else f"{len(skipped):,} files"
    _LOG.warning("%s: skipped %s.\n%s", description, count, "\n".join(lines))


def _fingerprints(paths: Sequence[str], description: str) -> tuple[np.ndarray, dict[int, Skipped]]:
    fingerprints = np.full(len(paths), NO_FINGERPRINT, np.uint64)
    skipped = {}
    with Progress(len(paths), f"{description} (checking files)", "files") as progress:
        for index, path in enumerate(paths):
            try:
                fingerprints[index] = fingerprint(path, file_status(path))
            except UnreadableImage as error:
                skipped[index] = Skipped(path, error.reason)
            progress.advance(1)
    return fingerprints, skipped


def _decode_one(path: str, size: int) -> np.ndarray | Skipped:
    try:
        with open_image(path) as image:
            huge = image.width * image.height > _HUGE_PIXELS
            with _HUGE_IMAGE_TURN if huge else contextlib.nullcontext():
                return resize_array(rgb_pixels(image), size)
    except UnreadableImage as error:
        return Skipped(path, error.reason)


def _decode_all(paths: Iterable[str], size: int, ahead: int = 0) -> Generator[np.ndarray | Skipped]:
    """Results in order. Unlike `Executor.map`, this keeps only a few files under way."""
    threads = min(core_count(), _MOST_THREADS)
    pending: collections.deque[Future[np.ndarray | Skipped]] = collections.deque()
    executor = ThreadPoolExecutor(threads, thread_name_prefix="decode")
    try:
        for path in paths:
            pending.append(executor.submit(_decode_one, path, size))
            if len(pending) > max(ahead, 8 * threads):
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        executor.shutdown(cancel_futures=True)
