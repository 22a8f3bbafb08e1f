"""What a run shows in TensorBoard."""

import contextlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tensorflow as tf
from tensorboard.plugins.hparams import api as hparams

from toor_tf.config.settings import flag_text
from toor_tf.errors import ToorError
from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.storage.patterns import plain_target
from toor_tf.storage.pool_table import SCORES, PoolTable
from toor_tf.training.sample_images import sample_images

_HISTOGRAM_SAMPLE = 50_000


class TensorBoardWriter:
    def __init__(self, folder: Path, hyperparameters: Mapping[str, Any]) -> None:
        self._stack = contextlib.ExitStack()
        self.folder = self._stack.enter_context(plain_target(folder))
        self._writer = tf.summary.create_file_writer(str(self.folder))
        values = {
            name: flag_text(value) if isinstance(value, tuple) else value
            for name, value in hyperparameters.items()
        }
        with self._writing(0):
            hparams.hparams(values, trial_id=folder.parent.name)

    @contextlib.contextmanager
    def _writing(self, step: int) -> Iterator[None]:
        try:
            with self._writer.as_default(step):
                yield
        except tf.errors.OpError as error:
            raise ToorError(
                f"Could not write to {self.folder}: {error.message}\nFree some disk space and run the same "
                "command again. The checkpoints are kept."
            ) from error

    def scalars(self, step: int, values: Mapping[str, float]) -> None:
        with self._writing(step):
            for name, value in values.items():
                tf.summary.scalar(name, value)

    def pool(self, step: int, table: PoolTable, pool: ImageSet) -> None:
        self.scores_and_samples(step, table, sample_images(table, pool))

    def scores_and_samples(self, step: int, table: PoolTable, samples: Mapping[str, np.ndarray]) -> None:
        with self._writing(step):
            for name in SCORES:
                if (scores := getattr(table, name)) is not None:
                    tf.summary.histogram(f"scores/{name}", scores[:: len(scores) // _HISTOGRAM_SAMPLE + 1])
            for verdict, sheet in samples.items():
                tf.summary.image(f"samples/{verdict}", sheet[None])

    def close(self) -> None:
        with self._stack, contextlib.suppress(tf.errors.OpError):
            self._writer.close()
