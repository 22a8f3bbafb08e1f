"""What a transfer run asks of its `TensorFlowProcess`. Arguments and results are plain data."""

import contextlib
import functools
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from toor_tf.config.settings import Settings
from toor_tf.serving.trained_classifier import TrainedClassifier
from toor_tf.storage.pool_table import PoolTable

_loaded = functools.lru_cache(1)(TrainedClassifier)


def probabilities(export: Path, pixels: np.ndarray) -> np.ndarray:
    """From the SavedModel as it lies on disk, which stays loaded until `forget_model`."""
    return _loaded(export).serve(pixels)["probabilities"].numpy()


def forget_model() -> None:
    _loaded.cache_clear()


def write_figures(
    folder: Path,
    settings: Settings,
    step: int,
    figures: Mapping[str, float],
    table: PoolTable | None,
    samples: Mapping[str, np.ndarray],
) -> None:
    """Writes a solution's figures for TensorBoard."""
    from toor_tf.training.tensorboard_writer import TensorBoardWriter

    with contextlib.closing(TensorBoardWriter(folder, settings.given("result"))) as tensorboard:
        tensorboard.scalars(step, figures)
        if table:
            tensorboard.scores_and_samples(step, table, samples)
