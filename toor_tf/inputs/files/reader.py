"""Reads a listing's files: tells each by its content, and decodes the new ones in threads."""

import contextlib
import functools
import itertools
import logging
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from toor_tf.errors import ToorError
from toor_tf.inputs.files.cache import fingerprint
from toor_tf.inputs.files.captures import camera_number, combined
from toor_tf.inputs.files.decoding import Decoded, evenly_spaced, open_picture
from toor_tf.inputs.files.file_cache import UNKNOWN, FileCache, preview_file, preview_pixels
from toor_tf.inputs.files.formats.unreadable import UnreadableImage, explaining, file_status
from toor_tf.inputs.files.listing import Listing
from toor_tf.inputs.files.streaming import Skipped, decode_all, decode_for_predicting, decode_for_training
from toor_tf.inputs.files.vanishing import InputWatch
from toor_tf.inputs.images.decoding_rules import DecodingRules
from toor_tf.inputs.images.image_set import ImageSet, batch_size_for, file_hash, key_of_hash, pixel_digest
from toor_tf.progress import Progress
from toor_tf.shell import command_line
from toor_tf.storage.locating import split_box

_LOG = logging.getLogger(__name__)
_ROUND = 256  # New files that are read between two saves: the most that a kill can cost.
_ROUND_PIXELS = 64  # A round of large images has no more pixels than so many batches of `batch_size_for`.
_KNOWN_AT_ONCE = 4096
_FEW = 4  # So many files are decoded in the calling thread.
_SAMPLE = 16
_LARGE_FILE = 2**28  # In bytes. A larger one is hashed only if it has the header of an image.
_SKIPPED_SHOWN = 20
_BLANK = np.full((8, 8, 3), 128, np.uint8)


class _File(NamedTuple):
    content: int
    digest: int
    capture: tuple[float, int]  # As in `CAPTURE`.
    pixels: np.ndarray | None = None  # None if the cache knew the content.
    doubt: str | None = None
    has_changed: bool = False  # While it was read, so the pixels may be those of another content.
    preview: bytes | None = None


def _fingerprint(path: str) -> int:
    return fingerprint(path, file_status(split_box(path)[0]))


