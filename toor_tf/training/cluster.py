"""The tf.distribute strategy of a run, and how its processes agree between steps."""

import functools
import json
import logging
import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import tensorflow as tf

from toor_tf.config.hardware import gains_by_several_gpus, uneven_batches
from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError
from toor_tf.paper import method_class

_LOG = logging.getLogger(__name__)


@functools.cache
def _mirrored(device_type: str) -> tf.distribute.Strategy:
    """One per process: a second strategy would reuse the keys of the first one's exchanges."""
    return tf.distribute.MirroredStrategy(tf.config.list_logical_devices(device_type))


def _multi_worker() -> tf.distribute.Strategy:
    try:
        config = json.loads(os.environ["TF_CONFIG"])
        config["cluster"][config["task"]["type"]][config["task"]["index"]]
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise ToorError(
            "--strategy=multi_worker needs TF_CONFIG in the environment, such as "
            '{"cluster": {"worker": ["HOST:PORT", "HOST:PORT"]}, "task": {"type": "worker", "index": 0}}.'
        ) from error
    try:
        return tf.distribute.MultiWorkerMirroredStrategy()
    except (ValueError, tf.errors.OpError) as error:
        raise ToorError(
            f"Could not join the workers of TF_CONFIG: {str(error).splitlines()[0]}\n"
            "Check its addresses, and that no earlier worker still holds a port."
        ) from error


def _automatic(settings: Settings, gpus: int) -> str:
    if not gains_by_several_gpus(settings, gpus):
        _LOG.info(
            "Using one GPU, since the batches are too small to gain by %d. --strategy=mirrored uses all.",
            gpus,
        )
        return "single"
    if problem := uneven_batches(settings, gpus):
        _LOG.warning("Using one GPU. %s", problem)
        return "single"
    return "mirrored"


class Cluster:
    """The chief is the one process that uses the run folder."""

    def __init__(self, settings: Settings) -> None:
        name, method = settings.strategy, settings.method or "toor"
        distributable = method_class(method).distributable
        gpus = tf.config.get_visible_devices("GPU")
        if name == "auto":
            name = _automatic(settings, len(gpus)) if len(gpus) > 1 and distributable else "single"
        if name != "single" and not distributable:
            raise ToorError(f"--method={method} can't run distributed. Use --strategy=single.")
        self.name = name
        if name == "multi_worker":
            self.strategy = _multi_worker()
        elif name == "mirrored":
            self.strategy = _mirrored("GPU" if gpus else "CPU")
        else:
            self.strategy = tf.distribute.get_strategy()
        self.is_chief = self.strategy.extended.should_checkpoint
        self.replicas = self.strategy.num_replicas_in_sync

    def total(self, values: Any) -> np.ndarray:
        """The sum of `values` over the processes. Every process must call it."""
        values = np.asarray(values, np.float64)
        if self.name != "multi_worker":
            return values
        local = len(self.strategy.extended.worker_devices)
        shares = self.strategy.experimental_distribute_values_from_function(
            lambda context: tf.constant(values * (context.replica_id_in_sync_group % local == 0))
        )
        return self.strategy.reduce("SUM", shares, axis=None).numpy()

    def from_chief(self, values: Any) -> np.ndarray:
        return self.total(values if self.is_chief else np.zeros_like(values))

    def follow_chief(self, variables: Sequence[Any]) -> None:
        """Gives every replica the first replica's values."""
        if self.replicas == 1 or not variables:
            return
        values = [np.asarray(variable.numpy()) for variable in variables]
        flat = self.from_chief(np.concatenate([value.ravel() for value in values], dtype=np.float64))
        parts = np.split(flat, np.cumsum([value.size for value in values])[:-1])
        for variable, value, part in zip(variables, values, parts, strict=True):
            variable.assign(part.reshape(value.shape).astype(value.dtype))
