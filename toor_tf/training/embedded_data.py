"""The transfer recipe's training data: embeddings, and what the solver makes of them."""

import dataclasses
import logging
from collections.abc import Mapping
from typing import cast

import numpy as np
import tensorflow as tf

from toor_tf.config.settings import Settings
from toor_tf.embedding.embed import embed
from toor_tf.embedding.rows import Embeddings
from toor_tf.inputs.features import FeatureSet
from toor_tf.inputs.solution import Solution
from toor_tf.inputs.task import TrainingData
from toor_tf.networks.pretrained.spec import EncoderSpec, feature_parts
from toor_tf.transfer.solver.solve import Problem, SolverOptions, Use, solve

_LOG = logging.getLogger(__name__)


def embed_task(
    settings: Settings, data: TrainingData, strategy: tf.distribute.Strategy | None = None
) -> dict[str, Embeddings]:
    sets = {"labeled": data.labeled.images, "pool": data.pool, "validation": data.validation.images}
    spec = settings.pick(EncoderSpec)
    return embed(sets, spec, cache_dir=settings.cache_dir, workers=settings.threads, strategy=strategy)


def pool_use(settings: Settings) -> Use:
    if settings.method == "supervised":
        return "labels"
    return "known_pool" if (settings.method, settings.detector) == ("toor", "graph") else "whole_pool"


def solved(
    settings: Settings, data: TrainingData, raw: Mapping[str, Embeddings | np.ndarray]
) -> TrainingData:
    """`data` with its solution and features. `raw` has the labeled, pool and validation embeddings."""
    _LOG.info("Fitting the classifier%s.", " and scoring the pool" if data.pool else "")
    own = data.own_labeled
    problem = Problem(
        raw["labeled"][: len(own)],
        own.labels,
        cast(np.ndarray, raw["pool"]),  # It is only indexed, so it can stay on disk.
        parts=feature_parts(settings.pick(EncoderSpec)) or (raw["labeled"].shape[1],),
        num_classes=len(data.classes),
        groups=own.groups,
        answers=data.answers,
        validation=(raw["validation"][:], data.validation.labels) if data.validation else None,
    )
    weights = settings.regularizer_weight, settings.distillation_weight
    use: Use = "known_pool" if settings.method == "toor" else pool_use(settings)  # Under any detector.
    solution, pool = solve(problem, SolverOptions(use, *weights, settings.seed))
    features = {
        part: FeatureSet(pool if part == "pool" else solution.projection.project(rows[:], np.float16))
        for part, rows in raw.items()
    }
    return dataclasses.replace(data, solution=solution, features=features)


def held_out_known_scores(settings: Settings, solution: Solution) -> np.ndarray:
    """What the export's known_score would be for labeled images that it had not seen."""
    if pool_use(settings) == "known_pool":
        scores = solution.pool.held_out_score
    else:
        sharpened = solution.held_out_probabilities ** (1 / settings.temperature)
        scores = sharpened.max(1) / sharpened.sum(1)
    return scores[solution.held_out]
