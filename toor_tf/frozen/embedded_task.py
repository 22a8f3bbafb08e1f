"""From settings to a task's embeddings, the pool's index and a solver.

Nothing here loads TensorFlow while the images and their features are in the cache.
"""

import dataclasses
import functools
import hashlib
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from toor_tf.config.settings import Settings
from toor_tf.frozen.embedding.cache import cache_key
from toor_tf.frozen.embedding.embed import Embeddings, embed
from toor_tf.frozen.solver.decision import LinearHead
from toor_tf.frozen.solver.index import PoolIndex, cached_index
from toor_tf.frozen.solver.nodes import FEWEST_RANKED
from toor_tf.frozen.solver.solution import Solution
from toor_tf.frozen.solver.solve import Solver, SolverOptions, Use
from toor_tf.frozen.solver.threads import one_blas_thread
from toor_tf.frozen.solver.vectors import map_rows
from toor_tf.frozen.solver.words import WordRidge, Words, described_share
from toor_tf.inputs.files.cache import cache_root
from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.inputs.task import TrainingData, WordScores
from toor_tf.networks.pretrained.layouts import BOX_COLUMNS
from toor_tf.networks.pretrained.spec import EncoderSpec, feature_parts

if TYPE_CHECKING:
    import tensorflow as tf

_STALE = 1.5  # The factor by which the pool may grow, or the scored photos dwindle.
_RIDGES_KEPT = 32


@dataclasses.dataclass(frozen=True)
class EmbeddedTask:
    """A task's images as embeddings, with the index of its pool."""

    settings: Settings  # With the precision that the images were embedded in.
    data: TrainingData
    embeddings: Mapping[str, Embeddings]  # Of data.labeled, data.pool and data.validation, by those names.
    index: PoolIndex

    @functools.cached_property
    def boxes(self) -> dict[str, np.ndarray]:
        """For each of the `embeddings`, its subjects' boxes. Empty if the encoder takes whole images."""
        sets = self.embeddings if self.settings.pick(EncoderSpec).has_boxes else {}
        return {name: map_rows(lambda rows: rows[:, BOX_COLUMNS], each) for name, each in sets.items()}

    @functools.cached_property
    def by_content(self) -> tuple[np.ndarray, np.ndarray]:
        """The pool's distinct contents, rising, and an image that has each."""
        return np.unique(self.data.pool.contents(), return_index=True)

    def _scored(self, words: WordScores) -> tuple[np.ndarray, np.ndarray]:
        """The pool images that have a score, and their scores."""
        contents, images = self.by_content
        places = np.searchsorted(contents, words.contents).clip(max=len(contents) - 1)
        found = contents[places] == words.contents
        return images[places[found]], words.scores[found]

    def is_stale(self, words: WordScores) -> bool:
        """Whether the pool has changed so much that the text should be scored again."""
        has_grown = len(self.index) > _STALE * words.pool_size
        return has_grown or _STALE * len(self._scored(words)[0]) < len(words.scores)

    @functools.cached_property
    def _word_ridges(self) -> Callable[[bytes], WordRidge]:
        features = self.index.features
        return functools.lru_cache(_RIDGES_KEPT)(
            lambda images: WordRidge(features[np.frombuffer(images, int)])
        )

    @one_blas_thread()
    def word_head(self, images: np.ndarray, scores: np.ndarray) -> LinearHead:
        """What the features learn from some pool images' scores. For the same images again it is quick."""
        return self._word_ridges(images.astype(int).tobytes()).fit(scores)

    def placed(self, words: Sequence[WordScores | None] | None) -> Words | None:
        """For the solver, from each class's scores. None if too few of the scored photos are left."""
        kernel = np.zeros((self.index.features.shape[1], len(words or ())), np.float32)
        shares = np.zeros(len(words or ()))
        for label, each in enumerate(words or ()):
            if each and len((scored := self._scored(each))[0]) >= min(FEWEST_RANKED, len(each.scores)):
                kernel[:, label] = self.word_head(*scored).kernel
                shares[label] = described_share(each.scores)
        return Words(kernel, shares) if kernel.any() else None

    def solver(self) -> Solver:
        """For the user's own labeled images. Answers reach it as answers, and not as labels."""
        own = self.data.own_labeled
        labeled = self.embeddings["labeled"][: len(own)]
        return Solver(self.index, labeled, own.groups, solver_options(self.settings), own.images.captures)

    def solve(self, solver: Solver, answers: np.ndarray | None = None) -> Solution:
        """The solution for the task's labels, and for its own answers unless others are given."""
        data = self.data
        answers = data.answers if answers is None else answers
        validation = (self.embeddings["validation"][:], data.validation.labels) if data.validation else None
        archived = data.archived and (data.archived.embeddings, data.archived.answers)
        labels, words = data.own_labeled.labels, self.placed(data.words)
        return solver.solve(labels, len(data.classes), answers, validation, archived, data.class_ages, words)


def solver_options(settings: Settings) -> SolverOptions:
    uses: dict[str, Use] = {"supervised": "labels", "plain": "whole_pool", "toor": "known_pool"}
    detects = settings.method == "toor"  # The other methods have no detector but their softmax score.
    return SolverOptions(
        use=uses[settings.method],
        pool_weight=settings.regularizer_weight,
        rejected_weight=settings.distillation_weight,
        detector="graph" if detects and settings.detector == "graph" else "softmax",
        temperature=settings.temperature,
        threshold=settings.threshold if detects and settings.threshold_mode == "fixed" else None,
        source=cast(Any, settings.pool_source or "auto"),
        seed=settings.seed,
    )


def image_sets(data: TrainingData) -> dict[str, ImageSet]:
    return {"labeled": data.labeled.images, "pool": data.pool, "validation": data.validation.images}


def embed_sets(
    settings: Settings, sets: Mapping[str, ImageSet], strategy: "tf.distribute.Strategy | None" = None
) -> dict[str, Embeddings]:
    """The embeddings of each set, by the backbone and the precision of the resolved `settings`."""
    spec = settings.pick(EncoderSpec)
    return embed(sets, spec, cache_dir=settings.cache_dir, workers=settings.threads, strategy=strategy)


def embed_task(
    settings: Settings, data: TrainingData, strategy: "tf.distribute.Strategy | None" = None
) -> EmbeddedTask:
    """Embeds what the cache lacks, and builds the pool's index unless that is cached too.

    Args:
        settings: Resolved settings of the transfer recipe, with the precision chosen.
        data: The task's images. There may be no labeled ones, or no pool.
        strategy: Shares the embedding among devices or workers. Each worker must make this call.
    """
    sets = image_sets(data)
    embeddings, spec = embed_sets(settings, sets, strategy), settings.pick(EncoderSpec)
    pool, own = embeddings["pool"], embeddings["labeled"][: len(data.own_labeled)]
    key = f"{cache_key(spec)}-{hashlib.sha256(data.pool.digests().tobytes()).hexdigest()}"
    parts = feature_parts(spec) or (pool.shape[1],)
    index = cached_index(
        cache_root(settings.cache_dir) / "indexes", key, pool, own, parts, settings.seed, data.pool.captures
    )
    return EmbeddedTask(settings, data, embeddings, index)
