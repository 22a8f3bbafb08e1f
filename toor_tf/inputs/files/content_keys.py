"""Tells a file by its content, since a fingerprint changes when it is moved or given other permissions."""

import contextlib
import functools
import hashlib
import os
from collections.abc import Callable
from pathlib import Path

from toor_tf.inputs.files.cache import fingerprint
from toor_tf.inputs.files.formats.unreadable import UnreadableImage, file_status
from toor_tf.inputs.images.decoding_rules import DecodingRules
from toor_tf.storage.locating import split_box

NO_CONTENT = 0
_LARGEST_FILE = 2**28  # In bytes. A larger one that can't be decoded would be hashed in vain by every run.


def _hash_file(path: str, _: int) -> str:
    """The second argument is the file's fingerprint, so that a changed file is hashed again."""
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class ContentKeys:
    """Gives equal keys to files, or boxes in them, that must decode alike. Safe for several threads."""

    def __init__(self, size: int, rules: DecodingRules) -> None:
        self.decoding = (size, rules.pixel_version, rules.white_level, rules.bands, rules.background_level)
        self._hash = functools.lru_cache(64)(_hash_file)  # The boxes of one file come together.

    def of(self, path: str) -> tuple[int, Callable[[], bool]]:
        """The key or NO_CONTENT, and what tells later whether the file still has that content."""
        file, box = split_box(path)
        try:
            if (status := file_status(file)).st_size > _LARGEST_FILE:
                return NO_CONTENT, lambda: False
            before = fingerprint(file, status)
            facts = os.fsencode(repr((self._hash(file, before), box, self.decoding)))
        except (UnreadableImage, OSError):  # Decoding names the reason.
            return NO_CONTENT, lambda: False

        def is_unchanged() -> bool:
            with contextlib.suppress(UnreadableImage):
                return fingerprint(file, file_status(file)) == before
            return False

        return int.from_bytes(hashlib.blake2b(facts, digest_size=8).digest(), "little"), is_unchanged
