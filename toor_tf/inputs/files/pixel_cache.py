"""Decoded images on disk, for training that reads each of them many times.

Each source has an entry for each image size, which is a folder of three files:
- `pixels`: raw uint8 images, one a row;
- `digests`: the digest of each row;
- `seal.json`: the sizes and times that those two had when they were last complete and flushed.
  If it does not match, a writer died or the files were damaged, and the digests are computed again.

Other processes may have `pixels` mapped without holding the lock, so its rows never change: it is
appended to, or replaced by a new file. Writes are ordinary ones, because a full disk answers a write
through a map with SIGBUS.
"""

import contextlib
import dataclasses
import functools
import hashlib
import json
import mmap
import os
import shutil
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from toor_tf.errors import ToorError
from toor_tf.inputs.files.cache import cache_root, locked_entry
from toor_tf.inputs.files.reader import FileReader
from toor_tf.inputs.images.image_set import ImageSet, pixel_digest
from toor_tf.progress import Progress
from toor_tf.storage.atomic import PARTIAL_SUFFIX, remove, replacing, write_json
from toor_tf.storage.row_cache import CURE

_VERSION = 2  # Raise this when the layout changes.
_DEAD_SHARE = 0.2  # An entry is rewritten once more than this share of its rows is of no use.


def mapped_images(reader: FileReader, description: str) -> ImageSet:
    """The readable files in their order, mapped from the cache. Only images that it lacks are decoded."""
    listing = reader.listing
    source = listing.source or (listing.paths[0] if listing.paths else "")
    key = hashlib.blake2b(os.fsencode(f"{source}\0{reader.rules}"), digest_size=8).hexdigest()
    folder = cache_root(reader.cache_dir) / "images" / f"v{_VERSION}-{reader.size}px-{key}"
    with locked_entry(folder, source.partition("\0")[0]):
        entry = _Entry(folder, reader.size)
        entry.check_space(len(listing) - len(reader.skipped) - len(entry.digests()))
        entry.append(reader.batches(description))
        images = reader.images()
        entry.drop_all_but(images.digests())
        rows = _rows_by_digest(entry.digests())
        places = np.array([rows[digest] for digest in images.digests().tolist()], int)
        return dataclasses.replace(images, store=entry.store(), rows=places)


def _rows_by_digest(digests: np.ndarray) -> dict[int, int]:
    return {digest: row for row, digest in enumerate(digests.tolist())}


