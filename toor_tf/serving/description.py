"""What an export says about itself, in a file that is read without TensorFlow, and where it cuts."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from toor_tf.compat.models import migrated_description
from toor_tf.config.local_paths import is_folder
from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError
from toor_tf.frozen.embedding.cache import cache_key, stored_type
from toor_tf.frozen.solver.decision import KNOWN_CUT
from toor_tf.frozen.solver.solution import Solution
from toor_tf.inputs.images.decoding_rules import DecodingRules
from toor_tf.inputs.task import NO_ANSWER
from toor_tf.networks.pretrained.spec import EncoderSpec
from toor_tf.serving.evidence import Evidence
from toor_tf.serving.operating_point import OperatingPoints
from toor_tf.storage.formats import read_versioned
from toor_tf.storage.pool_table import recall_cut

ASSETS = "assets.extra"  # TensorFlow Serving leaves this folder of a version to its maker.
METADATA = f"{ASSETS}/toor_tf.json"
NUMERIC_OUTPUTS = ("probabilities", "known_score", "box")  # In a file export's order. Not all have a box.
_FORMAT_VERSION = 2  # Since 2, a model may have a guard or a chosen cut. Version 1 reads as having neither.


def percentiles(known_scores: Sequence[float] | np.ndarray) -> list[float]:
    """Each whole percentile of the scores of known images. An export keeps them, to cut at any share."""
    return np.percentile(known_scores, np.arange(101), method="lower").tolist()


def likely_percentiles(solution: Solution) -> list[float]:
    """The same, as far as the model can tell: each pool image counts by its chance of being known.

    The labels may be the clearest images of their classes, so their scores serve only without a pool.
    """
    chances = np.where(solution.answers == NO_ANSWER, solution.membership.sum(1), solution.answers >= 0)
    if chances.sum() < 1:
        held_out = solution.held_out_score[solution.held_out]
        return percentiles(held_out) if len(held_out) else []
    scores = solution.pool.known_score
    return np.percentile(scores, np.arange(101), method="inverted_cdf", weights=chances).tolist()


def usable_threshold(threshold: float | None, known_percentiles: Sequence[float]) -> float:
    """The score to put on 0.5: the run's own threshold, or else just under the 95% cut.

    A run has no threshold if it had no pool or if its method sets none. A threshold of 0, as in a pool
    without unknown images, says nothing about where they would lie.
    """
    if threshold is None or not 0 < threshold < 1:
        threshold = float(np.nextafter(np.float32(recall_cut(known_percentiles)), np.float32(0)))
    return float(np.clip(np.float32(threshold), 1e-30, np.nextafter(np.float32(1), np.float32(0))))


def decoding_of(settings: Settings) -> DecodingRules:
    """A model of a named data set never read a file, so it takes the usual rules."""
    reads_files = not settings.dataset or is_folder(settings.dataset)
    return settings.pick(DecodingRules) if reads_files else DecodingRules()


def encoder_facts(spec: EncoderSpec) -> dict[str, Any]:
    """What lets an export find its run's embeddings. Only a built-in backbone is named: others are paths."""
    backbone = spec.backbone if spec.is_native and not spec.source else ""
    return {
        "spec": dataclasses.asdict(spec) | {"backbone": backbone, "backbone_weights": None},
        "cache_key": cache_key(spec),
        "stored_type": np.dtype(stored_type(spec)).name,
    }


@dataclasses.dataclass(frozen=True)
class Description:
    """The content of an export's toor_tf.json."""

    classes: Sequence[str]
    image_size: int  # 0 for a user's own backbone that takes anything but pixels.
    decoding: DecodingRules
    step: int
    known_score_percentiles: Sequence[float]  # Of known images, as the run estimated them. It may be empty.
    weights_sha256: str
    flip_averaging: bool = False
    guarded: bool = False  # Whether a known_score of 0 marks an image unlike the pool and the labels.
    has_boxes: bool = False  # Whether it has the output `box`.
    threshold: float | None = None  # The network's own score that was moved to 0.5, if one was.
    encoder: Mapping[str, Any] | None = None  # The `encoder_facts` of a frozen encoder, if it has one.
    # Only a stored model of an earlier release has another cut of its own, and keeps the image on the cut.
    centred: bool = True
    known_cut: float = KNOWN_CUT
    operating_point: Mapping[str, Any] | None = None  # The fields of the one that set known_cut, if one did.

    def is_known(self, known_score: Any, cut: float | None = None) -> Any:
        """The verdict for an array or a tensor of scores, by `known_cut` unless another cut is given."""
        cut = self.known_cut if cut is None else cut
        return known_score > cut if self.centred else known_score >= cut

    def operating_points(self, evidence: Evidence | None) -> OperatingPoints:
        """They do not depend on the one that the model was exported with."""
        default = self.operating_point["default_cut"] if self.operating_point else self.known_cut
        return OperatingPoints(default, self.known_score_percentiles, evidence, bool(self.encoder))

    def keeping(self, keep_known: float, evidence: Evidence | None) -> Self:
        """Of the same model, with the cut that keeps this share of known images."""
        point = self.operating_points(evidence).announced(keep_known)
        return dataclasses.replace(self, known_cut=point.cut, operating_point=dataclasses.asdict(point))

    def to_json(self) -> dict[str, Any]:
        content = dataclasses.asdict(self)
        content["known_score_percentiles"] = np.asarray(self.known_score_percentiles).tolist()
        return {"format_version": _FORMAT_VERSION} | content

    @classmethod
    def read(cls, version: Path) -> Self:
        stored = read_versioned(version / METADATA, _FORMAT_VERSION)
        try:
            stored = migrated_description(stored)
            if not stored["image_size"]:
                raise ToorError(
                    f"The model in {version} takes its backbone's own inputs, and no image files. Load it "
                    "with `tf.saved_model.load`, and call its signature `serving_default`."
                )
            given = {
                field.name: stored[field.name] for field in dataclasses.fields(cls) if field.name in stored
            }
            given["decoding"] = DecodingRules(**stored["decoding"])
            if point := stored.get("operating_point"):  # It holds also on a model of an earlier release.
                given["known_cut"] = point["cut"]
            return cls(**given)
        except (TypeError, LookupError) as error:
            raise ToorError(f"{version / METADATA} is damaged. Export the model again. ({error})") from error
