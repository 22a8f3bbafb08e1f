"""Unpacks a zip or tar archive once into the cache, where it is read as any folder is."""

import contextlib
import json
import logging
import lzma
import os
import re
import shutil
import stat
import struct
import tarfile
import zipfile
import zlib
from collections import Counter
from pathlib import Path
from typing import IO, Any, cast

from pathvalidate import sanitize_filename

from toor_tf.errors import ToorError
from toor_tf.inputs.files.cache import cache_root, fingerprint, locked_entry
from toor_tf.inputs.files.folders import MOST_FOLDER_DEPTH
from toor_tf.inputs.files.read_log import ReadLog
from toor_tf.storage.atomic import remove, write_json

_LOG = logging.getLogger(__name__)
_SUFFIXES = (".zip", ".tar", ".tar.gz", ".tgz", ".tar.bz2", ".tbz2", ".tar.xz", ".txz")
_DAMAGE = (zipfile.BadZipFile, tarfile.TarError, zlib.error, lzma.LZMAError, EOFError, KeyError, ValueError)
_IS_WINDOWS = os.name == "nt"
_UNICODE_PATH, _HAS_PASSWORD, _IS_UTF8 = 0x7075, 0x1, 0x800

# The limits grow with the archive, so that a small one is judged quickly.
_MOST_GROWTH, _BYTES_FOR_ANY_ARCHIVE = 100, 10**9
_LEAST_BYTES_PER_ENTRY, _ENTRIES_FOR_ANY_ARCHIVE = 128, 20_000  # Even tiny images take twice as many bytes.
_TAR_HEADER_BYTES, _ZIP_INDEX_BYTES = 2**18, 2**24  # A zip file's index may also take a quarter of it.


def unpacked(
    path: Path, cache_dir: str | None, encoding: str | None = None, log: ReadLog | None = None
) -> Path:
    """Where an archive, or a path inside one such as photos.zip/train, is in the cache. Other paths stay.

    `encoding` is that of a zip file's names, if they are not UTF-8. The `log` is told of the entries that
    were renamed or left out, also when they were unpacked earlier.
    """
    archive = next((each for each in (path, *path.parents) if os.path.exists(each)), path)  # noqa: PTH110
    if not (archive.name.lower().endswith(_SUFFIXES) and archive.is_file()):
        return path
    key = fingerprint(f"{archive.resolve()}\0{encoding}", archive.stat())
    entry = cache_root(cache_dir) / "archives" / f"v2-{key:016x}"
    folder, partial, warnings = entry / archive.name, entry / ".unpacking", entry / ".warnings.json"
    with locked_entry(entry, str(archive)):
        if not folder.is_dir():
            _LOG.info("Unpacking %s into %s.", archive, entry)
            remove(partial)
            partial.mkdir()
            try:
                write_json(warnings, {"warnings": _Unpacking(archive, partial, encoding).run()})
                partial.rename(folder)
            except BaseException:
                remove(entry)
                raise
        if log and warnings.exists():
            log.warnings += json.loads(warnings.read_text(encoding="utf-8"))["warnings"]
    return folder / path.relative_to(archive)


class _OverLimit(Exception):
    """Its text completes "holds more than"."""


class _ShortReads:
    """Both libraries read a header whole, whatever length it claims. This file refuses a long read."""

    def __init__(self, file: IO[bytes], most: int) -> None:
        self._file, self._most = file, most

    def read(self, size: int = -1) -> bytes:
        if size > self._most:
            raise _OverLimit(f"the limit of {self._most:,} bytes in the header of its entries")
        return self._file.read(size)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)


class _TarFile(tarfile.TarFile):
    def __init__(self, name: Any, mode: Any, fileobj: IO[bytes], **options: Any) -> None:
        """`open` hands over the decompressed stream."""
        super().__init__(name, mode, cast(IO[bytes], _ShortReads(fileobj, _TAR_HEADER_BYTES)), **options)


