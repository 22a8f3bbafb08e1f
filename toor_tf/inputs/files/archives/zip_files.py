"""The entries of a zip archive."""

import contextlib
import stat
import struct
import zipfile
import zlib
from pathlib import Path

from toor_tf.errors import ToorError
from toor_tf.inputs.files.archives.extraction import Extraction

SIGNATURES = (b"PK\x03\x04", b"PK\x05\x06")
_END, _END_64, _DIRECTORY_ENTRY = b"PK\x05\x06", b"PK\x06\x06", b"PK\x01\x02"
_END_64_BYTES = 76  # With the locator that follows it.
_TAIL_BYTES = 2**16 + 22 + _END_64_BYTES  # The end record, with the longest comment.
_UNICODE_PATH = 0x7075
_HAS_PASSWORD, _IS_UTF8 = 0x1, 0x800


def count_entries(path: Path, most: int) -> int:
    """Stops soon after `most`. zipfile is slow over a long directory, and the stated count may wrap."""
    with path.open("rb") as file:
        start = file.seek(max(0, path.stat().st_size - _TAIL_BYTES))
        tail = file.read()
        if (end := tail.rfind(_END)) < 0:
            return 0
        size = int.from_bytes(tail[end + 12 : end + 16], "little")
        if end >= _END_64_BYTES and tail.startswith(_END_64, end - _END_64_BYTES):
            end -= _END_64_BYTES
            size = int.from_bytes(tail[end + 40 : end + 48], "little")
        file.seek(max(0, start + end - size))
        count = 0
        while count <= most and (block := file.read(2**22)):
            count += block.count(_DIRECTORY_ENTRY)
    return count


def extract_zip(path: Path, extraction: Extraction, encoding: str | None, unicode_paths: bool) -> None:
    """zipfile checks each entry's checksum as it is read."""
    with zipfile.ZipFile(path) as archive:
        entries = archive.infolist()
        files = [entry for entry in entries if not entry.filename.endswith(("/", "\\"))]
        extraction.limits.add(len(files), sum(entry.file_size for entry in files))
        for entry in files:
            if entry.flag_bits & _HAS_PASSWORD:
                raise ToorError(f"{path} needs a password. Unpack it yourself, and give the folder.")
            name = (unicode_paths and _unicode_path(entry)) or _name(entry, encoding)
            if stat.S_ISLNK(entry.external_attr >> 16):
                extraction.leave_out(name)
            else:
                extraction.write(name, archive.open(entry))


def _unicode_path(entry: zipfile.ZipInfo) -> str | None:
    """The name that Windows tools add to the one in their code page. It holds if that one is unchanged."""
    extra, at = entry.extra, 0
    while at + 4 <= len(extra) and not entry.flag_bits & _IS_UTF8:
        kind, size = struct.unpack_from("<HH", extra, at)
        field, at = extra[at + 4 : at + 4 + size], at + 4 + size
        opening = struct.pack("<BI", 1, zlib.crc32(entry.orig_filename.encode("cp437")))
        if kind == _UNICODE_PATH and field.startswith(opening):
            return field[len(opening) :].decode("utf-8")
    return None


def _name(entry: zipfile.ZipInfo, encoding: str | None) -> str:
    """macOS writes UTF-8 without saying so, and Windows its local code page."""
    for each in () if entry.flag_bits & _IS_UTF8 else ("utf-8", encoding or "cp437"):
        with contextlib.suppress(UnicodeError, LookupError):
            return entry.filename.encode("cp437").decode(each)
    return entry.filename
