"""What a transfer run asks of its `TensorFlowProcess`. Arguments and results are plain data."""

import contextlib
import functools
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from toor_tf.config.settings import Settings
from toor_tf.storage.pool_table import PoolTable

if TYPE_CHECKING:
    from toor_tf.serving.served_model import LoadedModel


@functools.lru_cache(1)
def _loaded(export: Path) -> "LoadedModel":
    """The SavedModel as it lies on disk. It stays loaded until `forget_model`."""
    from toor_tf.serving.served_model import LoadedModel

    return LoadedModel(export)


def probabilities(export: Path, pixels: np.ndarray) -> np.ndarray:
    return _loaded(export).serve(pixels)["probabilities"].numpy()


def embeddings(export: Path, pixels: np.ndarray) -> np.ndarray:
    return _loaded(export).embed(pixels)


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