class _Entry:
    """The caller holds its lock."""

    def __init__(self, folder: Path, size: int) -> None:
        self._folder, self._shape, self._row_bytes = folder, (size, size, 3), 3 * size * size
        self._pixels, self._digests, self._seal = folder / "pixels", folder / "digests", folder / "seal.json"
        for leftover in folder.glob(f".*{PARTIAL_SUFFIX}"):
            remove(leftover)
        if not self._is_sealed():
            self._pixels.touch()
            rows = self._read_rows(np.arange(self._row_count()), "Checking the cache")
            self._write_digests(np.fromiter(map(pixel_digest, rows), np.uint64))

    def digests(self) -> np.ndarray:
        return np.fromfile(self._digests, np.uint64)

    def check_space(self, rows: int) -> None:
        needed, free = rows * self._row_bytes, shutil.disk_usage(self._folder).free
        if needed > free:
            raise ToorError(
                f"The decoded images need {needed / 1e6:,.0f} MB in {self._folder.parent}, "
                f"and {free / 1e6:,.0f} MB are free. {CURE}"
            )

    def append(self, batches: Iterable[ImageSet]) -> None:
        """Stores the images that it lacks."""
        stored, first = set(self.digests().tolist()), self._row_count()
        with self._pixels.open("r+b") as pixels, self._digests.open("ab") as digests:
            pixels.seek(first * self._row_bytes)  # Over any part of a row that a killed writer left.
            for images in batches:
                places = _rows_by_digest(images.digests())
                lacking = [place for digest, place in places.items() if digest not in stored]
                for digest, image in self._pixels_of(images.subset(np.array(lacking, int))):
                    pixels.write(image.tobytes())
                    digests.write(np.uint64(digest).tobytes())
                    stored.add(digest)
            for file in (pixels, digests):
                file.flush()
                os.fsync(file.fileno())
        if self._row_count() > first:
            self._write_seal()

    def _pixels_of(self, images: ImageSet) -> Iterator[tuple[int, np.ndarray]]:
        """From other entries where those have them, as after a folder was moved, and else from the files."""
        lacking = []
        for place, digest in enumerate(images.digests().tolist()):
            if (image := self._from_another_entry(digest)) is None:
                lacking.append(place)
            else:
                yield digest, image
        rest = images.subset(np.array(lacking, int))
        decoded = (image for batch in rest.batches() for image in batch)
        yield from zip(rest.digests().tolist(), decoded, strict=True)

    @functools.cached_property
    def _rows_elsewhere(self) -> dict[int, tuple[Path, int]]:
        found: dict[int, tuple[Path, int]] = {}
        for path in self._folder.parent.glob(f"{self._folder.name.rpartition('-')[0]}-*/digests"):
            with contextlib.suppress(OSError):
                pixels, rows = path.with_name("pixels"), _rows_by_digest(np.fromfile(path, np.uint64))
                found |= {digest: (pixels, row) for digest, row in rows.items()}
        return found

    def _from_another_entry(self, digest: int) -> np.ndarray | None:
        """It needs no lock, since a row is taken only if it has the digest."""
        with contextlib.suppress(KeyError, OSError, ValueError):
            path, row = self._rows_elsewhere[digest]
            image = np.fromfile(path, np.uint8, self._row_bytes, offset=row * self._row_bytes)
            return image if pixel_digest(image) == digest else None
        return None

    def drop_all_but(self, wanted: np.ndarray) -> None:
        """If that is worth rewriting the entry, and need not wait for a later run."""
        digests = self.digests()
        live = np.flatnonzero(np.isin(digests, wanted))
        if len(digests) - len(live) <= _DEAD_SHARE * len(digests):
            return
        if len(live) * self._row_bytes > shutil.disk_usage(self._folder).free:
            return
        self._seal.unlink()
        try:
            with replacing(self._pixels) as partial, partial.open("wb") as file:
                file.writelines(map(bytes, self._read_rows(live, "Compacting the cache")))
        except PermissionError:  # Windows does not replace a file that another process has mapped.
            self._write_seal()
        else:
            self._write_digests(digests[live])

    def store(self) -> np.ndarray:
        """All rows, mapped read-only. The map stays valid whatever later happens to the entry."""
        shape = (self._row_count(), *self._shape)
        if not shape[0]:
            return np.empty(shape, np.uint8)
        store = np.memmap(self._pixels, np.uint8, "r", shape=shape)
        # Reading ahead of random reads would evict images that are wanted for ones that are not.
        if isinstance(store.base, mmap.mmap) and hasattr(mmap, "MADV_RANDOM"):
            store.base.madvise(mmap.MADV_RANDOM)
        return store

    def _row_count(self) -> int:
        return self._pixels.stat().st_size // self._row_bytes

    def _read_rows(self, rows: np.ndarray, description: str) -> Iterator[np.ndarray]:
        with self._pixels.open("rb") as file, Progress(len(rows), description, "images") as progress:
            for row in rows.tolist():
                file.seek(row * self._row_bytes)
                yield np.frombuffer(file.read(self._row_bytes), np.uint8)
                progress.advance(1)

    def _state(self) -> dict[str, list[int]]:
        statuses = {path.name: path.stat() for path in (self._pixels, self._digests)}
        return {name: [status.st_size, status.st_mtime_ns] for name, status in statuses.items()}

    def _is_sealed(self) -> bool:
        try:
            return json.loads(self._seal.read_bytes()) == self._state()
        except (FileNotFoundError, ValueError):
            return False

    def _write_seal(self) -> None:
        # Dated back, so that even a write within this tick of the file system's clock breaks the seal.
        earlier = time.time() - 10
        for path in (self._pixels, self._digests):
            os.utime(path, (earlier, earlier))
        write_json(self._seal, self._state())

    def _write_digests(self, digests: np.ndarray) -> None:
        with replacing(self._digests) as partial:
            partial.write_bytes(digests.tobytes())
        self._write_seal()
