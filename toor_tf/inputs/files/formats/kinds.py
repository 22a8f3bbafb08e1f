"""A file's format. Pillow tells those that we read by their content, and the rest go by their name."""

import importlib
import importlib.util
import mimetypes
import re
from pathlib import Path
from types import ModuleType
from typing import BinaryIO

from PIL import Image

from toor_tf.inputs.files.formats.unreadable import UnreadableImage, file_status
from toor_tf.shell import pip_install

FORMAT_NAMES = "JPEG, PNG, TIFF, WebP, HEIC, AVIF, BMP, GIF, JPEG 2000 or PPM"
IMAGE_SUFFIX = re.compile(
    r"\.(jpe?g|jfif|mpo|png|webp|bmp|gif|tiff?|hei[cf]|hif|avif|jp2|j2k|p[pgbnf]m|dcm|jxl|tga)\b",
    re.IGNORECASE,
)
RAW_FILE = "a camera's raw file, which is not read; develop it to JPEG or TIFF, for example with darktable"

_HEAD_BYTES = 256
_PILLOWS_FORMATS = ("JPEG", "PNG", "TIFF", "WEBP", "GIF", "JPEG2000", "AVIF", "BMP", "PPM")
# A table may start as these do, with BMW/1.jpg or P1010001.JPG, and HEIC as AVIF does.
_EASILY_MISTAKEN = ("AVIF", "BMP", "PPM")
_CURES = {
    "dcm dicom": "convert it to 16-bit PNG, for example with DCMTK",
    "jxl": "convert it to PNG, for example with djxl",
    "psd exr hdr fits fit qoi dds pam ico pcx svg tga": "convert it to PNG, for example with ImageMagick",
    "pdf": "convert its pages to PNG, for example with pdftoppm",
    "cr3 raf orf rw2": "develop it to JPEG or TIFF, for example with darktable",
    "czi nd2 lif": "export it as TIFF, for example with Fiji",
    "nii npy h5 hdf5": "save each image in it as PNG or TIFF",
    "zip tar tgz 7z rar": "unpack it",
}


def heif_library() -> ModuleType | None:
    """pillow-heif gets the fixes that pi-heif no longer does, but its wheels are under the GPL."""
    name = next(filter(importlib.util.find_spec, ("pillow_heif", "pi_heif")), None)
    return importlib.import_module(name) if name else None


def format_of(head: bytes) -> str | None:
    """Pillow's name for the format that these first bytes suggest, if we read it."""
    Image.init()
    for name in _PILLOWS_FORMATS:
        accepts = Image.OPEN[name][1] if name in Image.OPEN else None
        if accepts and accepts(head[:16]) is True:
            return name
    return "HEIF" if _is_heif(head) else None


def _is_heif(head: bytes) -> bool:
    library = heif_library()
    return bool(library and library.get_file_mimetype(head).startswith("image/hei"))


def file_format(file: BinaryIO) -> str | None:
    """As `format_of`, but surer. The file is left at its start."""
    head = file.read(_HEAD_BYTES)
    if (name := format_of(head)) in _EASILY_MISTAKEN:
        try:
            Image.open(file, formats=[name])
        except Image.DecompressionBombError:
            pass
        except Exception:  # Each format has its own ways to say no.
            name = "HEIF" if _is_heif(head) else None
    file.seek(0)
    return name


def read_head(path: str | Path) -> bytes:
    """The first bytes of a file, or none if it is no regular file that can be read."""
    try:
        file_status(path)
        with Path(path).open("rb") as file:
            return file.read(_HEAD_BYTES)
    except (UnreadableImage, OSError):
        return b""


def starts_like_image(path: str | Path) -> bool:
    try:
        file_status(path)
        with Path(path).open("rb") as file:
            return file_format(file) is not None
    except (UnreadableImage, OSError):
        return False


def unsupported_format(head: bytes, path: str | Path) -> str | None:
    """What a file is that we know and do not read, with the cure."""
    if head.startswith(b"version https://git-lfs"):
        return "a Git LFS pointer; fetch the file with git lfs pull"
    suffix = "dicom" if head[128:132] == b"DICM" else Path(path).suffix[1:].lower()  # Most have no suffix.
    if suffix in ("heic", "heif", "hif") and not heif_library():
        return f"a HEIC image, which needs a package; run {pip_install('heif')}"
    if (mimetypes.guess_type(f"file.{suffix}")[0] or "").startswith("video/"):
        return "a video, which is not read; save its frames as JPEG, for example with ffmpeg"
    cure = next((cure for suffixes, cure in _CURES.items() if suffix in suffixes.split()), None)
    return cure and f"in the format {suffix.upper()}, which is not read; {cure}"
