"""What an export says about itself, in files that are read without TensorFlow."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from toor_tf.config.local_paths import is_folder
from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError
from toor_tf.inputs.images.decoding_rules import NEWEST_RULES, DecodingRules
from toor_tf.serving.cuts import recall_cut
from toor_tf.serving.versions import METADATA
from toor_tf.solver.decision import KNOWN_CUT
from toor_tf.storage.formats import FORMAT_VERSION, read_versioned


def decoding_of(settings: Settings) -> DecodingRules:
    """A model of a named data set never read a file, so it takes the newest rules."""
    reads_files = not settings.dataset or is_folder(settings.dataset)
    return settings.pick(DecodingRules) if reads_files else NEWEST_RULES


@dataclasses.dataclass(frozen=True)
class Description:
    """The content of an export's toor_tf.json."""

    classes: Sequence[str]
    image_size: int
    decoding: DecodingRules
    step: int
    known_score_percentiles: Sequence[float]  # Of held-out known images. Empty if there were none.
    weights_sha256: str
    flip_averaging: bool = False
    # True if a known_score above 0.5 means known. Earlier releases cut where 95% of known images pass.
    centred: bool = False
    threshold: float | None = None  # The network's own score that was moved to 0.5, if one was.
    encoder: Mapping[str, Any] | None = None  # Which frozen encoder gives the embeddings, if one does.

    def known_cut(self, keep_known: float | None = None) -> float:
        """The model's own cut, or the one that keeps the share `keep_known` of known images."""
        if keep_known is None:
            on_border = self.centred or len(self.classes) == 1
            return KNOWN_CUT if on_border else recall_cut(self.known_score_percentiles)
        if not 0 < keep_known <= 1:
            raise ToorError(f"--keep_known={keep_known} is out of range: it must be above 0 and at most 1.")
        if not self.known_score_percentiles:
            raise ToorError(
                "--keep_known needs known images that the model was not fitted to, and its run had none. "
                "Leave the flag out, or train with at least two labeled images of a class."
            )
        return recall_cut(self.known_score_percentiles, keep_known)

    def is_known(self, known_score: Any, keep_known: float | None = None) -> Any:
        """The verdict for an array or a tensor of scores. A cut by recall keeps the image that lies on it."""
        cut = self.known_cut(keep_known)
        return known_score > cut if self.centred and keep_known is None else known_score >= cut

    def to_json(self) -> dict[str, Any]:
        content = dataclasses.asdict(self) | {"known_cut": self.known_cut()}
        content["known_score_percentiles"] = np.asarray(self.known_score_percentiles).tolist()
        return {"format_version": FORMAT_VERSION} | content

    @classmethod
    def read(cls, version: Path) -> Self:
        stored = read_versioned(version / METADATA)
        given = {field.name: stored[field.name] for field in dataclasses.fields(cls) if field.name in stored}
        try:
            given["decoding"] = DecodingRules(**stored.get("decoding", {}))
            return cls(**given)
        except TypeError as error:
            raise ToorError(f"{version / METADATA} is damaged. Export the model again. ({error})") from error
