"""How a task's files become pixels. A model keeps the rules that it was trained under."""

import dataclasses

from toor_tf.errors import ToorError

BACKGROUNDS = {"white": 255, "black": 0, "gray": 128}  # As CSS and Pillow name them.
JPEG_REDUCTIONS = (2, 4, 8)


def least_jpeg_side(size: int) -> int:
    """A JPEG is reduced while it is decoded as far as its shorter side stays this long."""
    return max(size, 256)


@dataclasses.dataclass(frozen=True)
class DecodingRules:
    white_level: float | None = None
    bands: tuple[str, ...] | None = None
    background: str | None = None  # Behind transparent pixels. None is white.

    def __post_init__(self) -> None:
        if self.white_level is not None and not 0 < self.white_level < float("inf"):
            raise ToorError(f"--white_level={self.white_level:g} must be above 0, such as 4095 for 12 bits.")
        if self.bands is not None:
            bands = tuple(map(str, self.bands))  # JSON gives a list.
            object.__setattr__(self, "bands", bands)
            if not (1 <= len(bands) <= 3 and all(band.isdecimal() and int(band) for band in bands)):
                raise ToorError(
                    f"--bands={','.join(bands)} must be up to three band numbers, counted from 1: "
                    "4,3,2 for red, green and blue, or a single one for grey."
                )

    @property
    def background_level(self) -> int:
        return BACKGROUNDS[self.background or "white"]

    @property
    def band_indices(self) -> tuple[int, ...]:
        return tuple(int(band) - 1 for band in self.bands or ())


DEFAULT_RULES = DecodingRules()
