"""An export's verdicts for images: embed, then `Decision`, or else the whole SavedModel.

An image whose embedding is in the cache needs neither decoding nor TensorFlow. Training's embeddings are a
little coarser than the SavedModel's, so the SavedModel's decide the calls that are close enough for that to
matter. The run's own pool is the exception: its images keep the verdicts of pool.csv.
"""

import dataclasses
import functools
import logging
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from toor_tf.config.backbones import DINOV2
from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError
from toor_tf.frozen.embedding import int8, litert
from toor_tf.frozen.embedding.cache import cache_key, feature_cache
from toor_tf.frozen.embedding.embed import features_of
from toor_tf.frozen.embedding.runner import Runner
from toor_tf.frozen.solver.decision import FEATURE_TYPE, Verdicts
from toor_tf.frozen.solver.vectors import in_float32
from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.networks.pretrained import dinov2_weights, hugging_face
from toor_tf.networks.pretrained.layouts import BOX_COLUMNS
from toor_tf.networks.pretrained.spec import EncoderSpec
from toor_tf.serving.model_parts import ModelParts

_LOG = logging.getLogger(__name__)
_LEAST_FOR_TRAINING_ENCODER = 100  # For fewer images, starting it takes longer than it saves.
_EXPORT_BATCH = 16
# A call is close if, in log odds, known_score is this near the cut or the second class this near the first.
# For DINOv2 in bfloat16 the median errors are 0.03 and 0.07, and about a sixth of the calls are close.
_CLOSE_TO_CUT, _CLOSE_TO_FIRST = 0.4, 0.2
_CLOSE_TO_RADIUS = 0.03  # Or if its distance differs from the guard's radius by this share.
# Embeddings in float32 were only rounded for storing. In int8 the errors are about twice bfloat16's, and
# margins twice as wide would send a quarter of the images through both networks.
_MARGIN_SCALES = {"float32": 0.1, "int8": 1.5}


class Scored(NamedTuple):
    images: ImageSet
    verdicts: Verdicts
    boxes: np.ndarray | None  # Of the images' subjects, if the model finds them.


def scored_by_signature(serve: Callable[[np.ndarray], Mapping[str, Any]], images: ImageSet) -> Scored:
    """By a SavedModel's signature."""
    batches = [serve(pixels) for pixels in images.batches()]
    outputs = {name: np.concatenate([each[name] for each in batches]) for name in batches[0]}
    return Scored(images, Verdicts(*(outputs[name] for name in Verdicts._fields)), outputs.get("box"))


def close_calls(verdicts: Verdicts, strangeness: np.ndarray, cut: float, precision: str) -> np.ndarray:
    """For each image, whether float32 might overturn what its embedding in `precision` says."""
    scale = _MARGIN_SCALES.get(precision, 1.0)
    is_near_cut = np.abs(_log_odds(verdicts.known_score) - _log_odds(cut)) < scale * _CLOSE_TO_CUT
    # The zero stands for the second class of a model that has one.
    second, first = np.sort(np.pad(verdicts.probabilities, ((0, 0), (1, 0))))[:, -2:].T
    is_near_radius = np.abs(strangeness - 1) < scale * _CLOSE_TO_RADIUS
    return is_near_cut | is_near_radius | (first < second * np.exp(scale * _CLOSE_TO_FIRST))


def _log_odds(score: Any) -> np.ndarray:
    inside = np.clip(np.asarray(score, float), 1e-6, 1 - 1e-6)
    return np.log(inside / (1 - inside))


class ExportEmbeddings:
    """The SavedModel's own embeddings, in float32, through a part of the cache that is theirs alone.

    Args:
        encoder_key: The `cache_key` of the run's encoder.
        cache_dir: The cache's folder, or None for the usual one.
        embed: The SavedModel's encoder, on one batch of pixels.
    """

    def __init__(
        self, encoder_key: str, cache_dir: str | None, embed: Callable[[np.ndarray], np.ndarray]
    ) -> None:
        self.cache = feature_cache(cache_dir, f"{encoder_key}-exported", np.float32, optional=True)
        self._embed = embed

    def __call__(self, images: ImageSet) -> np.ndarray:
        return features_of(images, self.cache, self._encode)

    def _encode(self, images: ImageSet) -> np.ndarray:
        return np.concatenate([self._embed(pixels) for pixels in images.batches(_EXPORT_BATCH)])


