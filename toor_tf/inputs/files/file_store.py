"""Images that stay in their files. The cache holds only a small preview of each, for pages and checks."""

import contextlib
import io
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from PIL import Image

from toor_tf.errors import ToorError
from toor_tf.inputs.files.cache import cache_root
from toor_tf.inputs.files.decoding import Decoded
from toor_tf.inputs.files.streaming import Skipped, decode_all
from toor_tf.inputs.images.image_set import pixel_digest
from toor_tf.inputs.images.small_files import small_file
from toor_tf.shell import command_line
from toor_tf.storage.row_cache import RowCache

Decode = Callable[[str], Decoded | Skipped]
_PREVIEW_BYTES, _PREVIEW_SIDE, _PREVIEW_QUALITY = 2800, 96, 75
_PREVIEWS_AT_ONCE = 4096
_FEW = 4  # So many files are decoded in the calling thread.
_BLANK = np.full((8, 8, 3), 128, np.uint8)


def preview_cache(cache_dir: str | None) -> RowCache:
    """By the digest of an image's pixels: its `preview_row`."""
    return RowCache(cache_root(cache_dir) / "files", f"previews-{_PREVIEW_BYTES:016x}", np.uint8)


def preview_row(pixels: np.ndarray) -> np.ndarray:
    """A PNG or JPEG file, padded with zeros."""
    content = small_file(pixels, _PREVIEW_SIDE, _PREVIEW_BYTES, _PREVIEW_QUALITY)
    return np.frombuffer(content.ljust(_PREVIEW_BYTES, b"\0"), np.uint8)


def _preview_of(row: np.ndarray) -> np.ndarray:
    with Image.open(io.BytesIO(row.tobytes()), formats=["PNG", "JPEG"]) as image:
        return np.asarray(image)


def decode_again(
    paths: Sequence[str], digests: Sequence[int], decode: Decode, cache_dir: str | None
) -> list[np.ndarray]:
    """The pixels of files whose digests are known.

    Raises:
        ToorError: If a file no longer gives the same pixels.
    """
    images = []
    results = map(decode, paths) if len(paths) <= _FEW else decode_all(decode, paths)
    for path, digest, result in zip(paths, digests, results, strict=True):
        if isinstance(result, Skipped) or pixel_digest(result.pixels) != digest:
            fate = (
                f"can't be read any more: {result.reason}" if isinstance(result, Skipped) else "has changed"
            )
            clearing = command_line("cache", "--clear", only="files", cache_dir=cache_dir)
            raise ToorError(
                f"Since it was first read, {path} {fate}. Run the same command again; what was done is kept. "
                f"If this comes again, run: {clearing}"
            )
        images.append(result.pixels)
    return images


class FileStore:
    """Acts as the array of the images of `paths`, and decodes those that are asked for."""

    def __init__(
        self, paths: Sequence[str], digests: np.ndarray, size: int, decode: Decode, cache_dir: str | None
    ) -> None:
        self._paths, self._digests, self._decode = paths, digests, decode
        self._cache_dir, self._previews = cache_dir, preview_cache(cache_dir)
        self.shape: tuple[int, ...] = (len(paths), size, size, 3)

    def __getitem__(self, rows: np.ndarray) -> np.ndarray:
        flat = np.ravel(rows)
        paths = [self._paths[row] for row in flat]
        images = decode_again(paths, self._digests[flat].tolist(), self._decode, self._cache_dir)
        return np.array(images, np.uint8).reshape(*np.shape(rows), *self.shape[1:])

    def previews(self, rows: np.ndarray) -> Iterator[np.ndarray]:
        """One that the cache lacks is made from its file, and is grey if that is gone."""
        for part in np.split(rows, range(_PREVIEWS_AT_ONCE, len(rows), _PREVIEWS_AT_ONCE)):
            digests, first, inverse = np.unique(self._digests[part], return_index=True, return_inverse=True)
            files: dict[int, np.ndarray] = {}
            for places, found in self._previews.find(digests):
                files.update(zip(places.tolist(), found, strict=True))
            missing = [place for place in range(len(digests)) if place not in files]
            results = decode_all(self._decode, (self._paths[part[first[place]]] for place in missing))
            made = {
                place: preview_row(result.pixels)
                for place, result in zip(missing, results, strict=True)
                if isinstance(result, Decoded) and pixel_digest(result.pixels) == int(digests[place])
            }
            with contextlib.suppress(ToorError):  # They can be shown without being stored.
                self._previews.add(digests[list(made)], np.array(list(made.values())))
            files |= made
            yield from (_preview_of(files[place]) if place in files else _BLANK for place in inverse.tolist())