class _Unpacking:
    """Writes only plain files and folders, and loses none to another of the same name."""

    def __init__(self, archive: Path, folder: Path, encoding: str | None) -> None:
        self._archive, self._folder, self._encoding = archive, folder, encoding
        self._size = archive.stat().st_size
        self._most_entries = max(_ENTRIES_FOR_ANY_ARCHIVE, self._size // _LEAST_BYTES_PER_ENTRY)
        self._most_bytes = max(_BYTES_FOR_ANY_ARCHIVE, _MOST_GROWTH * self._size)
        self._free = shutil.disk_usage(folder).free
        self._entries = self._bytes = 0
        self._folders: dict[tuple[str, ...], Path] = {(): folder}
        self._namesakes: Counter[str] = Counter()
        self._left_out: list[str] = []

    def run(self) -> list[str]:
        """Returns the warnings."""
        archive, cure = self._archive, "Unpack it yourself, and give the folder"
        try:
            with archive.open("rb") as file:
                is_zip = archive.suffix.lower() == ".zip" and zipfile.is_zipfile(archive)
                (self._unpack_zip if is_zip else self._unpack_tar)(file)
        except _OverLimit as limit:
            raise ToorError(f"{archive} holds more than {limit}. {cure}.") from limit
        except (*_DAMAGE, OSError, RuntimeError) as error:
            # The decompressors report damage as an OSError without a number.
            if isinstance(error, RuntimeError) or getattr(error, "errno", None):
                raise ToorError(f"Cannot unpack {archive}: {str(error)[:300]}. {cure}.") from error
            reason = str(error).partition("\n")[0].rstrip(":")
            raise ToorError(
                f"Cannot unpack {archive}: it is damaged, or is no zip or tar archive ({reason}). "
                "Copy or download it again."
            ) from error
        return [warning.encode("utf-8", "backslashreplace").decode() for warning in self._warnings()]

    def _unpack_zip(self, file: IO[bytes]) -> None:
        short_reads = cast(IO[bytes], _ShortReads(file, max(_ZIP_INDEX_BYTES, self._size // 4)))
        with zipfile.ZipFile(short_reads) as archive:
            entries = [entry for entry in archive.infolist() if not entry.filename.endswith(("/", "\\"))]
            self._count(len(entries), sum(entry.file_size for entry in entries))
            for entry in entries:
                if entry.flag_bits & _HAS_PASSWORD:
                    raise ToorError(
                        f"{self._archive} needs a password. Unpack it yourself, and give the folder."
                    )
                name = _zip_name(entry, self._encoding)
                if stat.S_ISLNK(entry.external_attr >> 16):
                    self._left_out.append(name)
                else:
                    entry.filename = self._free_name(name)
                    archive.extract(entry, self._folder)  # Which compares its checksum.

    def _unpack_tar(self, file: IO[bytes]) -> None:
        written: dict[str, Path] = {}
        with _TarFile.open(fileobj=file) as archive:
            while entry := archive.next():
                headers = entry.offset_data - entry.offset + tarfile.BLOCKSIZE * len(entry.pax_headers)
                self._count(1, headers + max(entry.size, 0))
                if entry.isreg():
                    name = self._free_name(entry.name)
                    archive.extract(entry.replace(name=name, deep=False), self._folder, False, filter="data")
                    written[entry.name] = self._folder / name
                elif entry.islnk() and entry.linkname in written:  # How tar stores a file a second time.
                    if entry.name != entry.linkname:
                        self._count(0, written[entry.linkname].stat().st_size)
                        shutil.copyfile(written[entry.linkname], self._folder / self._free_name(entry.name))
                elif not entry.isdir():
                    self._left_out.append(entry.name)
                entry.pax_headers = {}  # tarfile keeps every entry.
            # It also takes a file that is cut off between two entries for a whole one.
            stream = cast(IO[bytes], archive.fileobj)
            stream.seek(archive.offset)
            if stream.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
                raise EOFError("the file is truncated")
            while block := stream.read(_TAR_HEADER_BYTES):  # A checksum is compared at the very end.
                self._count(0, len(block))

    def _count(self, entries: int, size: int) -> None:
        """What the archive declares, before it is written. Neither library writes more than that."""
        self._entries += entries
        self._bytes += size
        if self._entries > self._most_entries:
            raise _OverLimit(f"its limit of {self._most_entries:,} entries")
        if self._bytes > self._most_bytes:
            raise _OverLimit(f"its limit of {self._most_bytes:,} bytes")
        if self._bytes > self._free:
            raise _OverLimit(f"the {self._free:,} bytes that are free in {self._folder.parents[1]}")

    def _free_name(self, name: str) -> str:
        """Makes the entry's folder. The disk decides which names are taken, as only some ignore case."""
        steps = [step for step in re.split(r"[/\\]", name) if step not in ("", ".")] or ["unnamed"]
        if ".." in steps:
            raise ToorError(
                f"{self._archive} holds {name}, which lies outside it. Pack it again without '..'."
            )
        if len(steps) > MOST_FOLDER_DEPTH:
            raise _OverLimit(f"the limit of {MOST_FOLDER_DEPTH} folders inside one another")
        target = first = self._made_folder(tuple(steps[:-1])) / _allowed(steps[-1])
        while target.exists():
            self._namesakes[name] += 1
            target = first.with_stem(f"{first.stem} ({self._namesakes[name] + 1})")
        return target.relative_to(self._folder).as_posix()

    def _made_folder(self, steps: tuple[str, ...]) -> Path:
        if steps not in self._folders:
            folder = self._made_folder(steps[:-1]) / _allowed(steps[-1])
            self._count(1, 0)
            if folder.exists():  # Two classes might merge.
                raise ToorError(
                    f"{self._archive} holds the folder {'/'.join(steps)}, and another entry whose name is "
                    "the same to this disk, perhaps but for its case. Rename one of them, and pack it again."
                )
            folder.mkdir()
            self._folders[steps] = folder
        return self._folders[steps]

    def _warnings(self) -> list[str]:
        found = []
        if left_out := self._left_out:
            found.append(
                f"Unpacking left out {len(left_out):,} link(s) or special file(s), such as {left_out[0]}."
            )
        if self._namesakes:
            found.append(
                f"{self._namesakes.total():,} entries have the name of an earlier one, such as "
                f"{next(iter(self._namesakes))}. All are kept, and the later ones get a number."
            )
        return found


def _allowed(name: str) -> str:
    return (sanitize_filename(name, "_", platform="Windows") or "_") if _IS_WINDOWS else name


def _zip_name(entry: zipfile.ZipInfo, encoding: str | None) -> str:
    """macOS writes UTF-8 without saying so. Windows writes its code page, and may add the name in UTF-8."""
    if entry.flag_bits & _IS_UTF8:
        return entry.filename
    stored = entry.orig_filename.encode("cp437")
    # zipfile reads the added name only from Python 3.12. It holds if it has the checksum of the stored one.
    before, found, after = entry.extra.partition(struct.pack("<BI", 1, zlib.crc32(stored)))
    if found and before[-4:-2] == struct.pack("<H", _UNICODE_PATH):
        return after[: int.from_bytes(before[-2:], "little") - len(found)].decode()
    for each in ("utf-8", encoding or "cp437"):
        with contextlib.suppress(UnicodeError, LookupError):
            return stored.decode(each)
    return entry.filename
