"""Tells image formats by their first bytes, including those that we can only name."""

import re
from pathlib import Path

from toor_tf.inputs.files.formats.unreadable import UnreadableImage, file_status

FORMAT_NAMES = "JPEG, PNG, TIFF, WebP, HEIC, AVIF, BMP, GIF, JPEG 2000 or PPM"
HEAD_BYTES = 348
FIRST_FORMATS = ("JPEG", "PNG", "WEBP", "BMP", "GIF", "TIFF")  # All that decoding version 1 knows.

_READ = {
    "JPEG": rb"\xff\xd8\xff",
    "PNG": rb"\x89PNG",
    "WEBP": rb"RIFF....WEBP",
    "BMP": rb"BM.{13}\0\0\0",  # "BM" alone would also match a manifest that starts with "BMW/1.jpg".
    "GIF": rb"GIF8[79]a",
    "TIFF": rb"II[*+]\0|MM\0[*+]",
    "AVIF": rb"....ftyp(avi[fs]|(mif1|msf1)(....){1,6}avi[fs])",
    "HEIF": rb"....ftyp(he[iv][cxms]|mif1|msf1)",
    "JPEG2000": rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51",
    "PPM": rb"P[1-6f]\s+(#|\d+\s+[\d#])",
}
_BY_MAGICK = "convert it to PNG or TIFF, for example with ImageMagick"
_BY_FIJI = "export it as TIFF, for example with Fiji"
_BY_SCRIPT = "save each image in it as PNG or TIFF"
_RAW = ("a camera's raw file", "develop it to JPEG or TIFF, for example with darktable")
RAW_FILE = f"{_RAW[0]}, which is not read; {_RAW[1]}"
# What each is, and the cure.
_NAMED = {
    rb".{128}DICM": ("a DICOM file", "convert it to 16-bit PNG, for example with DCMTK"),
    rb"\xff\x0a|\0\0\0\x0cJXL ": ("a JPEG XL image", "convert it to PNG, for example with djxl"),
    rb"8BPS\0": ("a Photoshop file", _BY_MAGICK),
    rb"v/1\x01": ("an OpenEXR image", _BY_MAGICK),
    rb"#\?(RADIANCE|RGBE)": ("a Radiance HDR image", _BY_MAGICK),
    rb"SIMPLE  =": ("a FITS file", _BY_MAGICK),
    rb"qoif": ("a QOI image", _BY_MAGICK),
    rb"DDS \x7c\0": ("a DDS texture", _BY_MAGICK),
    rb"P[7F]\n": ("a PAM or colour PFM image", _BY_MAGICK),
    rb"\0\0\x01\0[^\0]\0": ("an ICO icon", _BY_MAGICK),
    rb"\x0a[\0\2\3\5]\x01[\1\2\4\x08]": ("a PCX image", _BY_MAGICK),
    rb"(<\?xml.*)?<svg": ("an SVG drawing", _BY_MAGICK),
    rb"%PDF-": ("a PDF document", "convert its pages to PNG, for example with pdftoppm"),
    rb"....ftypcrx |FUJIFILMCCD|IIR[OS]\x08\0|IIU\0": _RAW,
    rb"....ftyp|RIFF....AVI |\x1aE\xdf\xa3": ("a video", "save its frames as JPEG, for example with ffmpeg"),
    rb"ZISRAWFILE": ("a Zeiss CZI file", _BY_FIJI),
    rb"\xda\xce\xbe\x0a": ("a Nikon ND2 file", _BY_FIJI),
    rb".{344}n[+i]1\0": ("a NIfTI volume", _BY_SCRIPT),
    rb"\x93NUMPY": ("a NumPy array", _BY_SCRIPT),
    rb"\x89HDF": ("an HDF5 file", _BY_SCRIPT),
    rb"PK\x03\x04|\x1f\x8b|7z\xbc\xaf|Rar!\x1a|.{257}ustar": ("an archive", "unpack it"),
    rb"version https://git-lfs": ("a Git LFS pointer", "fetch the image with git lfs pull"),
}
_READ_PATTERNS = {name: re.compile(pattern, re.DOTALL) for name, pattern in _READ.items()}

IMAGE_SUFFIX = re.compile(
    r"\.(jpe?g|jfif|mpo|png|webp|bmp|gif|tiff?|hei[cf]|hif|avif|jp2|j2k|p[pgbnf]m|dcm|jxl|tga)\b",
    re.IGNORECASE,
)


def read_head(path: str | Path) -> bytes:
    """The first bytes of a file, or none if it is no regular file that can be read."""
    try:
        file_status(path)
        with Path(path).open("rb") as file:
            return file.read(HEAD_BYTES)
    except (UnreadableImage, OSError):
        return b""


def format_of(head: bytes) -> str | None:
    """Pillow's name for the format, if we read it."""
    return next((name for name, pattern in _READ_PATTERNS.items() if pattern.match(head)), None)


def starts_like_image(path: str | Path) -> bool:
    return format_of(read_head(path)) is not None


def unsupported_format(head: bytes, path: str | Path) -> str | None:
    """What a file is that we know and do not read, with the cure."""
    named = (entry for pattern, entry in _NAMED.items() if re.match(pattern, head, re.DOTALL))
    # TGA has no signature.
    entry = ("a TGA image", _BY_MAGICK) if str(path).lower().endswith(".tga") else next(named, None)
    return f"{entry[0]}, which is not read; {entry[1]}" if entry else None