class FrozenScoring:
    """One pass of a model with a frozen encoder over some files.

    Args:
        parts: The export's decision, and its pool.
        facts: The export's `encoder_facts`.
        embed: The SavedModel's encoder, on one batch of pixels.
        run: The settings of the export's run, if that is at hand. They may name a backbone's folder.
        cache_dir: The cache's folder, or None for the usual one.
        cut: The known_score by which the verdicts will be taken.
        total: How many files there are.
    """

    def __init__(
        self,
        parts: ModelParts,
        facts: Mapping[str, Any],
        embed: Callable[[np.ndarray], np.ndarray],
        run: Settings | None,
        cache_dir: str | None,
        *,
        cut: float,
        total: int,
    ) -> None:
        self._parts, self._cut, self._cache_dir, self._key = parts, cut, cache_dir, facts["cache_key"]
        self._spec = EncoderSpec(**facts["spec"])
        if run and not self._spec.backbone:
            self._spec = dataclasses.replace(self._spec, backbone=run.backbone)
        self._has_many = total >= _LEAST_FOR_TRAINING_ENCODER
        dtype = np.dtype(facts["stored_type"]).type
        self._training_cache = feature_cache(cache_dir, self._key, dtype, optional=True)
        self._export = ExportEmbeddings(self._key, cache_dir, embed)
        self._runner = Runner(self._spec, None, None, cache_dir)
        self._needs_check = self._spec.precision == "int8"
        self._new = self._cached = self._close = 0

    def score(self, batches: Iterable[ImageSet]) -> Iterator[tuple[Scored, np.ndarray]]:
        """Each image by itself, and its features."""
        yield from map(self._scored, batches)
        line = f"Embedded {self._new:,} image(s), and found {self._cached:,} in the cache."
        if self._close:
            line += f" {self._close:,} close call(s) were checked again in full precision."
        _LOG.info("%s", line)

    def _scored(self, images: ImageSet) -> tuple[Scored, np.ndarray]:
        digests, count = images.digests(), len(images)
        in_pool = self._parts.answered.in_pool(digests)
        from_training, from_export = self._training_cache.holds(digests), self._export.cache.holds(digests)
        is_new = ~(from_training | from_export)
        self._new, self._cached = self._new + is_new.sum(), self._cached + count - is_new.sum()
        wanted = in_pool | (~from_export & (from_training | self._has_many))
        places, embeddings = self._as_in_training(images, wanted, from_training)

        verdicts = Verdicts(
            np.zeros((count, len(self._parts.decision.class_head.bias)), np.float32),
            np.zeros(count, np.float32),
        )
        features = np.zeros((count, sum(self._parts.decision.projection.widths)), np.float32)
        decide = functools.partial(self._decide, verdicts, features)
        # The pool's features are rounded as the run's were, or an image at a cut might change sides.
        decide(places[in_pool[places]], embeddings[in_pool[places]], FEATURE_TYPE)
        decide(places[~in_pool[places]], embeddings[~in_pool[places]], np.float32)
        is_open, boxes = np.ones(count, bool), np.zeros((count, 4), np.float32)
        if len(places):
            if self._spec.has_boxes:
                boxes[places] = embeddings[:, BOX_COLUMNS]
            coarse = Verdicts(*(each[places] for each in verdicts))
            strangeness = self._parts.decision.strangeness(coarse, in_float32(embeddings))
            is_open[places] = (
                close_calls(coarse, strangeness, self._cut, self._spec.precision) & ~in_pool[places]
            )
        self._close += is_open[places].sum()
        if len(left := np.flatnonzero(is_open)):
            decide(left, exact := self._export(images.subset(left)), np.float32)
            if self._spec.has_boxes:
                boxes[left] = exact[:, BOX_COLUMNS]
        return Scored(images, verdicts, boxes if self._spec.has_boxes else None), features

    def _decide(
        self,
        into: Verdicts,
        features: np.ndarray,
        places: np.ndarray,
        embeddings: np.ndarray,
        dtype: type[np.floating],
    ) -> None:
        if len(places):
            decision = self._parts.decision
            features[places] = in_float32(decision.projection.project(embeddings, dtype))
            verdicts = decision.guarded(decision.of_features(features[places]), in_float32(embeddings))
            into.probabilities[places], into.known_score[places] = verdicts

    def _as_in_training(
        self, images: ImageSet, wanted: np.ndarray, is_cached: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The places of those `wanted` images whose embeddings of training can be had, and the embeddings."""
        encodes = (wanted & ~is_cached).any() and self._has_training_encoder
        places = np.flatnonzero(wanted if encodes else wanted & is_cached)
        try:
            return places, features_of(images.subset(places), self._training_cache, self._encode)
        except ToorError as error:  # Such as int8 that is too coarse for these images.
            _LOG.warning("%s\nGoing on in float32.", getattr(error, "finding", error))
            self._has_training_encoder = False
            return self._as_in_training(images, wanted & encodes, is_cached)

    def _encode(self, images: ImageSet) -> np.ndarray:
        if not self._has_training_encoder:
            raise ToorError("Some embeddings in the cache are damaged.")
        if self._needs_check:
            int8.check(images.pixels(int8.places_to_check(len(images))), self._spec, self._cache_dir)
            self._needs_check = False
        return self._runner(images)

    @functools.cached_property
    def _has_training_encoder(self) -> bool:
        """Whether it would load without a download, in a precision that suits this machine."""
        spec = self._spec
        try:
            if not (spec.backbone and spec.is_native and _is_on_this_machine(spec)):
                return False
            if cache_key(spec) != self._key:
                return False
        except (ToorError, OSError):  # The backbone's folder is gone or has changed.
            return False
        if spec.precision == "int8":
            import tensorflow as tf  # The close calls will need it anyway.

            return litert.is_available() and not tf.config.get_visible_devices("GPU")
        # A CPU without bfloat16 is very slow in it. One that has embedded in this precision before is not.
        return spec.precision == "float32" or self._training_cache.exists()


def _is_on_this_machine(spec: EncoderSpec) -> bool:
    if spec.backbone != DINOV2 or spec.source:
        return True
    folder = hugging_face.cached_folder(DINOV2, dinov2_weights.REVISION)
    return bool(folder and (folder / dinov2_weights.WEIGHTS).is_file())
