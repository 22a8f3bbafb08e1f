"""From a batch's pixels to the normalised, augmented views that a method takes of them."""

import dataclasses

import tensorflow as tf

from toor_tf.paper.streams.augmentation import add_noise, flip_and_shift, strong_augment
from toor_tf.paper.streams.batches import Batch
from toor_tf.paper.streams.normalization import Normalizer


@dataclasses.dataclass(frozen=True)
class ViewOptions:
    shift: int
    flip: bool
    noise: float


@dataclasses.dataclass(frozen=True)
class ViewMaker:
    """Works inside the step on an accelerator, and else in tf.data, where it takes several steps at once."""

    options: ViewOptions
    normalizer: Normalizer
    in_step: bool

    def __call__(self, name: str, kinds: tuple[str, ...], rows: tf.Tensor, seed: tf.Tensor) -> Batch:
        """The views of the stream `name`. `rows` are uint8, or normalised already if all views are weak."""
        normalized = self.normalizer(rows) if "weak" in kinds and rows.dtype == tf.uint8 else rows
        if self.in_step:  # A GPU has no kernel that gathers uint8, which on a CPU is quicker.
            rows = tf.cast(rows, tf.float32)
        seeds = tf.random.split(seed, max(len(kinds), 2))
        return {
            name + "_again" * view: self._view(normalized if kind == "weak" else rows, kind, seeds[view])
            for view, kind in enumerate(kinds)
        }

    def _view(self, rows: tf.Tensor, kind: str, seed: tf.Tensor) -> tf.Tensor:
        move, distort, noise = tf.unstack(tf.random.split(seed, 3))
        images = flip_and_shift(rows, move, self.options.shift, self.options.flip)
        if kind == "strong":
            images = self.normalizer(strong_augment(tf.cast(images, tf.float32) / 255, distort, self.in_step))
        return add_noise(images, noise, self.options.noise)