class FileReader:
    """A listing's files at one size. In the image sets that it gives, `rows` are places in the listing.

    `for_predicting`, a deep image is scaled by itself if the rules have no white level, and the cache need
    not be writable.

    Attributes:
        skipped: The files that gave no image so far, by their places.
        doubts: By its place, how a deep image was scaled, if that may be wrong.
    """

    def __init__(
        self,
        listing: Listing,
        size: int,
        rules: DecodingRules,
        cache_dir: str | None,
        *,
        for_predicting: bool = False,
    ) -> None:
        self.listing, self.size, self.rules, self.cache_dir = listing, size, rules, cache_dir
        self.skipped: dict[int, Skipped] = {}
        self.doubts: dict[int, str] = {}
        decode = decode_for_predicting if for_predicting else decode_for_training
        self._decode = functools.partial(decode, size=size, rules=rules)
        self._cache = FileCache(size, rules, cache_dir, optional=for_predicting)
        self._watch = InputWatch(listing)
        # The boxes of one file come together. Its fingerprint tells whether it is still the same.
        self._hash = functools.lru_cache(64)(lambda file, _: file_hash(file))
        self._fingerprints = self._check_files()
        self._contents = self._cache.contents(self._fingerprints)
        self._digests, self._captures = self._cache.digests_and_captures(self._contents)

    def _check_files(self) -> np.ndarray:
        fingerprints = np.full(len(self.listing), UNKNOWN, np.uint64)
        with Progress(len(self.listing), "Checking files", "files") as progress:
            for place, path in enumerate(self.listing.paths):
                try:
                    fingerprints[place] = _fingerprint(path)
                except UnreadableImage as error:
                    self.skipped[place] = Skipped(path, error.reason)
                progress.advance(1)
        return fingerprints

    def images(self) -> ImageSet:
        """The readable files that have been read so far, by this reader or into the cache."""
        return self._image_set(np.flatnonzero(self._digests != UNKNOWN), {})

    def batches(self, description: str) -> Generator[ImageSet]:
        """All readable files in their order. The next ones are decoded while a batch is in use.

        A file that the cache knows is decoded only if its pixels are asked for.

        Raises:
            InputVanished: If a folder of the listing goes missing on the way.
        """
        for places, pixels in self._rounds(description, with_previews=False):
            if len(places):
                yield self._image_set(places, pixels)

    def new_images(self, description: str) -> Generator[ImageSet]:
        """As `batches`, but only the files that had to be decoded. The cache gets a preview of each."""
        for _, pixels in self._rounds(description, with_previews=True):
            if pixels:
                yield self._image_set(np.array(list(pixels)), pixels)

    def _rounds(
        self, description: str, *, with_previews: bool
    ) -> Iterator[tuple[np.ndarray, dict[int, np.ndarray]]]:
        """For each stretch of the listing: the places of its readable files, and the new ones' pixels."""
        total, count = len(self.listing), min(_ROUND, _ROUND_PIXELS * batch_size_for(self.size))
        is_new = self._digests == UNKNOWN
        is_new[list(self.skipped)] = False
        new = np.flatnonzero(is_new)
        # A stretch ends after a round of new files, and sooner where those lie among many known ones.
        ends = np.union1d(new[count::count], [*range(_KNOWN_AT_ONCE, total, _KNOWN_AT_ONCE), total])
        known = self._cache.known_contents() if len(new) > _ROUND else None
        read = functools.partial(self._read, known=known, with_preview=with_previews)
        with (
            Progress(total, description, "images") as progress,
            contextlib.closing(decode_all(read, new.tolist(), ahead=count)) as results,
        ):
            for start, end in itertools.pairwise([0, *ends.tolist()]):
                places = np.arange(start, end)
                files = dict(zip(places[is_new[places]].tolist(), results, strict=False))
                readable = self._take_in(files)
                pixels = {place: file.pixels for place, file in readable.items() if file.pixels is not None}
                self._remember(readable)
                yield places[self._digests[places] != UNKNOWN], pixels
                self._watch.check(self.skipped[place].path for place in files if place in self.skipped)
                progress.skip(len(places) - len(files))
                progress.advance(len(files))
                if files and start <= new[0]:
                    progress.restart_estimate()  # The first round includes starting the encoder.
        self._watch.check(file.path for file in self.skipped.values())  # A folder goes after its files.

    def _read(
        self, place: int, known: set[int] | None = None, *, with_preview: bool = False
    ) -> _File | Skipped:
        """Decodes a file unless the cache knows its content, which it is asked if that may be `known`."""
        path = self.listing.paths[place]
        try:
            content = int(self._contents[place]) or self._content(path)
        except UnreadableImage as error:
            return Skipped(path, error.reason)
        if known is None or content in known:
            (digest,), (capture,) = self._cache.digests_and_captures(np.array([content], np.uint64))
            if digest:
                return _File(content, int(digest), capture.item(), has_changed=self._has_changed(place))
        if isinstance(decoded := self._decode(path), Skipped):
            return decoded
        pixels, doubt, (time, camera) = decoded
        preview, capture = preview_file(pixels) if with_preview else None, (time, camera_number(camera))
        return _File(content, pixel_digest(pixels), capture, pixels, doubt, self._has_changed(place), preview)

    def _content(self, path: str) -> int:
        file, box = split_box(path)
        if (status := file_status(file)).st_size > _LARGE_FILE:
            with open_picture(path, self.rules):
                pass
        with explaining():
            return key_of_hash(self._hash(file, fingerprint(file, status)), box)

    def _has_changed(self, place: int) -> bool:
        with contextlib.suppress(UnreadableImage):
            return _fingerprint(self.listing.paths[place]) != int(self._fingerprints[place])
        return True

    def _take_in(self, files: Mapping[int, _File | Skipped]) -> dict[int, _File]:
        """Notes what reading them has shown, and returns the readable ones."""
        self.skipped |= {place: file for place, file in files.items() if isinstance(file, Skipped)}
        readable = {place: file for place, file in files.items() if isinstance(file, _File)}
        for place, file in readable.items():
            self._contents[place], self._digests[place] = file.content, file.digest
            self._captures[place] = file.capture
            if file.doubt:
                self.doubts[place] = file.doubt
        return readable

    def _remember(self, files: Mapping[int, _File]) -> None:
        """A doubtful image is decoded by every command, so that each can warn of it."""
        self._cache.add_previews({file.digest: file.preview for file in files.values() if file.preview})
        places = [place for place, file in files.items() if not (file.has_changed or file.doubt)]
        self._cache.add_files(
            self._fingerprints[places], self._contents[places], self._digests[places], self._captures[places]
        )

    def _image_set(self, places: np.ndarray, pixels: Mapping[int, np.ndarray]) -> ImageSet:
        listing, numbers = self.listing, places.tolist()

        def column(values: Sequence[Any]) -> list[Any]:
            return [values[number] for number in numbers]

        paths = column(listing.paths)
        return ImageSet(
            _FileStore(
                listing.paths, self._digests, pixels, self.size, self._decode, self._cache, self.cache_dir
            ),
            places,
            column(listing.names),
            self._digests[places],
            paths,
            None if listing.groups is None else column(listing.groups),
            self._contents[places],
            combined(self._captures[places], paths, listing.captures and column(listing.captures)),
        )

    @classmethod
    def sample(
        cls, paths: Sequence[str], size: int, rules: DecodingRules, cache_dir: str | None, most: int = 0
    ) -> ImageSet:
        """The readable ones among a few evenly spaced files. They are still new to the cache afterwards."""
        paths = evenly_spaced(paths, most or _SAMPLE)
        reader = cls(Listing(paths, paths, None), size, rules, cache_dir)
        new = np.flatnonzero(reader._digests == UNKNOWN).tolist()
        files = reader._take_in({place: reader._read(place) for place in new})
        pixels = {place: file.pixels for place, file in files.items() if file.pixels is not None}
        return reader._image_set(np.flatnonzero(reader._digests != UNKNOWN), pixels)


