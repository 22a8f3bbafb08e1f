"""For `serving`, until it reads with `FileReader`."""

import contextlib
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from toor_tf.inputs.files.decoding import Decoded
from toor_tf.inputs.files.file_cache import FileCache
from toor_tf.inputs.files.formats.unreadable import UnreadableImage, file_status
from toor_tf.inputs.files.listing import Listing
from toor_tf.inputs.files.streaming import Skipped
from toor_tf.inputs.images.decoding_rules import DecodingRules
from toor_tf.inputs.images.image_set import content_key, pixel_digest
from toor_tf.storage.locating import split_box

NO_CONTENT = 0
NO_DIGEST = 0


class Identified(NamedTuple):
    digest: int
    content: int  # The key of the file's content, or NO_CONTENT.
    pixels: np.ndarray | None = None  # None if the file did not have to be decoded.
    doubt: str | None = None

    @classmethod
    def of(cls, result: Decoded | Skipped, content: int = NO_CONTENT) -> "Identified | Skipped":
        return result if isinstance(result, Skipped) else cls(pixel_digest(result.pixels), content, *result)


class KnownFiles:
    def __init__(
        self, size: int, rules: DecodingRules, cache_dir: str | None, *, for_predicting: bool = False
    ) -> None:
        self._cache = FileCache(size, rules, cache_dir, optional=False)

    def look_up(self, listing: Listing, fingerprints: np.ndarray) -> np.ndarray:
        return self._cache.digests(self._cache.contents(fingerprints))

    def identify(self, path: str, decode: Callable[[str], Decoded | Skipped]) -> Identified | Skipped:
        content = NO_CONTENT
        with contextlib.suppress(UnreadableImage, OSError):
            file_status(split_box(path)[0])
            content = content_key(path)
        if digest := int(self._cache.digests(np.array([content], np.uint64))[0]):
            return Identified(digest, content)
        return Identified.of(decode(path), content)

    def remember(self, files: Mapping[int, Identified]) -> None:
        rows = [(key, *file[1::-1]) for key, file in files.items() if key and file.content and not file.doubt]
        self._cache.add_files(*np.array(rows, np.uint64).reshape(-1, 3).T)
