"""What a detector can find when it examines its scores against images that are surely known."""

import enum


class Finding(enum.Enum):
    """The values are stored in checkpoints."""

    PENDING = 0
    SEPARATED = 1
    CLEAN = 2
    OVERLAPPING = 3
    FOREIGN = 4
    TOO_FEW = 5

    @property
    def reliable(self) -> bool:
        return self in (Finding.SEPARATED, Finding.CLEAN)

    @property
    def falls_back(self) -> bool:
        return not self.reliable and self is not Finding.PENDING

    @property
    def message(self) -> str:
        return _MESSAGES[self]


_MESSAGES = {
    Finding.PENDING: "The run was too short to examine the detector. The whole pool counted as known.",
    Finding.SEPARATED: "Part of the pool stands clearly apart from the known classes.",
    Finding.CLEAN: "Nothing in the pool stands apart from the known classes, so all of it counted as known. "
    "Unknown classes that look just like known ones would go unnoticed.",
    Finding.OVERLAPPING: "The detector can't tell known from unknown here: the pool differs from the labeled "
    "images, but with no clear boundary. It may hold look-alike classes, or just look different.",
    Finding.FOREIGN: "The detector can't tell known from unknown here: hardly any of the pool resembles the "
    "labeled images. It comes from another source, or holds almost no known class.",
    Finding.TOO_FEW: "The detector can't tell known from unknown here: there are too few validation or pool "
    "images to examine it.",
}
