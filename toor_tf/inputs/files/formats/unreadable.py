"""Why a file gives no pixels."""

import contextlib
import os
import stat
import warnings
from collections.abc import Iterator
from pathlib import Path

from PIL import Image, UnidentifiedImageError

from toor_tf.errors import ToorError

# Twice the 400 megapixels of the largest cameras.
MAX_PIXELS = 800_000_000
TRUNCATED = "damaged: the file is truncated"

# Pillow's own, lower limit exists only as a global, so it is raised to ours.
if Image.MAX_IMAGE_PIXELS is not None:
    Image.MAX_IMAGE_PIXELS = max(Image.MAX_IMAGE_PIXELS, MAX_PIXELS)
# Its warnings name no file, and are about metadata or about files that get skipped with a reason.
warnings.filterwarnings("ignore", module=r"PIL\.(Image|JpegImagePlugin|TiffImagePlugin)$")


class UnreadableImage(ToorError):
    """A file that gives no pixels."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason


def file_status(path: str | Path) -> os.stat_result:
    """The status of a regular, non-empty file. Opening anything else might block."""
    try:
        status = os.stat(path)  # noqa: PTH116 (pathlib would double the time, once per image)
    except (FileNotFoundError, NotADirectoryError, ValueError) as error:
        raise UnreadableImage("no such file") from error
    except OSError as error:
        raise UnreadableImage(f"cannot be read: {error.strerror}") from error
    if not stat.S_ISREG(status.st_mode):
        raise UnreadableImage("a folder" if stat.S_ISDIR(status.st_mode) else "not a regular file")
    if not status.st_size:
        raise UnreadableImage("empty file")
    return status


def check_pixels(width: int, height: int) -> None:
    if width * height > MAX_PIXELS:
        raise UnreadableImage(f"{width} x {height}, over the limit of {MAX_PIXELS:,} pixels")


@contextlib.contextmanager
def explaining() -> Iterator[None]:
    """Turns whatever a library raises on a bad file, which can be nearly anything, into a reason."""
    try:
        yield
    except UnreadableImage:
        raise
    except (Image.DecompressionBombError, Image.DecompressionBombWarning) as error:
        raise UnreadableImage(f"over the limit of {MAX_PIXELS:,} pixels") from error
    except UnidentifiedImageError as error:
        raise UnreadableImage("damaged or unsupported header") from error
    except ImportError as error:
        raise UnreadableImage(f"needs a missing package; run pip install {error.name}") from error
    except MemoryError as error:
        raise UnreadableImage("too large for the memory that is free") from error
    except Exception as error:
        if isinstance(error, OSError) and error.strerror:
            raise UnreadableImage(f"cannot be read: {error.strerror}") from error
        raise UnreadableImage(f"damaged: {error}") from error
