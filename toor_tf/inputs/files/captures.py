"""When an image was taken, and by which camera: as its EXIF data or a manifest says."""

import contextlib
import datetime
import functools
import hashlib
import itertools
import math
import os
import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from PIL import ExifTags, Image

from toor_tf.inputs.images.image_set import CAPTURE

_YEAR_FIRST = re.compile(r"(\d{4})[-:/.](\d\d?)[-:/.](\d\d?)(?!\d)")  # As ISO 8601 and EXIF write it.
_CLOCK = re.compile(r"(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\b)?", re.IGNORECASE)
_EPOCH = datetime.date(1970, 1, 1).toordinal()
DAY = 86400.0


class Capture(NamedTuple):
    time: float = math.nan  # Seconds since 1970 on the camera's own clock, in no time zone.
    camera: str = ""


def midnight(year: int, month: int, day: int) -> float:
    """NaN for a date that does not exist, such as the zeros of a clock that was never set."""
    try:
        return (datetime.date(year, month, day).toordinal() - _EPOCH) * DAY
    except ValueError:
        return math.nan


def time_of_day(text: str) -> float:
    """The seconds since midnight of the first time in the text, or NaN."""
    if not (clock := _CLOCK.search(text)):
        return math.nan
    hour, minute, second = int(clock[1]), int(clock[2]), float((clock[3] or "0").replace(",", "."))
    if clock[4]:
        hour = hour % 12 + 12 * (clock[4].lower() == "p")
    return 3600 * hour + 60 * minute + second if hour < 24 and minute < 60 and second < 61 else math.nan


def year_first_date(text: str) -> tuple[float, str] | None:
    """The midnight of the date that begins the text, and the rest of the text."""
    date = _YEAR_FIRST.match(text)
    return (midnight(*map(int, date.groups())), text[date.end() :]) if date else None


def capture_in(read_exif: Callable[[], Image.Exif]) -> Capture:
    """The tag DateTime is passed over, since editors set it to the time of their work."""

    def text(value: object) -> str:
        return (value.decode("latin-1") if isinstance(value, bytes) else str(value or "")).strip("\0 ")

    with contextlib.suppress(Exception):  # Damaged EXIF data is no reason to lose sound pixels.
        exif, tags = read_exif(), ExifTags.Base
        details = exif.get_ifd(ExifTags.IFD.Exif)
        device = exif.get(tags.Make), exif.get(tags.Model), details.get(tags.BodySerialNumber)
        for whole, part in (
            (tags.DateTimeOriginal, tags.SubsecTimeOriginal),
            (tags.DateTimeDigitized, tags.SubsecTimeDigitized),
        ):
            if date := year_first_date(text(details.get(whole) or exif.get(whole))):
                fraction = float(f"0.{digits}") if (digits := text(details.get(part))).isdecimal() else 0
                return Capture(date[0] + time_of_day(date[1]) + fraction, "\0".join(map(text, device)))
    return Capture()


@functools.lru_cache(4096)
def camera_number(name: str) -> int:
    digest = hashlib.blake2b(name.encode(errors="surrogatepass"), digest_size=8).digest()
    return int.from_bytes(digest, "little")


def places_of(paths: Sequence[str], stated: Sequence[Capture] | None) -> Iterator[str]:
    """Each file's site in a manifest, or else its folder. Files of two places never share a camera."""
    for path, capture in zip(paths, stated or itertools.repeat(Capture()), strict=False):
        yield capture.camera or path.rpartition(os.sep)[0]


def combined(of_files: np.ndarray, paths: Sequence[str], stated: Sequence[Capture] | None) -> np.ndarray:
    """The files' own captures, under what a manifest has `stated`. All are arrays of `CAPTURE`.

    Cameras of one model may say nothing that tells them apart, so a camera is also known by its place.
    """
    captures = of_files.astype(CAPTURE)
    if stated:
        times = np.array([each.time for each in stated])
        # A table that only lacks the seconds, as a spreadsheet saves it, or their fraction, does not differ.
        later = captures["time"] - times
        agrees = (later >= 0) & (later < np.where(times % 60 == 0, 60, 1))
        captures["time"] = np.where(np.isnan(times) | agrees, captures["time"], times)
    if not np.isnan(captures["time"]).all():
        captures["camera"] ^= np.fromiter(map(camera_number, places_of(paths, stated)), np.uint64, len(paths))
    return captures
