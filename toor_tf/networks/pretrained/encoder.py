"""A pretrained backbone of any kind behind one interface."""

import dataclasses
import math

import keras
import tensorflow as tf

from toor_tf.networks.external_backbones import all_layers, application_backbone, file_backbone
from toor_tf.networks.precision import dtype_policy
from toor_tf.networks.pretrained import dinov2, layouts, lite0
from toor_tf.networks.pretrained.hub import hub_backbone
from toor_tf.networks.pretrained.spec import EncoderSpec

_TUNED_SHARE = 1 / 3  # Of an external backbone's layers with weights, counted from the top.


@dataclasses.dataclass(frozen=True)
class Encoder:
    """`model` turns float32 images from -1 to 1 into float32 features, always in inference mode."""

    model: keras.Model
    parts: tuple[int, ...]  # The widths of the features' parts, the final layer's last.
    upper_weights: tuple[keras.Variable, ...]  # Empty for a .keras file whose layers are all frozen.

    def unfreeze_upper(self) -> None:
        """Makes `upper_weights` trainable. The order of `model.weights` stays."""
        for weight in self.upper_weights:
            weight.trainable = True


class _InferenceMode(keras.layers.Layer):
    """Resizes images for `network`, and hides `training` from it."""

    def __init__(self, network: keras.layers.Layer, size: int, width: int, flip_averaging: bool) -> None:
        super().__init__(dtype="float32")
        self.network, self._size, self._width = network, size, width
        self._flip_averaging = flip_averaging
        self.built = True

    def call(self, images: tf.Tensor) -> tf.Tensor:
        images = dinov2.resized(images, self._size)
        if self._flip_averaging:
            images = tf.concat([images, tf.reverse(images, [2])], 0)
        features = tf.cast(self.network(images, training=False), tf.float32)
        return tf.add(*tf.split(features, 2)) / 2 if self._flip_averaging else features

    def compute_output_shape(self, shape: tuple[int | None, ...]) -> tuple[int | None, int]:
        return shape[0], self._width


def _external_backbone(spec: EncoderSpec) -> keras.Model:
    with dtype_policy(spec.precision):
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
    spec.check()
    parts: tuple[int, ...]
    if spec.kind == "lite0":
        network = lite0.EfficientNetLite0(dtype=spec.precision)
        size, parts, upper = spec.input_size, lite0.PARTS, network.upper_weights()
    elif spec.has_boxes:
        network = dinov2.SubjectDinov2(spec.backbone, spec.input_size, spec.zoom or 1, dtype=spec.precision)
        size, parts, upper = spec.image_size, layouts.subject_parts(spec.backbone), network.upper_weights()
    elif spec.kind == "dinov2":
        network = dinov2.Dinov2(spec.backbone, spec.input_size, dtype=spec.precision)
        size, parts, upper = network.network.side, network.network.parts, network.upper_weights()
    else:
        network = _external_backbone(spec)
        size, parts, upper = (
            network.inputs[0].shape[1],
            (network.outputs[0].shape[1],),
            _upper_weights(network),
        )
    for weight in network.weights:
        weight.trainable = False
    images = keras.Input((spec.image_size, spec.image_size, 3), dtype="float32")
    width = layouts.LEADING_COLUMNS * spec.has_boxes + sum(parts)
    features = _InferenceMode(network, size, width, spec.flip_averaging)(images)
    return Encoder(keras.Model(images, features, name="encoder", dtype="float32"), parts, tuple(upper))
