"""Loads listed images without keeping their pixels, for a run that needs only their features."""

import contextlib
import functools
from collections.abc import Callable, Sequence

import numpy as np

from toor_tf.inputs.files.cache import NO_FINGERPRINT
from toor_tf.inputs.files.decoding import evenly_spaced
from toor_tf.inputs.files.file_store import FileStore, preview_cache, preview_row
from toor_tf.inputs.files.image_loader import Loaded, file_fingerprints
from toor_tf.inputs.files.known_files import NO_DIGEST, Identified, KnownFiles
from toor_tf.inputs.files.listing import Listing
from toor_tf.inputs.files.streaming import Skipped, decode_for_training, in_rounds
from toor_tf.inputs.files.vanishing import InputWatch
from toor_tf.inputs.images.decoding_rules import DecodingRules
from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.progress import Progress

Sink = Callable[[np.ndarray, np.ndarray], None]  # Takes the digests and the pixels of some images.
_ROUND = 256  # Files that are read between two saves: the most that a kill can cost.
_SAMPLE = 16


def sample_of(paths: Sequence[str], size: int, rules: DecodingRules, cache_dir: str | None) -> ImageSet:
    """The readable ones among a few evenly spaced files. They are still new to the cache afterwards."""
    paths, known = evenly_spaced(paths, _SAMPLE), KnownFiles(size, rules, cache_dir)
    decode = functools.partial(decode_for_training, size=size, rules=rules)
    digests = known.look_up(Listing(paths, paths, None), file_fingerprints(paths, "Sampling")[0])
    for place in np.flatnonzero(digests == NO_DIGEST).tolist():
        if isinstance(file := known.identify(paths[place], decode), Identified):
            digests[place] = file.digest
    kept = np.flatnonzero(digests != NO_DIGEST)
    store = FileStore(paths, digests, size, decode, cache_dir)
    return ImageSet(store, kept, [paths[place] for place in kept], digests[kept])


def load_digests(
    listing: Listing, size: int, sink: Sink, *, cache_dir: str | None, description: str, rules: DecodingRules
) -> Loaded:
    """The readable images in the listing's order. Only new contents are decoded.

    `sink` gets those while the next ones are decoded, so that it need not decode them a second time.

    Raises:
        InputVanished: If a folder of the listing goes missing on the way.
    """
    paths, watch = listing.paths, InputWatch(listing)
    fingerprints, skipped = file_fingerprints(paths, description)
    known, previews = KnownFiles(size, rules, cache_dir), preview_cache(cache_dir)
    digests = known.look_up(listing, fingerprints)
    new = np.flatnonzero((digests == NO_DIGEST) & (fingerprints != NO_FINGERPRINT)).tolist()
    decode = functools.partial(decode_for_training, size=size, rules=rules)

    def read(path: str) -> tuple[Identified | Skipped, np.ndarray | None]:
        file = known.identify(path, decode)
        return file, None if isinstance(file, Skipped) or file.pixels is None else preview_row(file.pixels)

    with (
        Progress(len(paths), description, "images", done=len(paths) - len(new)) as progress,
        contextlib.closing(in_rounds(read, paths, new, _ROUND)) as rounds,
    ):
        for number, span in enumerate(rounds):
            files, decoded = {}, []
            for index, (file, preview) in span.items():
                if isinstance(file, Skipped):
                    skipped[index] = file
                    continue
                digests[index], files[int(fingerprints[index])] = file.digest, file
                if preview is not None:
                    decoded.append((np.uint64(file.digest), file.pixels, preview))
            if decoded:
                keys, pixels, small = map(np.stack, zip(*decoded, strict=True))
                sink(keys, pixels)
                previews.add(keys, small)
            known.remember(files)
            watch.check(paths[index] for index in span if index in skipped)
            progress.advance(len(span))
            if not number:
                progress.restart_estimate()  # The first round includes starting the encoder.
    watch.check(file.path for file in skipped.values())  # A folder goes after its files.
    previews.remove_unused()
    kept = np.flatnonzero(digests != NO_DIGEST)
    store = FileStore(paths, digests, size, decode, cache_dir)
    return Loaded.of(listing, kept, store, kept, digests[kept], skipped)
