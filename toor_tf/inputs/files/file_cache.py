"""What the cache knows of each file, so that it is read as seldom as can be.

A file's fingerprint leads to the key of its content, and that to the digest of its pixels, under which its
preview and its features are stored. The time and the camera of its EXIF data lie beside that digest. So an
unchanged file is not opened, and a moved one is only hashed.
"""

import hashlib
import io
from collections.abc import Iterable, Mapping

import numpy as np
from PIL import Image

from toor_tf.inputs.files.cache import cache_root
from toor_tf.inputs.images.decoding_rules import DecodingRules
from toor_tf.inputs.images.image_set import CAPTURE
from toor_tf.inputs.images.small_files import small_file
from toor_tf.storage.row_cache import RowCache

UNKNOWN = 0  # In place of a fingerprint, a content or a digest.
_PIXELS_VERSION = 2  # Raise this when a file that could be read gives other pixels or another time, or none.
_PREVIEW_BYTES, _PREVIEW_SIDE, _PREVIEW_QUALITY = 2700, 96, 75  # Six fill a page of the database.


def preview_file(pixels: np.ndarray) -> bytes:
    return small_file(pixels, _PREVIEW_SIDE, _PREVIEW_BYTES, _PREVIEW_QUALITY)


def preview_pixels(preview: bytes) -> np.ndarray:
    with Image.open(io.BytesIO(preview), formats=["PNG", "JPEG"]) as image:
        return np.asarray(image)


def _look_up(cache: RowCache, keys: np.ndarray, width: int) -> np.ndarray:
    distinct, inverse = np.unique(keys, return_inverse=True)
    values = np.full((len(distinct), width), UNKNOWN, np.uint64)
    for places, rows in cache.find(distinct):
        values[places] = rows
    return values[inverse]


class FileCache:
    """For one image size and one way of decoding. See `RowCache` for `optional`."""

    def __init__(self, size: int, rules: DecodingRules, cache_dir: str | None, *, optional: bool) -> None:
        root = cache_root(cache_dir) / "files"

        def rows(name: str, facts: object, dtype: type[np.number]) -> RowCache:
            key = hashlib.sha256(repr(facts).encode()).hexdigest()[:16]
            return RowCache(root, f"{name}-{key}", dtype, optional=optional)

        white_level = rules.white_level and float(rules.white_level)
        decoding = (_PIXELS_VERSION, int(size), white_level, rules.bands, rules.background_level)
        self._contents = rows("contents", "sha256", np.uint64)
        self._digests = rows("digests", decoding, np.uint64)
        self._previews = rows("previews", _PREVIEW_BYTES, np.uint8)

    def contents(self, fingerprints: np.ndarray) -> np.ndarray:
        return _look_up(self._contents, fingerprints, 1)[:, 0]

    def digests_and_captures(self, contents: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A capture means nothing where the digest is UNKNOWN."""
        rows = _look_up(self._digests, contents, 3)
        return rows[:, 0].copy(), rows[:, 1:].copy().view(CAPTURE)[:, 0]

    def known_contents(self) -> set[int]:
        """For a caller with many files, which is quicker than asking about each."""
        return self._digests.keys()

    def previews(self, digests: Iterable[int]) -> dict[int, bytes]:
        """Those that it has."""
        keys = np.fromiter(set(digests), np.uint64)
        found: dict[int, bytes] = {}
        for places, rows in self._previews.find(keys):
            found |= dict(zip(keys[places].tolist(), map(bytes, rows), strict=True))
        return found

    def add_files(
        self, fingerprints: np.ndarray, contents: np.ndarray, digests: np.ndarray, captures: np.ndarray
    ) -> None:
        self._digests.add(contents, np.column_stack([digests, captures.view(np.uint64).reshape(-1, 2)]))
        if self._digests.is_writable:
            self._contents.add(fingerprints, contents[:, None])

    def add_previews(self, previews: Mapping[int, bytes]) -> None:
        """By the digests of their images. Decoders ignore the zeros that bring all to one length."""
        padded = b"".join(preview.ljust(_PREVIEW_BYTES, b"\0") for preview in previews.values())
        rows = np.frombuffer(padded, np.uint8).reshape(-1, _PREVIEW_BYTES)
        self._previews.add(np.array(list(previews), np.uint64), rows)
