"""What the reader of each format hands back."""

import dataclasses
from collections.abc import Callable

import numpy as np
from PIL import Image

from toor_tf.inputs.images.white_level import to_bytes

_PIXELS_PER_STRIP = 2**22


@dataclasses.dataclass(frozen=True)
class Samples:
    """An image's values as they are stored, and what they mean."""

    colour: np.ndarray  # [H, W, 1] or [H, W, 3]. Any type but uint8 is deep.
    alpha: np.ndarray | None = None  # [H, W, 1]. Opaque is the top of a whole type, and 1 in floats.
    orientation: int = 1  # As EXIF counts.
    zero_is_white: bool = False

    @classmethod
    def of_channels(cls, channels: np.ndarray, orientation: int = 1) -> "Samples":
        """From grey or RGB, either of which may be followed by alpha."""
        channels = np.atleast_3d(channels)
        if channels.shape[2] in (2, 4):
            return cls(channels[..., :-1], channels[..., -1:], orientation)
        return cls(channels, None, orientation)

    @property
    def is_deep(self) -> bool:
        return self.colour.dtype != np.uint8

    def upright(self) -> "Samples":
        alpha = None if self.alpha is None else _upright(self.alpha, self.orientation)
        return Samples(_upright(self.colour, self.orientation), alpha, 1, self.zero_is_white)

    def part(self, rows: slice, columns: slice) -> "Samples":
        alpha = None if self.alpha is None else self.alpha[rows, columns]
        return dataclasses.replace(self, colour=self.colour[rows, columns], alpha=alpha)

    def rgb(self, white_level: float, background: int = 255) -> np.ndarray:
        """Upright uint8 [H, W, 3]. `white_level` applies to deep samples, and `background` to clear ones."""
        height, width, channels = self.colour.shape
        if channels == 3 and not (self.is_deep or self.zero_is_white) and self.alpha is None:
            return _upright(self.colour, self.orientation)
        pixels = np.empty((height, width, 3), np.uint8)
        for rows in strips(width, height):
            strip = to_bytes(self.colour[rows], white_level) if self.is_deep else self.colour[rows]
            strip = 255 - strip if self.zero_is_white else strip
            if self.alpha is not None:
                strip = _over(strip, to_bytes(self.alpha[rows], opaque_value(self.alpha)), background)
            pixels[rows] = strip
        return _upright(pixels, self.orientation)


@dataclasses.dataclass(frozen=True)
class Picture:
    """An open file of which only the header has been read."""

    width: int
    height: int
    read: Callable[[], Samples]
    may_be_deep: bool = False
    bands: int = 3
    bytes_per_pixel: int = 4  # Of what `read` decodes.
    may_be_clear: bool = False
    exif: Callable[[], Image.Exif] = Image.Exif


def strips(width: int, height: int) -> list[slice]:
    """Rows to convert at once, so that a huge image needs no further copies of all of it."""
    step = max(1, _PIXELS_PER_STRIP // width)
    return [slice(top, min(top + step, height)) for top in range(0, height, step)]


def opaque_value(alpha: np.ndarray) -> float:
    return 1.0 if alpha.dtype.kind == "f" else np.iinfo(alpha.dtype).max


def _over(colour: np.ndarray, alpha: np.ndarray, background: int) -> np.ndarray:
    alpha = alpha.astype(np.uint16)
    return (colour * alpha + background * (255 - alpha) + 127) // 255


def _upright(pixels: np.ndarray, orientation: int) -> np.ndarray:
    if orientation in (5, 6, 7, 8):
        pixels = pixels.swapaxes(0, 1)
    if orientation in (3, 4, 7, 8):
        pixels = pixels[::-1]
    if orientation in (2, 3, 6, 7):
        pixels = pixels[:, ::-1]
    return pixels
