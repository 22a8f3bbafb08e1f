"""The entries of a tar archive, plain or compressed."""

import bz2
import gzip
import lzma
import re
import tarfile
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, cast

from toor_tf.inputs.files.archives.extraction import Extraction
from toor_tf.inputs.files.archives.limits import MOST_HEADER_BYTES, over
from toor_tf.inputs.files.formats.signatures import read_head

SIGNATURE = re.compile(rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|.{257}ustar[\0 ][0 ]", re.DOTALL)
_OPENERS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_HEADER_BYTES_PER_ENTRY = 4096  # On average. Beyond that, headers draw on a fixed allowance.
_MOST_ATTRIBUTES = 1000


class _RationedStream:
    """tarfile reads a long name or an attribute whole, whatever length it claims. This refuses the read."""

    def __init__(self, archive: Path, stream: IO[bytes]) -> None:
        self._archive, self._stream = archive, stream
        self.seek, self.tell, self.seekable = stream.seek, stream.tell, stream.seekable
        self.ration = MOST_HEADER_BYTES

    def read(self, size: int) -> bytes:
        self.ration -= size
        if size < 0 or self.ration < 0:
            raise over(self._archive, f"the limit of {MOST_HEADER_BYTES:,} bytes in the header of an entry")
        return self._stream.read(size)


def extract_tar(path: Path, extraction: Extraction) -> None:
    head = read_head(path)
    opener = next((each for signature, each in _OPENERS.items() if head.startswith(signature)), open)
    with opener(path, "rb") as stream:
        rationed = _RationedStream(path, stream)
        allowance = 64 * MOST_HEADER_BYTES
        with tarfile.TarFile(fileobj=cast(IO[bytes], rationed)) as archive:
            while entry := archive.next():
                allowance += _HEADER_BYTES_PER_ENTRY - (entry.offset_data - entry.offset)
                if allowance < 0 or len(entry.pax_headers) > _MOST_ATTRIBUTES:
                    raise over(
                        path, f"the limit of {_HEADER_BYTES_PER_ENTRY:,} bytes of headers for each entry"
                    )
                extraction.limits.add(1, max(entry.size, 0))
                rationed.ration = entry.size + MOST_HEADER_BYTES
                if entry.islnk():
                    extraction.repeat(entry.name, entry.linkname)
                elif entry.isreg():
                    extraction.write(entry.name, cast(IO[bytes], archive.extractfile(entry)))
                elif not entry.isdir():
                    extraction.leave_out(entry.name)
                rationed.ration = MOST_HEADER_BYTES
            end = archive.offset
        # tarfile takes a file that is cut off between two entries for a whole one.
        stream.seek(end)
        if stream.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
            raise EOFError("the file is truncated")
        while block := stream.read(2**20):  # A compressed file's checksum is compared at its very end.
            extraction.limits.add(0, len(block))
