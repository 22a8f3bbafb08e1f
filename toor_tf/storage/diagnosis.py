"""What a detector concludes when it compares the pool's scores with those of images that are surely known."""

import enum


class Diagnosis(enum.Enum):
    """The values are stored in checkpoints."""

    PENDING = 0
    SEPARATED = 1
    CLEAN = 2
    OVERLAPPING = 3
    FOREIGN = 4
    TOO_FEW = 5

    @property
    def reliable(self) -> bool:
        return self in (Diagnosis.SEPARATED, Diagnosis.CLEAN)

    @property
    def falls_back(self) -> bool:
        return not self.reliable and self is not Diagnosis.PENDING

    @property
    def message(self) -> str:
        return _MESSAGES[self]


_MESSAGES = {
    Diagnosis.PENDING: "The run was too short to examine the detector. The whole pool counted as known.",
    Diagnosis.SEPARATED: "Part of the pool stands apart from the known classes.",
    Diagnosis.CLEAN: "Nothing in the pool stands apart from the known classes, so all of it counted as "
    "known. Unknown classes that look just like known ones would go unnoticed.",
    Diagnosis.OVERLAPPING: "The detector can't tell known from unknown here: the pool differs from the "
    "labeled images, but with no clear boundary. It may hold look-alike classes, or just look different.",
    Diagnosis.FOREIGN: "The detector can't tell known from unknown here: hardly any of the pool resembles "
    "the labeled images. Either your classes are rare in it, or it comes from another source.",
    Diagnosis.TOO_FEW: "The detector can't be examined here, as there are too few labeled, validation or "
    "pool images. Its cuts are a guess, which more labels or answers will correct.",
}