class _FileStore:
    """Acts as the array of the images of `paths`. Those that are not `at_hand` are decoded when asked for."""

    def __init__(
        self,
        paths: Sequence[str],
        digests: np.ndarray,
        at_hand: Mapping[int, np.ndarray],
        size: int,
        decode: Callable[[str], Decoded | Skipped],
        cache: FileCache,
        cache_dir: str | None,
    ) -> None:
        self._paths, self._digests, self._at_hand = paths, digests, at_hand
        self._decode, self._cache, self._cache_dir = decode, cache, cache_dir
        self.shape: tuple[int, ...] = (len(paths), size, size, 3)

    def __getitem__(self, rows: np.ndarray) -> np.ndarray:
        flat = np.ravel(rows).tolist()
        lacking = [row for row in flat if row not in self._at_hand]
        decoded = map(self._pixels, lacking) if len(lacking) <= _FEW else decode_all(self._pixels, lacking)
        images = [self._at_hand[row] if row in self._at_hand else next(decoded) for row in flat]
        return np.array(images, np.uint8).reshape(*np.shape(rows), *self.shape[1:])

    def _pixels(self, row: int) -> np.ndarray:
        """Raises ToorError if the file no longer gives the same pixels."""
        result = self._decode(self._paths[row])
        if isinstance(result, Decoded) and pixel_digest(result.pixels) == int(self._digests[row]):
            return result.pixels
        fate = f"can't be read any more: {result.reason}" if isinstance(result, Skipped) else "has changed"
        clearing = command_line("cache", "--clear", only="files", cache_dir=self._cache_dir)
        raise ToorError(
            f"Since it was first read, {self._paths[row]} {fate}. Run the same command again; what was done "
            f"is kept. If this comes again, run: {clearing}"
        )

    def _new_preview(self, row: int) -> bytes | None:
        with contextlib.suppress(ToorError):
            return preview_file(self._pixels(row))
        return None

    def previews(self, rows: np.ndarray) -> Iterator[np.ndarray]:
        """One that the cache lacks is made from its file, and is grey if that is gone."""
        for part in np.split(rows, range(_KNOWN_AT_ONCE, len(rows), _KNOWN_AT_ONCE)):
            digests = self._digests[part].tolist()
            previews = self._cache.previews(digests)
            lacking = {
                digest: row for digest, row in zip(digests, part, strict=True) if digest not in previews
            }
            results = zip(lacking, decode_all(self._new_preview, lacking.values()), strict=True)
            made = {digest: preview for digest, preview in results if preview}
            with contextlib.suppress(ToorError):  # They can be shown without being stored.
                self._cache.add_previews(made)
            previews |= made
            yield from (preview_pixels(previews[each]) if each in previews else _BLANK for each in digests)


def report_skipped(skipped: Sequence[Skipped], description: str, most: int = _SKIPPED_SHOWN) -> None:
    """Warns of how many files were skipped, and lists the first `most` with their reasons."""
    if not skipped:
        return
    lines = [f"  {item.path}: {item.reason}" for item in skipped[:most]]
    if len(skipped) > most:
        lines.append(f"  and {len(skipped) - most:,} more")
    count = "1 file" if len(skipped) == 1 else f"{len(skipped):,} files"
    _LOG.warning("%s: skipped %s.\n%s", description, count, "\n".join(lines))
