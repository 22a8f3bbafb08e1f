"""Atomic, verified checkpoints: a folder per step, with a TensorFlow checkpoint and a JSON state."""

import dataclasses
import hashlib
import logging
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tensorflow as tf

from toor_tf.compat.checkpoints import CHECKPOINT_VERSION, migrated, migrated_state
from toor_tf.errors import ToorError
from toor_tf.storage import atomic
from toor_tf.storage.formats import NewerFormat, read_versioned
from toor_tf.storage.patterns import plain_name, plain_target

_LOG = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class Checkpoint:
    step: int
    arrays: Mapping[str, np.ndarray]
    state: Mapping[str, Any]
    version: int = CHECKPOINT_VERSION  # That it was stored in.

    def group(self, name: str) -> list[np.ndarray]:
        count = sum(key.startswith(f"{name}/") for key in self.arrays)
        return [self.arrays[f"{name}/{place}"] for place in range(count)]


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _checksums(folder: Path) -> dict[str, str]:
    return {path.name: file_digest(path) for path in [*folder.glob("variables.*"), folder / "state.json"]}


class Checkpoints:
    """Keeps the newest checkpoint and the one before it."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.last_good: Path | None = None

    def _newest_first(self) -> list[Path]:
        return sorted(self._folder.glob("step-[0-9]*"), reverse=True)

    def save(self, checkpoint: Checkpoint) -> None:
        target = self._folder / f"step-{checkpoint.step:09d}"
        if target == self.last_good:
            return
        try:
            atomic.remove(target)  # Only a damaged one can be in the way.
            with atomic.replacing(target) as partial:
                partial.mkdir()
                names = list(checkpoint.arrays)
                with plain_target(partial) as plain:
                    tf.raw_ops.SaveV2(
                        prefix=str(plain / "variables"),
                        tensor_names=names,
                        shape_and_slices=[""] * len(names),
                        tensors=[tf.constant(checkpoint.arrays[name]) for name in names],
                    )
                header = {"format_version": CHECKPOINT_VERSION}
                atomic.write_json(
                    partial / "state.json", header | {"step": checkpoint.step, **checkpoint.state}
                )
                atomic.write_json(partial / "checksums.json", header | {"sha256": _checksums(partial)})
        except (OSError, tf.errors.OpError) as error:
            reason = re.sub(r"\{\{.*\}\} | \[Op:.*", "", str(error))  # Without TensorFlow's node names.
            kept = f"The last good one, {self.last_good}, is kept. " if self.last_good else ""
            raise ToorError(
                f"Could not write a checkpoint in {self._folder}: {reason}\n"
                f"{kept}Free some disk space and run the same command again."
            ) from error
        for path in self._newest_first():
            if path not in (target, self.last_good):
                atomic.remove(path)
        self.last_good = target

    def load_newest(self) -> Checkpoint | None:
        """The newest one that is whole."""
        for path in self._newest_first():
            try:
                sealed = read_versioned(path / "checksums.json", CHECKPOINT_VERSION)
                if sealed.get("sha256") != _checksums(path):
                    raise ToorError("its checksums do not match")
                state = read_versioned(path / "state.json", CHECKPOINT_VERSION)
                with plain_name(path) as plain:
                    reader = tf.train.load_checkpoint(str(plain / "variables"))
                    arrays = {name: reader.get_tensor(name) for name in reader.get_variable_to_shape_map()}
            except NewerFormat:
                raise
            except (OSError, ToorError, tf.errors.OpError) as error:
                _LOG.warning("Passing over the damaged checkpoint %s: %s", path, error)
                continue
            self.last_good = path
            version, step = state.pop("format_version"), state.pop("step")
            return Checkpoint(step, migrated(arrays, version), migrated_state(state), version)
        return None
