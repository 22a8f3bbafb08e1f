"""A pretrained backbone of any kind behind one interface."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Iterator
from pathlib import Path

import keras
import tensorflow as tf

from toor_tf.networks.external_backbones import all_layers, application_backbone, file_backbone
from toor_tf.networks.pretrained import lite0
from toor_tf.networks.pretrained.hub import hub_backbone
from toor_tf.networks.pretrained.spec import EncoderSpec, encoder_key, keep_copy, kept_spec

__all__ = ["Encoder", "EncoderSpec", "build_encoder", "encoder_key", "kept_spec", "resized"]

_TUNED_SHARE = 1 / 3  # Of a foreign backbone's layers with weights, counted from the top.


@dataclasses.dataclass(frozen=True)
class Encoder:
    """`model` turns float32 images from -1 to 1 into float32 features, always in inference mode."""

    spec: EncoderSpec
    model: keras.Model
    parts: tuple[int, ...]  # The widths of the features' parts, the final layer's last.
    upper_weights: tuple[keras.Variable, ...]  # Empty for a .keras file whose layers are all frozen.

    @functools.cached_property
    def key(self) -> str:
        return encoder_key(self.spec)

    def unfreeze_upper(self) -> None:
        """Makes `upper_weights` trainable. The order of `model.weights` stays."""
        for weight in self.upper_weights:
            weight.trainable = True

    def save(self, folder: Path) -> None:
        """Keeps a copy of the pretrained source, for `build_encoder(kept_spec(spec, folder))`."""
        keep_copy(self.spec, folder)


def resized(images: tf.Tensor, size: int) -> tf.Tensor:
    return images if images.shape[1] == size else tf.image.resize(images, [size, size])


class _InferenceMode(keras.layers.Layer):
    """Resizes images for `network`, and hides `training` from it."""

    def __init__(self, network: keras.layers.Layer, size: int, width: int) -> None:
        super().__init__(dtype="float32")
        self.network, self._size, self._width = network, size, width
        self.built = True

    def call(self, images: tf.Tensor) -> tf.Tensor:
        return tf.cast(self.network(resized(images, self._size), training=False), tf.float32)

    def compute_output_shape(self, shape: tuple[int | None, ...]) -> tuple[int | None, int]:
        return shape[0], self._width


@contextlib.contextmanager
def _precision(name: str) -> Iterator[None]:
    before = keras.config.dtype_policy()
    keras.config.set_dtype_policy(name)
    try:
        yield
    finally:
        keras.config.set_dtype_policy(before)


def _foreign_backbone(spec: EncoderSpec) -> keras.Model:
    with _precision(spec.precision):
        if spec.kind == "hub":
            return hub_backbone(spec.backbone, spec.input_size)
        if spec.kind == "file":
            return file_backbone(spec.backbone, spec.input_size)
        return application_backbone(spec.backbone, spec.input_size, spec.backbone_weights)


def _upper_weights(network: keras.Model) -> list[keras.Variable]:
    norms = [layer for layer in all_layers(network) if isinstance(layer, keras.layers.BatchNormalization)]
    fixed = {id(weight) for layer in norms for weight in layer.weights}
    free = [weight for weight in network.trainable_weights if id(weight) not in fixed]
    kernels = [place for place, weight in enumerate(free) if len(weight.shape) > 1]
    return free[kernels[-math.ceil(_TUNED_SHARE * len(kernels))] :] if kernels else free


def build_encoder(spec: EncoderSpec) -> Encoder:
    """With all weights frozen."""
    parts: tuple[int, ...]
    if spec.kind == "lite0":
        network = lite0.EfficientNetLite0(dtype=spec.precision)
        size, parts, upper = spec.input_size, lite0.PARTS, network.upper_weights()
    else:
        network = _foreign_backbone(spec)
        size, parts, upper = (
            network.inputs[0].shape[1],
            (network.outputs[0].shape[1],),
            _upper_weights(network),
        )
    for weight in network.weights:
        weight.trainable = False
    images = keras.Input((spec.image_size, spec.image_size, 3), dtype="float32")
    features = _InferenceMode(network, size, sum(parts))(images)
    return Encoder(spec, keras.Model(images, features, name="encoder", dtype="float32"), parts, tuple(upper))
