"""Remembers the digest of each file's pixels, under which its features and its preview are cached.

A file that has not changed is not opened again. One that was moved or copied is hashed, and not decoded.
"""

import hashlib
import threading
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from toor_tf.inputs.files.cache import NO_FINGERPRINT, NO_ROW, cache_root, look_up
from toor_tf.inputs.files.content_keys import NO_CONTENT, ContentKeys
from toor_tf.inputs.files.decoding import Decoded
from toor_tf.inputs.files.image_loader import cached_digests
from toor_tf.inputs.files.listing import Listing
from toor_tf.inputs.files.streaming import Skipped
from toor_tf.inputs.images.decoding_rules import DecodingRules
from toor_tf.inputs.images.image_set import pixel_digest
from toor_tf.storage.row_cache import RowCache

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
    """For one image size and one way of decoding.

    `for_predicting` says that the files are decoded as `predict` does. Under the first rules that reads more
    files than training does, so the two are then kept apart.
    """

    def __init__(
        self, size: int, rules: DecodingRules, cache_dir: str | None, *, for_predicting: bool = False
    ) -> None:
        self._size, self._rules, self._cache_dir = size, rules, cache_dir
        self._keys, self._lock = ContentKeys(size, rules), threading.Lock()
        facts = repr((self._keys.decoding, for_predicting and not rules.after_first_version))
        name = f"digests-{hashlib.sha256(facts.encode()).hexdigest()[:16]}"
        # By a file's fingerprint: the key of its content, and its digest.
        self.cache = RowCache(cache_root(cache_dir) / "files", name, np.uint64)
        self._by_content: np.ndarray | None = None

    def look_up(self, listing: Listing, fingerprints: np.ndarray) -> np.ndarray:
        """The digest of each of the listing's files, or NO_DIGEST. The cache of pixels may know it too."""
        distinct, inverse = np.unique(fingerprints, return_inverse=True)
        digests = np.full(len(distinct), NO_DIGEST, np.uint64)
        keys, stored = cached_digests(listing, self._size, cache_dir=self._cache_dir, rules=self._rules)
        rows = look_up(distinct, keys)
        digests[rows != NO_ROW] = stored[rows[rows != NO_ROW]]
        for places, found in self.cache.find(distinct):
            digests[places] = found[:, 1]
        return digests[inverse]

    def _digest_of(self, content: int) -> int:
        with self._lock:
            if self._by_content is None:
                pairs = np.concatenate([np.empty((0, 2), np.uint64), *self.cache.all_rows()])
                pairs = pairs[pairs[:, 0] != NO_CONTENT]
                self._by_content = np.ascontiguousarray(pairs[np.argsort(pairs[:, 0])].T)
        contents, digests = self._by_content
        place = np.searchsorted(contents, np.uint64(content))
        return int(digests[place]) if place < len(contents) and int(contents[place]) == content else NO_DIGEST

    def identify(self, path: str, decode: Callable[[str], Decoded | Skipped]) -> Identified | Skipped:
        """Decodes a file unless its content is known. Safe for several threads."""
        content, is_unchanged = self._keys.of(path)
        if digest := self._digest_of(content):
            return Identified(digest, content)
        result = decode(path)
        # A file that changed in between may have given the pixels of another content.
        return Identified.of(result, content if is_unchanged() else NO_CONTENT)

    def remember(self, files: Mapping[int, Identified]) -> None:
        """By the fingerprints that they had before they were read, so that a file changed since misses."""
        files = {key: file for key, file in files.items() if key != NO_FINGERPRINT and not file.doubt}
        rows = [(file.content, file.digest) for file in files.values()]
        self.cache.add(np.array(list(files), np.uint64), np.array(rows, np.uint64))
